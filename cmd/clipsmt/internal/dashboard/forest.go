package dashboard

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A forest is one metric's intervals on one axis. Metrics differ in their
// units, so each has its own axis, but zero is in the middle of them all.
type forest struct {
	Rows []forestRow
	// Ticks is empty while no row has an interval.
	Ticks []tick
	// Left and Right name the two sides of zero.
	Left, Right report.Verdict
	// HasAside says that the last row has units that came after the decision.
	HasAside bool
}

type forestRow struct {
	result
	Label, Detail string
	Segment       bool
	// IntervalFirst is for an estimate that ended a run early, and so tends to be too large.
	IntervalFirst bool
	// Aside is for units that came after the decision, which get no verdict of their own.
	Aside bool
	// Lo, Mid and Hi place the interval and the effect.
	Lo, Mid, Hi float64
}

func newForest(r report.Report, metric int) forest {
	m := r.Metrics[metric]
	f := forest{Rows: []forestRow{{result: newResult(m), Label: "All units"}}, Left: report.Worse, Right: report.Better}
	f.Rows[0].IntervalFirst = metric == 0 && r.Decision.Early
	if m.Goal == experiment.Decrease {
		f.Left, f.Right = f.Right, f.Left
	}
	for _, s := range r.Segments {
		row := forestRow{result: newResult(s.Metrics[metric]), Label: s.Name, Segment: true}
		if metric == 0 {
			row.Detail = "allocation " + display.Percent(s.Allocation)
		}
		f.Rows = append(f.Rows, row)
	}
	// It comes last, because the segments divide the headline, not this.
	if m.Provisional != nil && m.Provisional.Units > m.Units {
		row := forestRow{result: newResult(overAllUnits(m)), Label: "Provisional", Detail: "open windows too"}
		f.Rows[0].Label = "Window closed"
		if r.Decision.ReachedAt != nil && m.ToHorizon {
			f.Rows[0].Label, row.Detail, row.Aside, f.HasAside = "At the decision", "later units too", true, true
		}
		f.Rows = append(f.Rows, row)
	}

	var reach float64
	for _, row := range f.Rows {
		if row.Interval != nil {
			reach = max(reach, -row.Interval[0], row.Interval[1])
		}
	}
	if reach == 0 {
		return f
	}
	x := axis{-1.05 * reach, 1.05 * reach}
	// The plot is narrow, so only zero and the outermost round numbers are marked.
	ticks := x.ticks(5, effectLabel(m.Kind))
	f.Ticks = slices.Compact([]tick{ticks[0], {x.at(0), "0"}, ticks[len(ticks)-1]})
	for i := range f.Rows {
		if row := &f.Rows[i]; row.Interval != nil {
			row.Lo, row.Mid, row.Hi = x.at(row.Interval[0]), x.at(*row.ATE), x.at(row.Interval[1])
		}
	}
	return f
}
