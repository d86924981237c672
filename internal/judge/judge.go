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
	// Tolerant says that the metric's margin is harm that stands in the way of nothing.
	Tolerant bool
	// comparisons is the number of tests that share the run's alpha equally (Bonferroni).
	comparisons float64
	sequence    sequence
	// mustPass is the number of tests that must all succeed. It is 0 for a spec with no aim.
	mustPass int
	final    bool
	// first says that this is the spec's first metric.
	first bool
}

// A Look says where a run with a horizon stands when a test is read.
type Look struct {
	// Step is as in [neyman.Horizon].
	Step float64
	// Final says that no look will follow. That may be past the horizon, if the run was too young until then.
	Final bool
	// Uncovered counts the look's units that enrolled before the metric joined the run. Its own horizon is that much shorter.
	Uncovered int64
}

// newTest shares the run's alpha among so many tests of each treatment.
func newTest(spec *experiment.Spec, metric, tests int) Test {
	return sharing(spec, metric, tests*spec.TreatmentCount())
}

func sharing(spec *experiment.Spec, metric, comparisons int) Test {
	m := &spec.Metrics[metric]
	return Test{Metric: m, Alpha: spec.Alpha / float64(comparisons), Tolerant: Tolerant(spec, metric), comparisons: float64(comparisons), first: metric == 0}
}

// Tolerant reports whether a metric has a margin, and harm within that is acceptable.
func Tolerant(spec *experiment.Spec, metric int) bool {
	return spec.Aim != "" && spec.Metrics[metric].HasMargin()
}

// OpenEnded returns the test that holds however long the run lasts. It is for one
// of so many segments, or for all units if segments is 1.
func OpenEnded(spec *experiment.Spec, metric, segments int) Test {
	t := newTest(spec, metric, segments)
	// A segment is planned to get an even share of the units.
	t.sequence = neyman.Anytime{Alpha: t.Alpha, PlannedUnits: max(1, spec.PlannedUnits/int64(segments))}
	return t
}

// ForDecision returns the test on which the decision rests. The first metric has all of its treatment's
// alpha. So has each tolerant margin, since all must be met. The other metrics share a second alpha,
// apart from informational ones, which no decision rests on.
func ForDecision(spec *experiment.Spec, metric int, l Look) Test {
	margins, others := 0, 0 // of the metrics after the first
	for i := 1; i < len(spec.Metrics); i++ {
		if Tolerant(spec, i) {
			margins++
		} else if !spec.Metrics[i].Informational {
			others++
		}
	}
	comparisons := 1
	if metric > 0 && !Tolerant(spec, metric) {
		comparisons = max(others, 1)
	}
	t := newTest(spec, metric, comparisons).toEnd(spec, l)
	switch spec.Aim {
	case experiment.Gain:
		t.mustPass = 1
	case experiment.NoHarm:
		t.mustPass = 1 + margins
	}
	return t
}

// BetweenTreatments returns the test of one treatment against another, on the first metric. Every such pair shares alpha.
func BetweenTreatments(spec *experiment.Spec) Test {
	k := spec.TreatmentCount()
	return sharing(spec, 0, k*(k-1)/2).toEnd(spec, Look{})
}

// toEnd gives a test the sequence that ends at the spec's horizon, if it can, and otherwise the open-ended one.
func (t Test) toEnd(spec *experiment.Spec, l Look) Test {
	t.sequence = neyman.Anytime{Alpha: t.Alpha, PlannedUnits: spec.PlannedUnits}
	if spec.Horizon > l.Uncovered && (t.first || Closes(t.Metric)) {
		t.sequence, t.final = neyman.Horizon{Alpha: t.Alpha, Units: spec.Horizon - l.Uncovered, Step: l.Step}, l.Final
	}
	return t
}

// Closes reports whether a metric can be judged on just the units whose outcomes are final. With no window
// no outcome ever is. A percentile's histograms are not kept by stage, so it always covers every event so far.
func Closes(m *experiment.Metric) bool { return m.Window > 0 && m.Kind != experiment.Percentile }

