package report

import (
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// A sequence gives intervals that hold at every look: [neyman.Anytime] or [neyman.Horizon].
type sequence interface {
	Factor(units int64) float64
	PValue(z float64, units int64) float64
}

// A judge turns one metric's scores into results.
type judge struct {
	spec experiment.Metric
	// least and greatest bound an arm's mean.
	least, greatest float64
	estimator       neyman.Estimator
	sequence        sequence
	// alpha is this judge's part of the run's, which so many comparisons share (Bonferroni).
	alpha, comparisons float64
	covariate          bool
	stopped            bool
}

// newJudge returns the judge of the open-ended interval, for all units or for one of so many segments.
func newJudge(run experiment.Run, metric, segments int) judge {
	spec, m := run.Spec, run.Spec.Metrics[metric]
	alpha := spec.Alpha / float64(segments)
	least, greatest := m.Bounds()
	if m.Kind == experiment.Ratio && spec.Metrics[spec.Ratios()[metric].Numerator].Min == 0 {
		least = 0
	}
	return judge{
		spec: m, least: least, greatest: greatest,
		estimator: spec.NeymanDesign().Estimator(),
		// A segment is planned to get an even share of the units.
		sequence: neyman.Anytime{Alpha: alpha, PlannedUnits: max(1, spec.PlannedUnits/int64(segments))},
		alpha:    alpha, comparisons: float64(segments),
		covariate: spec.Covariate != nil || len(spec.Covariates) > 0,
		stopped:   run.State == experiment.Stopped,
	}
}

// endsAtHorizon reports whether a metric's headline is that of the decision. A
// guardrail must go on watching, and outcomes with no window are never final.
func endsAtHorizon(spec experiment.Spec, metric int) bool {
	m := spec.Metrics[metric]
	return spec.Horizon > 0 && (metric == 0 || m.Window > 0 && !m.Guardrail)
}

// decisionJudge returns a metric's judge for the decision. The first metric has
// all of alpha, and the others share another. step is as in [neyman.Horizon].
func decisionJudge(run experiment.Run, metric int, step float64) judge {
	spec := run.Spec
	j := newJudge(run, metric, 1)
	if metric > 0 {
		j.comparisons = float64(len(spec.Metrics) - 1)
		j.alpha /= j.comparisons
	}
	j.sequence = neyman.Anytime{Alpha: j.alpha, PlannedUnits: spec.PlannedUnits}
	if endsAtHorizon(spec, metric) {
		j.sequence = neyman.Horizon{Alpha: j.alpha, Units: spec.Horizon, Step: step}
	}
	return j
}

func (j judge) binary() bool { return j.spec.Kind == experiment.Binary }

// metric leaves the provisional result to open, since it may have units past a horizon.
func (j judge) metric(closed scores, open judge, all scores) Metric {
	m := Metric{
		Name: j.spec.Name, Kind: j.spec.Kind, Goal: j.spec.Goal, Guardrail: j.spec.Guardrail, Window: j.spec.Window,
		Margin: j.spec.Margin, Numerator: j.spec.Numerator, Denominator: j.spec.Denominator, After: j.spec.After, Only: display.Picks(j.spec),
		Result: j.result(closed),
	}
	if j.spec.Window > 0 {
		m.Provisional = new(open.result(all))
		switch {
		case m.Verdict != Collecting || m.Units == m.Provisional.Units:
		case m.Units == 0 && j.stopped:
			m.Reason = fmt.Sprintf("the run stopped before any unit's %s window closed", j.spec.Window)
		case m.Units == 0:
			m.Reason = fmt.Sprintf("no unit's %s window has closed", j.spec.Window)
		default:
			m.Reason = fmt.Sprintf("among units whose %s window has closed, %s", j.spec.Window, m.Reason)
		}
	}
	return m
}

func (j judge) result(all scores) Result {
	s := &all[j.estimator]
	e := s.Estimate()
	control, treatment := s.WeightedMeans()
	r := Result{
		Units:     e.Units,
		Control:   j.arm(s.Totals.Control, s.Denominator.Control, e.ControlMean, control),
		Treatment: j.arm(s.Totals.Treatment, s.Denominator.Treatment, e.TreatmentMean, treatment),
		Effect:    j.effect(s),
		AIPW:      j.effect(&all[neyman.AIPW]),
		AHT:       j.effect(&all[neyman.AHT]),
		Verdict:   Collecting,
	}
	if lift, _, ok := s.Lift(); ok && r.ATE != nil && !math.IsInf(lift, 0) {
		r.Lift = new(j.possibleLift(lift))
	}
	if r.Reason = j.lacking(s, r.Effect); r.Reason != "" {
		return r
	}

	read := j.read(s)
	r.Interval, r.Verdict = new(read.interval()), read.verdict()
	r.PValue = new(min(1, j.comparisons*j.sequence.PValue(read.z(), e.Units)))
	if lift, ok := read.liftInterval(); ok {
		r.LiftInterval = &neyman.Interval{j.possibleLift(lift[0]), j.possibleLift(lift[1])}
	}
	r.FixedInterval = new(j.fixedInterval(s, j.alpha))
	if ratio, ok := s.VarianceRatio(); ok {
		r.VarianceRatio = &ratio
	}
	if without := all[neyman.UnadjustedAIPW].Estimate().SE; j.covariate && without > 0 {
		ratio := all[neyman.AIPW].Estimate().SE / without
		r.VarianceRemoved = new(1 - ratio*ratio)
	}
	return r
}

// fixedInterval returns the classical interval, for one look.
func (j judge) fixedInterval(s *neyman.Scores, alpha float64) neyman.Interval {
	wide := s.Widened(alpha, neyman.FixedInterval(0, 1, alpha)[1], j.binary())
	e := wide.Estimate()
	return neyman.FixedInterval(e.ATE, e.SE, alpha)
}

// A reading is an estimate with what its interval is made of.
type reading struct {
	// wide has the variance from which se comes.
	wide    neyman.Scores
	ate, se float64
	// The interval reaches so many errors below and above. Neither is less than factor.
	factor, below, above float64
	// sign is 1 if a positive effect is good, and otherwise -1.
	sign float64
}

// read needs scores that have an effect.
func (j judge) read(s *neyman.Scores) reading {
	r := reading{factor: j.sequence.Factor(s.Totals.Units()), sign: 1}
	if j.spec.Goal != experiment.Increase {
		r.sign = -1
	}
	r.wide = s.Widened(j.alpha, r.factor, j.binary())
	e := r.wide.Estimate()
	r.ate, r.se, r.below, r.above = e.ATE, e.SE, r.factor, r.factor
	// A horizon spends nearly all of alpha, so it has none to spare for skew.
	if _, ok := j.sequence.(neyman.Horizon); ok {
		r.below, r.above = s.Reach(r.factor, j.binary())
	}
	return r
}

// ready reports whether scores are enough for an interval.
func (j judge) ready(s *neyman.Scores) bool {
	return neyman.Ready(s.Totals, j.binary()) && j.effect(s).SE != nil
}

// z is the estimate in standard errors, signed so that more is better. It is
// scaled so that it passes factor just as the interval leaves zero.
func (r reading) z() float64 {
	reach := r.above
	if r.ate > 0 {
		reach = r.below
	}
	return r.sign * r.ate / r.se * (r.factor / reach)
}

func (r reading) interval() neyman.Interval {
	return neyman.Interval{r.ate - r.se*r.below, r.ate + r.se*r.above}
}

func (r reading) liftInterval() (_ neyman.Interval, ok bool) {
	lower, hasLower := r.wide.LiftInterval(r.below)
	upper, hasUpper := r.wide.LiftInterval(r.above)
	return neyman.Interval{lower[0], upper[1]}, hasLower && hasUpper
}

func (r reading) verdict() Verdict {
	switch {
	case r.interval().Contains(0):
		return Inconclusive
	case r.z() > 0:
		return Better
	}
	return Worse
}

// lacking says what is missing before an interval can be trusted, if anything.
func (j judge) lacking(s *neyman.Scores, e Effect) string {
	totals, isRatio := s.Totals, j.spec.Kind == experiment.Ratio
	have, need := totals.Informative(j.binary()), neyman.InformativeNeeded(totals, j.binary())
	switch {
	case totals.Units() == 0:
		return "no unit has enrolled"
	case min(totals.Control.N, totals.Treatment.N) < neyman.MinArmUnits:
		return fmt.Sprintf("each arm needs %d units; control has %d and treatment %d", neyman.MinArmUnits, totals.Control.N, totals.Treatment.N)
	case isRatio && min(s.Denominator.Control.NonZero, s.Denominator.Treatment.NonZero) == 0:
		return fmt.Sprintf("each arm needs units with a non-zero %s", j.spec.Denominator)
	case isRatio && have < need:
		return fmt.Sprintf("%d units are needed with a non-zero %s, and as many with a non-zero %s; there are %d", need, j.spec.Numerator, j.spec.Denominator, have)
	case have < need && have < totals.Informative(false):
		return fmt.Sprintf("%d units without the event are needed; there are %d", need, have)
	case have < need:
		return fmt.Sprintf("%d units with a non-zero outcome are needed; there are %d", need, have)
	case e.SE == nil:
		return "the outcomes do not vary"
	}
	return ""
}

// arm gives the mean score, unless chance has put that beyond the metric's
// bounds. The weighted mean never is.
func (j judge) arm(s, denominator neyman.Sums, meanScore, weighted float64) Arm {
	a := Arm{Units: s.N, Sum: s.Sum, SumSquares: s.SumSquares}
	if j.spec.Kind == experiment.Ratio {
		a.DenominatorSum = &denominator.Sum
	}
	switch {
	case s.N == 0, a.DenominatorSum != nil && denominator.NonZero == 0:
	case j.least <= meanScore && meanScore <= j.greatest && s.NonZero > 0:
		a.Mean = &meanScore
	default:
		a.Mean = new(min(max(weighted, j.least), j.greatest)) // rounding may still cross a bound
	}
	return a
}

// possibleLift keeps an outcome that cannot be negative from losing more than all.
func (j judge) possibleLift(lift float64) float64 {
	if j.least == 0 {
		return max(lift, -1)
	}
	return lift
}

// effect is null until both arms have two units and some outcome differs from
// the rest: "0 ± 0" would claim a certainty that nobody has.
func (j judge) effect(s *neyman.Scores) Effect {
	e := s.Estimate()
	if min(s.Totals.Control.N, s.Totals.Treatment.N) < 2 || !s.Varies() {
		return Effect{}
	}
	if e.SE == 0 {
		// Each arm has had only one outcome, which does not show that it has no other.
		wide := s.Widened(0.05, 2, j.binary())
		e = wide.Estimate()
	}
	if e.SE == 0 {
		return Effect{}
	}
	return Effect{&e.ATE, &e.SE}
}
