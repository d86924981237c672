package report

import (
	"math"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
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
// given index of the spec. A percentile has none, since its values are not kept by stage.
// With several treatments, these are the leader's.
func History(t experiment.Tally, metric int) []Point {
	if t.Run.Spec.Metrics[metric].Kind == experiment.Percentile {
		return nil
	}
	test, segments := judge.OpenEnded(&t.Run.Spec, metric, 1), make([]Segment, len(t.Run.Spec.SegmentNames()))
	all := leadingRun(t).all
	soFar := all.Empty()
	var points []Point
	var at time.Time
	for _, stage := range all.Stages {
		if soFar.Add(stage); stage.Units() == 0 || !stage.Covers(metric) {
			continue
		}
		segments[stage.Segment].add(stage)
		at = score.Later(at, stage.LastAt.UTC())
		_, allocation := pool(segments)
		s := soFar.Scores(metric)
		p := Point{At: at, Units: s.Units(), Allocation: allocation, ATE: effect(test, s).ATE}
		if _, read := verdict(test, s); read != nil {
			p.Interval = new(read.Interval())
		}
		points = append(points, p)
	}
	return points
}

// A Look is the evidence on the first metric when one stage closed. Its numbers
// are z√t, where z is the effect in standard errors, signed so that more is
// better, and t is Units over the horizon, at most 1. So scaled, evidence wanders by even
// steps, and drifts in a straight line if there is an effect. Under aim no_harm,
// z is measured from a harm as large as the metric's margin.
type Look struct {
	At       time.Time `json:"at"`
	Units    int64     `json:"units"`
	Evidence float64   `json:"evidence"`
	// Step is as in [neyman.Horizon].
	Step float64 `json:"step"`
}

// Path returns each look that had an interval, up to the decision. It is nil for
// a run without a horizon. The boundaries are those of [neyman.Horizon], times √t.
func Path(t experiment.Tally) (path []Look) {
	if t.Run.Spec.Horizon == 0 {
		return nil
	}
	last := leadingRun(t).standing(func(s standing) {
		if s.first != nil && !s.repeated {
			share := min(1, float64(s.cohort.Units)/float64(t.Run.Spec.Horizon))
			path = append(path, Look{s.at.UTC(), s.cohort.Units, s.first.Z() * math.Sqrt(share), s.Step})
		}
	})
	return slices.DeleteFunc(path, func(l Look) bool { return l.Units > last.cohort.Units })
}

// leadingRun returns the run of control and the leader.
func leadingRun(t experiment.Tally) *scoredRun {
	if t.Run.Spec.TreatmentCount() == 1 {
		return scoredPair(t, experiment.Control, experiment.Treatment)
	}
	_, leader := compareAll(t)
	return leader.run
}