// EndsAtHorizon reports whether a metric's headline stops changing at the decision. In
// a spec with no aim, a guardrail's goes on, although the decision's test of it ends.
func EndsAtHorizon(spec *experiment.Spec, metric int) bool {
	m := &spec.Metrics[metric]
	return spec.Horizon > 0 && (metric == 0 || Closes(m) && !m.Informational && (!m.Guardrail || spec.Aim != ""))
}

// MatureAt returns the time from which a run may ship, or end with no gain.
func MatureAt(run experiment.Run) time.Time {
	return run.StartedAt.Add(time.Duration(run.Spec.MinDuration))
}

func (t Test) binary() bool { return t.Metric.Kind == experiment.Binary }

// Estimate returns the effect and its standard error. ok is false until both arms have two
// units and some outcome differs from the rest: "0 ± 0" would claim a certainty that nobody has.
// For a percentile it is false until each arm has a few events beyond it.
func (t Test) Estimate(s *neyman.Scores) (e neyman.Estimate, ok bool) {
	if s.Percentiles != nil {
		return estimatePercentile(s.Percentiles)
	}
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

// finalArmUnits is the number of units that each arm needs at a final look.
const finalArmUnits = 20

// LeastInformative returns the informative outcomes that a final look needs, if the split is even.
func LeastInformative(binary bool) int64 { return min(neyman.MinInformative(binary), 50) }

// Needs returns the units that each arm needs for an interval, and the informative outcomes that both need.
// Most of that is because early looks reach far into a skewed tail, which a final look does not.
func (t Test) Needs(totals neyman.Arms) (armUnits, informative int64) {
	binary := t.binary()
	informative = neyman.InformativeNeeded(totals, binary)
	if !t.final {
		return neyman.MinArmUnits, informative
	}
	return finalArmUnits, informative * LeastInformative(binary) / neyman.MinInformative(binary)
}

// Ready reports whether scores are enough for an interval.
func (t Test) Ready(s *neyman.Scores) bool {
	if s.Percentiles != nil {
		return s.Percentiles.Ready()
	}
	armUnits, informative := t.Needs(s.Totals)
	if min(s.Totals.Control.N, s.Totals.Treatment.N) < armUnits || s.Totals.Informative(t.binary()) < informative {
		return false
	}
	_, ok := t.Estimate(s)
	return ok
}

// FixedInterval returns the classical interval at the given alpha, which holds for one look only.
func (t Test) FixedInterval(s *neyman.Scores, alpha float64) neyman.Interval {
	if s.Percentiles != nil {
		_, interval := s.Percentiles.Difference(neyman.Margin{}, neyman.FixedInterval(0, 1, alpha)[1])
		return interval
	}
	wide := s.Widened(alpha, neyman.FixedInterval(0, 1, alpha)[1], t.binary())
	e := wide.Estimate()
	return neyman.FixedInterval(e.ATE, e.SE, alpha)
}

// MetByRarity reports whether [Test.TooRareToHarm] meets the metric's margin. A first metric that
// has had no event meets none: it may be misspelt, and the run would then have shown nothing.
func (t Test) MetByRarity(totals neyman.Arms) bool {
	return (!t.first || totals.Informative(false) > 0) && t.TooRareToHarm(totals)
}

// TooRareToHarm proves the metric's margin from one arm alone, for an event that is too
// rare to have an interval. The harm cannot be more than all of that arm's outcomes.
func (t Test) TooRareToHarm(totals neyman.Arms) bool {
	if t.Metric.Kind == experiment.Ratio || t.Metric.Kind == experiment.Percentile {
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
	if r := t.Metric.RelativeMargin; r > 0 {
		// Only a rate near 1 bounds a relative harm. One near 0 could be any number of times worse.
		return t.binary() && neyman.Rarer(low.N-low.NonZero, low.N, r/(1+r), alpha)
	}
	return lo == 0 && neyman.Rarer(high.NonZero, high.N, limit, alpha) ||
		t.binary() && neyman.Rarer(low.N-low.NonZero, low.N, limit, alpha)
}
