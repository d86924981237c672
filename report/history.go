package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Point is one metric's estimate over the units enrolled up to some stage,
// with their outcomes as they stand now, whether or not windows have closed.
type Point struct {
	At         time.Time        `json:"at"`
	Units      int64            `json:"units"`
	Allocation float64          `json:"allocation"`
	ATE        *float64         `json:"ate"`
	Interval   *neyman.Interval `json:"interval"`
}

// History returns a point for each stage that has units, for the metric at the
// given index of the spec.
func History(t experiment.Tally, metric int) []Point {
	spec := t.Run.Spec
	j := newJudge(t.Run, metric, 1)
	segments := make([]Segment, len(spec.SegmentNames()))
	bySegment := make([]scorers, len(segments))
	var points []Point
	var at time.Time
	for _, stage := range t.Stages {
		if stage.Metrics[metric].Units() == 0 {
			continue
		}
		segments[stage.Segment].add(stage)
		bySegment[stage.Segment].add(&stage, metric)
		if stage.LastAt.After(at) {
			at = stage.LastAt.UTC()
		}
		_, allocation := pool(segments)
		r := j.result(merge(bySegment...))
		points = append(points, Point{at, r.Units, allocation, r.ATE, r.Interval})
	}
	return points
}
