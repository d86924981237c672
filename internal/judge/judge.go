// Package judge says what a metric's scores show.
//
// Package neyman has the formulas. This package chooses those that a spec calls
// for, and gives each comparison its share of alpha. Reports, the simulator and
// the planner all come here, so what is simulated is what a run gets.
package judge

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A sequence gives intervals that hold at every look: [neyman.Anytime] or [neyman.Horizon].
type sequence interface {
	Factor(units int64) float64
	PValue(z float64, units int64) float64
}

// A Test compares the arms on one metric.
type Test struct {
	Metric *experiment.Metric
	// Alpha is this test's part of the run's alpha.
	Alpha float64
	// AllowForSkew lengthens the interval on the side where an uneven split makes it miss.
	AllowForSkew bool
	// comparisons is the number of tests that share the run's alpha equally (Bonferroni).
	comparisons float64
	sequence    sequence
}

// OpenEnded returns the test that holds however long the run lasts. It is for one
// of so many segments, or for all units if segments is 1.
func OpenEnded(spec *experiment.Spec, metric, segments int) Test {
	t := Test{Metric: &spec.Metrics[metric], Alpha: spec.Alpha / float64(segments), comparisons: float64(segments)}
	// A segment is planned to get an even share of the units.
	t.sequence = neyman.Anytime{Alpha: t.Alpha, PlannedUnits: max(1, spec.PlannedUnits/int64(segments))}
	return t
}

// ForDecision returns the test on which the decision rests. The first metric has
// all of alpha, and the others share a second alpha. step is as in [neyman.Horizon].
func ForDecision(spec *experiment.Spec, metric int, step float64) Test {
	t := Test{Metric: &spec.Metrics[metric], comparisons: 1}
	if metric > 0 {
		t.comparisons = float64(len(spec.Metrics) - 1)
	}
	t.Alpha = spec.Alpha / t.comparisons
	t.sequence = neyman.Anytime{Alpha: t.Alpha, PlannedUnits: spec.PlannedUnits}
	if EndsAtHorizon(spec, metric) {
		// A horizon spends nearly all of alpha, so it has none to spare for skew.
		t.sequence, t.AllowForSkew = neyman.Horizon{Alpha: t.Alpha, Units: spec.Horizon, Step: step}, true
	}
	return t
}

// EndsAtHorizon reports whether a metric's headline stops changing at the decision. A
// guardrail must go on watching, and outcomes with no window are never final.
func EndsAtHorizon(spec *experiment.Spec, metric int) bool {
	m := &spec.Metrics[metric]
	return spec.Horizon > 0 && (metric == 0 || m.Window > 0 && !m.Guardrail)
}

// MatureAt returns the time from which a run may ship, or end with no gain.
func MatureAt(run experiment.Run) time.Time {
	return run.StartedAt.Add(time.Duration(run.Spec.MinDuration))
}

func (t Test) binary() bool { return t.Metric.Kind == experiment.Binary }

// Estimate returns the effect and its standard error. ok is false until both arms have two
// units and some outcome differs from the rest: "0 ± 0" would claim a certainty that nobody has.
func (t Test) Estimate(s *neyman.Scores) (e neyman.Estimate, ok bool) {
	if min(s.Totals.Control.N, s.Totals.Treatment.N) < 2 || !s.Varies() {
		return e, false
	}
	if e = s.Estimate(); e.SE == 0 {
		// Each arm has had only one outcome, which does not show that it has no other.
		wide := s.Widened(0.05, 2, t.binary())
		e = wide.Estimate()
	}
	return e, e.SE != 0
}

// Ready reports whether scores are enough for an interval.
func (t Test) Ready(s *neyman.Scores) bool {
	if !neyman.Ready(s.Totals, t.binary()) {
		return false
	}
	_, ok := t.Estimate(s)
	return ok
}

// FixedInterval returns the classical interval at the given alpha, which holds for one look only.
func (t Test) FixedInterval(s *neyman.Scores, alpha float64) neyman.Interval {
	wide := s.Widened(alpha, neyman.FixedInterval(0, 1, alpha)[1], t.binary())
	e := wide.Estimate()
	return neyman.FixedInterval(e.ATE, e.SE, alpha)
}

// TooRareToHarm proves the metric's margin from one arm alone, for an event that is too
// rare to have an interval. The harm cannot be more than all of that arm's outcomes.
func (t Test) TooRareToHarm(totals neyman.Arms) bool {
	if t.Metric.Kind == experiment.Ratio {
		return false
	}
	lo, hi := t.Metric.Bounds()
	// The treatment does harm if high's mean lies above low's.
	high, low := totals.Control, totals.Treatment
	if t.Metric.Goal == experiment.Decrease {
		high, low = low, high
	}
	// The interval has spent half of alpha on this side.
	limit, alpha := t.Metric.Margin/hi, t.Alpha/4
	return lo == 0 && neyman.Rarer(high.NonZero, high.N, limit, alpha) ||
		t.binary() && neyman.Rarer(low.N-low.NonZero, low.N, limit, alpha)
}
