package dashboard

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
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
	// Margin is nil unless the metric has one that can be drawn.
	Margin *beyond
}

// beyond is the part of a forest's width in which harm is more than the margin, which is At one of its ends.
type beyond struct{ At, From, Width float64 }

type forestRow struct {
	report.Metric
	Label, Detail string
	// Part says that the row covers only some of the units of a row above it.
	Part bool
	// Aside is for units that came after the decision, which get no verdict of their own.
	Aside bool
	// Harmed says that the metric's guardrail has found harm in these units.
	Harmed bool

	// newForest sets the rest.
	Words                      display.Effect
	ControlMean, TreatmentMean string
	// Lo, Mid and Hi place the interval and the effect, if Drawn.
	Drawn       bool
	Lo, Mid, Hi float64
}

// newForest takes at least one row.
func newForest(rows []forestRow) forest {
	f, m := forest{Rows: rows, Left: report.Worse, Right: report.Better}, rows[0].Metric
	// Control's level is not known exactly, so only lifts can be compared with a relative margin.
	asLifts := m.MarginIsRelative && slices.ContainsFunc(rows, func(row forestRow) bool { return row.LiftInterval != nil })
	margin, scale, plotted := m.Margin, m.Scale(), func(r report.Result) (*float64, *neyman.Interval) { return r.ATE, r.Interval }
	if asLifts {
		margin, scale, plotted = m.RelativeMargin, display.LiftScale(neyman.Interval{}), func(r report.Result) (*float64, *neyman.Interval) { return r.Lift, r.LiftInterval }
	} else if m.MarginIsRelative {
		margin = 0
	}
	var reach float64
	for i := range rows {
		row, own := &rows[i], rows[i].Scale()
		row.Words = own.Describe(row.ATE, row.Interval, row.Lift, row.LiftInterval)
		row.ControlMean, row.TreatmentMean = own.Mean(row.Control.Level()), own.Mean(row.Treatment.Level())
		if estimate, interval := plotted(row.Result); estimate != nil && interval != nil {
			row.Drawn, reach = true, max(reach, -interval[0], interval[1], margin)
		}
	}
	if m.Goal == experiment.Decrease {
		f.Left, f.Right = f.Right, f.Left
	}
	if reach == 0 {
		return f
	}

	x := axis{-1.1 * reach, 1.1 * reach}
	// The plot is narrow, so only zero and the outermost round numbers are marked.
	ticks := x.ticks(5, effectLabel(scale))
	f.Ticks = slices.Compact([]tick{ticks[0], {x.at(0), "0"}, ticks[len(ticks)-1]})
	for i := range rows {
		if estimate, interval := plotted(rows[i].Result); rows[i].Drawn {
			rows[i].Lo, rows[i].Mid, rows[i].Hi = x.at(interval[0]), x.at(*estimate), x.at(interval[1])
		}
	}
	if width := x.at(-margin); margin != 0 && m.Goal == experiment.Decrease {
		f.Margin = &beyond{x.at(margin), x.at(margin), width}
	} else if margin != 0 {
		f.Margin = &beyond{width, 0, width}
	}
	return f
}
