package dashboard

import (
	"cmp"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A metricView is the card of one metric.
type metricView struct {
	report.Metric
	Forest forest
	// Caveats come right after the forest.
	Caveats []string
	// Wider is nil unless there are results over more units than the forest has. WiderTitle says which, and what they show.
	Wider      *forest
	WiderTitle string
	// Variance is empty unless covariates or an uneven split have changed it.
	Variance string
	// Chart is the effect as units accumulate. Distribution is only for a percentile.
	Chart, Distribution *chart
}

// notableSaving is the share of the variance from which a change in it is mentioned.
const notableSaving = 0.05

// A subject is whose result a row has: all units', one treatment's or one segment's.
type subject struct {
	forestRow
	decision report.Decision
}

func subjectsOf(r report.Report, metric int) (subjects []subject) {
	comparisons := r.Comparisons
	if comparisons == nil {
		comparisons = []report.Comparison{{Metrics: r.Metrics, Harm: r.Harm, Decision: r.Decision}}
	}
	for _, c := range comparisons {
		add := func(m report.Metric, segment string) {
			harmed := c.Harm != nil && c.Harm.Metric == m.Name && c.Harm.Segment == segment
			subjects = append(subjects, subject{forestRow{Metric: m, Label: cmp.Or(segment, c.Treatment, "Overall"), Part: segment != "", Harmed: harmed}, c.Decision})
		}
		add(c.Metrics[metric], "")
		for i := 0; c.Treatment == r.Leader && i < len(r.Segments); i++ {
			add(r.Segments[i].Metrics[metric], r.Segments[i].Name)
		}
	}
	return subjects
}

func newMetricView(t experiment.Tally, r report.Report, metric int) metricView {
	m := r.Metrics[metric]
	v := metricView{Metric: m, Caveats: r.Caveats(metric), Distribution: distributionChart(t, r, metric)}
	var rows, widerRows []forestRow
	for _, s := range subjectsOf(r, metric) {
		row, widerRow := s.forestRow, s.forestRow
		wider, adds, ok := s.decision.Wider(s.Metric)
		widerRow.Metric, widerRow.Detail, widerRow.Aside = wider, adds, s.decision.ReachedAt != nil && m.ToHorizon
		switch {
		// The wider result stands in for a headline that has nothing to show.
		case ok && s.Interval == nil && (wider.Interval != nil || s.Units == 0):
			row = widerRow
		case ok:
			if !row.Part {
				row.Detail = map[bool]string{false: "windows closed", true: "at the decision"}[widerRow.Aside]
			}
			widerRows = append(widerRows, widerRow)
		}
		rows = append(rows, row)
	}
	if v.Forest = newForest(rows); widerRows != nil {
		v.Wider, v.WiderTitle = new(newForest(widerRows)), widerTitle(widerRows)
	}
	if ratio := m.VarianceRatio; ratio != nil && (m.VarianceRemoved != nil || math.Abs(1-*ratio) >= notableSaving) {
		v.Variance = display.Variance(m.VarianceRatio, m.VarianceRemoved, display.EvenTest(r.Comparisons != nil), r.AdjustedFor())
	}
	return v
}

// widerTitle heads a closed panel, so it tells of any harm that the panel hides.
func widerTitle(rows []forestRow) string {
	title := "The same " + rows[0].Detail
	if i := slices.IndexFunc(rows, func(row forestRow) bool { return row.Verdict == report.Worse }); i >= 0 {
		title += ", where it is worse"
		if len(rows) > 1 {
			title += " for " + rows[i].Label
		}
	}
	return title
}
