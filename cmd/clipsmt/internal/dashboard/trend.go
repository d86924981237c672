package dashboard

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// This file charts how a run's effect and allocation changed as units enrolled.

// effectChart is nil until there is an interval to draw.
func effectChart(m report.Metric, points []report.Point) *chart {
	points = slices.DeleteFunc(slices.Clone(points), func(p report.Point) bool { return p.Interval == nil })
	if len(points) == 0 {
		return nil
	}
	last := points[len(points)-1]
	// The earliest intervals are so wide that fitting them would flatten the rest.
	var lo, hi float64
	for _, p := range points {
		if p.Units >= last.Units/8 {
			lo, hi = min(lo, p.Interval[0]), max(hi, p.Interval[1])
		}
	}
	x, y := axis{0, float64(last.Units)}, effectAxis(lo, hi)
	var line, upper, lower []point
	for _, p := range points {
		at := x.at(float64(p.Units))
		line = append(line, point{at, y.at(*p.ATE)})
		lower = append(lower, point{at, y.at(p.Interval[0])})
		upper = append(upper, point{at, y.at(p.Interval[1])})
	}
	// It gives no verdict, since it covers units that a decision may not.
	scale := overAllUnits(m).Scale()
	c := &chart{
		Description: fmt.Sprintf("The effect on %s as units accumulate. After %s its interval is %s.", m.Name, display.Units(last.Units), scale.Interval(last.Interval)),
		Tone:        "plain",
		X:           x.ticks(5, compact),
		Line:        list(thin(line)), Band: between(thin(upper), thin(lower)), End: &line[len(line)-1],
	}
	return c.effects(y, scale)
}

// allocationChart is nil until a unit has enrolled.
func allocationChart(t experiment.Tally, points []report.Point) *chart {
	if len(points) == 0 {
		return nil
	}
	last := points[len(points)-1]
	x, y := newTimeline(t.Run.StartedAt, last.At), axis{1, 0}
	place := func(at time.Time, allocation float64) point { return point{x.at(at), y.at(allocation)} }
	var line []point
	for _, p := range points {
		line = append(line, place(p.At, p.Allocation))
	}
	c := &chart{
		Description: fmt.Sprintf("The share of new units sent to treatment went from %s to %s.", display.Percent(points[0].Allocation), display.Percent(last.Allocation)),
		Tone:        "plain",
		X:           x.ticks(), Baseline: y.at(0.5), Line: list(steps(thin(line))), End: &line[len(line)-1],
	}
	for _, share := range []float64{0, 0.25, 0.5, 0.75, 1} {
		c.Y = append(c.Y, tick{y.at(share), percentLabel(share)})
	}
	if t.Run.Spec.Segments == nil {
		return c
	}
	const hues, dashes = 6, 3 // as many as the style has
	c.Tone = "evidence"
	names := t.Run.Spec.SegmentNames()
	lines := make([][]point, len(names))
	for _, stage := range t.Stages {
		if stage.Metrics[0].Units() > 0 {
			lines[stage.Segment] = append(lines[stage.Segment], place(stage.LastAt, stage.Allocation))
		}
	}
	for i, name := range names {
		c.Series = append(c.Series, series{Name: name, Tone: fmt.Sprintf("hue%d dash%d", i%hues, i/hues%dashes), Line: list(steps(thin(lines[i])))})
	}
	return c
}
