package dashboard

import (
	"strings"
	"sync"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A snapshot is a run as it was read. Its charts are drawn only if its page is opened.
type snapshot struct {
	report report.Report
	view   func() *experimentView
}

func newSnapshot(t experiment.Tally) *snapshot {
	r := report.Build(t)
	return &snapshot{r, sync.OnceValue(func() *experimentView { return newExperimentView(t, r) })}
}

type experimentView struct {
	report.Report
	Lead decisionView
	// Quote is the first metric with the numbers that the decision quotes.
	Quote result
	// AimInWords is empty for a spec with no aim.
	AimInWords string
	// SharesAlpha says that several of the other metrics share one alpha.
	SharesAlpha bool
	// Treatments is nil unless there are several.
	Treatments *treatmentsView
	// Cards has one entry for each metric.
	Cards []metricView
	// EvidenceChart is nil without a horizon. With one, it replaces the first card's chart.
	EvidenceChart   *chart
	AllocationChart *chart
	ByDate          *enrolmentView
	Counters        []counter
}

// A treatmentsView is a table of several treatments, with the sentences that explain it.
type treatmentsView struct {
	Header []string
	Rows   [][]string
	Legend []string
}

type metricView struct {
	result
	Traits, Variance string
	// Acceptable has both readings of the margin, if there is one.
	Acceptable string
	// VarianceSaved is the share saved against equal arms.
	VarianceSaved string
	// Shared says that its interval has only a part of alpha, which it shares with other metrics.
	Shared bool
	// Harmed says that this guardrail has found harm which its verdict does not show.
	Harmed bool
	Forest forest
	Chart  *chart
}

// A result is a metric with its numbers written out.
type result struct {
	report.Metric
	Effect, Range, Lift, LiftRange, ControlMean, TreatmentMean string
}

func newResult(m report.Metric) result {
	scale := scaleOf(m)
	r := result{Metric: m, ControlMean: scale.Mean(m.Control.Level()), TreatmentMean: scale.Mean(m.Treatment.Level())}
	// An effect without its interval invites a decision that the data cannot bear.
	if m.Interval == nil {
		return r
	}
	r.Effect, r.Range = scale.Effect(m.ATE), scale.Interval(m.Interval)
	if m.LiftInterval != nil {
		r.Lift, r.LiftRange = display.Lift(m.Lift, m.LiftInterval), display.LiftInterval(*m.LiftInterval)
	}
	return r
}

func newQuote(r report.Report) result {
	m, q := r.Metrics[0], r.Decision.Quote
	m.ATE, m.Interval, m.Lift, m.LiftInterval = q.Estimate, q.Interval, q.Lift, q.LiftInterval
	return newResult(m)
}

// sharesAlpha leaves out the metrics whose margins are acceptable harm, since each of those has all of alpha.
func sharesAlpha(r report.Report) bool {
	var sharing int
	for _, m := range r.Metrics[1:] {
		if m.MarginVerdict == "" && !m.Informational {
			sharing++
		}
	}
	return sharing > 1
}

func scaleOf(m report.Metric) display.Scale {
	return display.ScaleOf(m.Kind, m.SE, m.Control.Level(), m.Treatment.Level())
}

// overAllUnits returns a metric with its provisional result, if any, as the headline.
func overAllUnits(m report.Metric) report.Metric {
	if m.Provisional != nil {
		m.Result = *m.Provisional
	}
	return m
}

func newExperimentView(t experiment.Tally, r report.Report) *experimentView {
	v := &experimentView{Report: r, Lead: newDecisionView(r), ByDate: newEnrolmentView(r), Counters: counters(r.Health)}
	v.Quote, v.AimInWords, v.SharesAlpha = newQuote(r), strings.ReplaceAll(string(r.Aim), "_", " "), sharesAlpha(r)
	if table, legend := r.SideBySide(); table != nil {
		v.Treatments = &treatmentsView{table[0], table[1:], legend}
	}
	for i, m := range r.Metrics {
		card, points := newMetricView(r, i), report.History(t, i)
		if i == 0 {
			v.AllocationChart = allocationChart(t, points)
		}
		if i == 0 && r.Horizon > 0 {
			// The points have the open-ended interval and open windows, so they could seem to contradict the decision.
			v.EvidenceChart = evidenceChart(r, report.Path(t))
		} else {
			card.Chart = effectChart(m, points)
		}
		v.Cards = append(v.Cards, card)
	}
	return v
}

func newMetricView(r report.Report, metric int) metricView {
	m := r.Metrics[metric]
	v := metricView{
		result: newResult(m),
		Traits: m.Traits(),
		Shared: metric > 0 && m.MarginVerdict == "" && sharesAlpha(r) && m.ToHorizon,
		Harmed: r.Harm != nil && r.Harm.Metric == m.Name && m.Verdict != report.Worse,
		Forest: newForest(r, metric),
	}
	if hasMargin(m) {
		v.Acceptable = m.MarginInWords()
	}
	if m.VarianceRatio != nil {
		v.Variance = display.Variance(m.VarianceRatio, m.VarianceRemoved, display.EvenTest(r.Comparisons != nil), r.AdjustedFor())
		v.VarianceSaved = display.Percent(1 - *m.VarianceRatio)
	}
	return v
}

// A listRow is an experiment in the list, or the reason that it cannot be read.
type listRow struct {
	Flag   string
	Err    error
	Report report.Report
	Lead   decisionView
}

func newListRow(r report.Report) listRow {
	return listRow{Flag: r.Flag, Report: r, Lead: newDecisionView(r)}
}
