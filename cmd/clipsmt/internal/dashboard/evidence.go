package dashboard

import (
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// evidenceChart draws the path of the first metric's evidence between the
// boundaries that end a run. It needs a horizon, but no path yet.
func evidenceChart(r report.Report, path []report.Look) *chart {
	h := neyman.Horizon{Alpha: r.Alpha / float64(max(1, len(r.Comparisons))), Units: r.Horizon}
	if len(path) > 0 {
		h.Step = path[len(path)-1].Step // so that the last look is on its true side
	}
	level := h.Factor(h.Units)
	room := level / 2
	corners := boundaryUnits(h, path)
	x, y := axis{0, float64(corners[len(corners)-1])}, axis{level + room, -level - room}
	// A path may go far beyond a boundary while the run waits for something else.
	// Heights out there are squeezed, so that the boundaries keep their size and place.
	place := func(units int64, evidence float64) point {
		if beyond := math.Abs(evidence) - level; beyond > 0 {
			evidence = math.Copysign(level+room*beyond/(room+beyond), evidence)
		}
		return point{x.at(float64(units)), y.at(evidence)}
	}

	var better, hopeless, worse []point
	for _, units := range corners {
		upper, lower := boundaries(r, h.Step, units)
		better, worse = append(better, place(units, upper)), append(worse, place(units, -upper))
		hopeless = append(hopeless, place(units, max(lower, -upper)))
	}
	good, bad := zoneNames(r.Aim)
	c := &chart{
		Description: describeEvidence(r, h, path),
		Tone:        "evidence",
		X:           unitTicks(x, h.Units),
		Y:           []tick{{y.at(0), "0"}},
		Baseline:    y.at(0),
		Zones: []zone{
			{good, "better", list(better), between(better, []point{{0, 0}, {100, 0}}), y.at(level + room/2)},
			{"hopeless", "hopeless", list(hopeless), between(hopeless, worse), y.at(-level / 2)},
			{bad, "worse", list(worse), between(worse, []point{{0, 100}, {100, 100}}), y.at(-level - room/2)},
		},
	}
	if len(path) > 0 {
		line := []point{place(0, 0)}
		for _, look := range path {
			line = append(line, place(look.Units, look.Evidence))
		}
		c.Line, c.End = list(thin(line)), &line[len(line)-1]
	}
	return c
}

// zoneNames names the zones above and below. Under aim no_harm the path is measured from the margin.
func zoneNames(aim experiment.Aim) (good, bad string) {
	if aim == experiment.NoHarm {
		return "margin met", "beyond the margin"
	}
	return "better", "worse"
}

// unitTicks marks an axis that ends at the horizon, or beyond it if a run went on to complete its min_duration.
func unitTicks(x axis, horizon int64) []tick {
	first, atHorizon := tick{0, "0 units"}, tick{x.at(float64(horizon)), "horizon: " + compact(float64(horizon))}
	// On a narrow screen, labels that are closer than a third of the axis would overlap.
	switch last := (tick{100, compact(x.to)}); {
	case atHorizon.At < 33:
		return []tick{atHorizon, last}
	case atHorizon.At < 67:
		return []tick{first, atHorizon, last}
	case atHorizon.At < 100:
		return []tick{first, atHorizon}
	}
	return []tick{first, {50, compact(float64(horizon / 2))}, atHorizon}
}

// boundaries returns the evidence above which the first metric passes, and below which it is hopeless. A run
// that is too young at its horizon makes its final look later, and that look has the horizon's own boundaries.
func boundaries(r report.Report, step float64, units int64) (better, hopeless float64) {
	spec := experiment.Spec{Aim: r.Aim, Alpha: r.Alpha, Horizon: r.Horizon, Treatments: map[string]experiment.Value{}}
	for _, c := range r.Comparisons {
		spec.Treatments[c.Treatment] = c.Value
	}
	for _, m := range r.Metrics {
		spec.Metrics = append(spec.Metrics, experiment.Metric{Margin: m.Margin, RelativeMargin: m.RelativeMargin})
	}
	better, hopeless, _ = judge.ForDecision(&spec, 0, judge.Look{Step: step}).Boundaries(min(units, r.Horizon))
	return better, hopeless
}

// boundaryUnits returns where to draw the boundaries' corners. They are closest at
// both ends, where the boundaries bend most. The last look is among them, so that
// it is drawn on its true side however near it is.
func boundaryUnits(h neyman.Horizon, path []report.Look) (units []int64) {
	const corners = 48
	for i := range corners + 1 {
		share := (1 - math.Cos(math.Pi*float64(i)/corners)) / 2
		units = append(units, max(1, int64(share*float64(h.Units))))
	}
	if len(path) > 0 {
		units = append(units, path[len(path)-1].Units)
	}
	slices.Sort(units)
	return slices.Compact(units)
}

func describeEvidence(r report.Report, h neyman.Horizon, path []report.Look) string {
	subject := fmt.Sprintf("The evidence on %s, up to the horizon of %s.", r.Metrics[0].Name, display.Units(h.Units))
	good, bad := zoneNames(r.Aim)
	if len(path) == 0 {
		return fmt.Sprintf("%s There is none to draw, so only the boundaries are shown: %s, hopeless and %s.", subject, good, bad)
	}
	last := path[len(path)-1]
	where := "between the boundaries for " + good + " and hopeless"
	switch better, hopeless := boundaries(r, h.Step, last.Units); {
	case last.Evidence > better:
		where = "past the boundary for " + good
	case last.Evidence < -better:
		where = "past the boundary for " + bad
	case last.Evidence < hopeless:
		where = "past the boundary for hopeless"
	case hopeless < -better:
		where = "between the boundaries for " + good + " and " + bad
	}
	return fmt.Sprintf("%s After %s it is %s.", subject, display.Units(last.Units), where)
}
