package report

import (
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A judge turns one metric's scores into results.
type judge struct {
	spec      experiment.Metric
	estimator neyman.Estimator
	anytime   neyman.Anytime
	covariate bool
	stopped   bool
	// comparisons is the number of results that share alpha (Bonferroni).
	comparisons float64
}

func newJudge(run experiment.Run, m experiment.Metric, comparisons int) judge {
	spec := run.Spec
	return judge{
		spec:      m,
		estimator: spec.NeymanDesign().Estimator(),
		// A segment is planned to get an even share of the units.
		anytime:     neyman.Anytime{Alpha: spec.Alpha / float64(comparisons), PlannedUnits: max(1, spec.PlannedUnits/int64(comparisons))},
		covariate:   spec.Covariate != nil,
		stopped:     run.State == experiment.Stopped,
		comparisons: float64(comparisons),
	}
}

func (j judge) binary() bool { return j.spec.Kind == experiment.Binary }

func (j judge) metric(closed, all scores) Metric {
	m := Metric{
		Name: j.spec.Name, Kind: j.spec.Kind, Goal: j.spec.Goal, Guardrail: j.spec.Guardrail, Window: j.spec.Window,
		Result: j.result(closed),
	}
	if j.spec.Window > 0 {
		m.Provisional = new(j.result(all))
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
		Control:   j.arm(s.Totals.Control, e.ControlMean, control),
		Treatment: j.arm(s.Totals.Treatment, e.TreatmentMean, treatment),
		Effect:    j.effect(s),
		AIPW:      j.effect(&all[neyman.AIPW]),
		AHT:       j.effect(&all[neyman.AHT]),
		Verdict:   Collecting,
	}
	if lift, _, ok := s.Lift(); ok && r.ATE != nil && !math.IsInf(lift, 0) {
		r.Lift = new(j.possibleLift(lift))
	}
	if r.Reason = j.lacking(s.Totals, r.Effect); r.Reason != "" {
		return r
	}

	z := j.anytime.Factor(e.Units)
	wide := s.Widened(j.anytime.Alpha, z, j.binary())
	se := wide.Estimate().SE
	r.Interval = new(j.anytime.Interval(e.ATE, se, e.Units))
	r.PValue = new(min(1, j.comparisons*j.anytime.PValue(e.ATE/se, e.Units)))
	if lift, ok := wide.LiftInterval(z); ok {
		r.LiftInterval = &neyman.Interval{j.possibleLift(lift[0]), j.possibleLift(lift[1])}
	}
	once := s.Widened(j.anytime.Alpha, neyman.FixedInterval(0, 1, j.anytime.Alpha)[1], j.binary())
	r.FixedInterval = new(neyman.FixedInterval(e.ATE, once.Estimate().SE, j.anytime.Alpha))
	if ratio, ok := s.VarianceRatio(); ok {
		r.VarianceRatio = &ratio
	}
	if without := all[neyman.UnadjustedAIPW].Estimate().SE; j.covariate && without > 0 {
		ratio := all[neyman.AIPW].Estimate().SE / without
		r.VarianceRemoved = new(1 - ratio*ratio)
	}
	switch {
	case r.Interval.Contains(0):
		r.Verdict = Inconclusive
	case (e.ATE > 0) == (j.spec.Goal == experiment.Increase):
		r.Verdict = Better
	default:
		r.Verdict = Worse
	}
	return r
}

// lacking says what is missing before an interval can be trusted, if anything.
func (j judge) lacking(totals neyman.Arms, e Effect) string {
	have, need := totals.Informative(j.binary()), neyman.InformativeNeeded(totals, j.binary())
	switch {
	case totals.Units() == 0:
		return "no unit has enrolled"
	case min(totals.Control.N, totals.Treatment.N) < neyman.MinArmUnits:
		return fmt.Sprintf("each arm needs %d units; control has %d and treatment %d", neyman.MinArmUnits, totals.Control.N, totals.Treatment.N)
	case have < need && have < totals.Informative(false):
		return fmt.Sprintf("%d units without the event are needed; there are %d", need, have)
	case have < need:
		return fmt.Sprintf("%d units with a non-zero outcome are needed; there are %d", need, have)
	case e.SE == nil:
		return "the outcomes do not vary"
	}
	return ""
}

// varies reports whether any outcome differs from the rest. The scores' own
// spread cannot tell, since aHT's differ with the arm.
func varies(totals neyman.Arms) bool {
	all := totals.Control
	all.Add(totals.Treatment)
	return all.SumSquares-all.Sum*all.Sum/float64(all.N) > 1e-12*all.SumSquares
}

// arm gives the mean score, unless chance has put that beyond the metric's
// bounds. The weighted mean never is.
func (j judge) arm(s neyman.Sums, meanScore, weighted float64) Arm {
	a := Arm{Units: s.N, Sum: s.Sum, SumSquares: s.SumSquares}
	switch {
	case s.N == 0:
	case j.spec.Outcome(meanScore) == meanScore && s.NonZero > 0:
		a.Mean = &meanScore
	default:
		a.Mean = new(j.spec.Outcome(weighted)) // rounding may still cross a bound
	}
	return a
}

// possibleLift keeps an outcome that cannot be negative from losing more than all.
func (j judge) possibleLift(lift float64) float64 {
	if lo, _ := j.spec.Bounds(); lo == 0 {
		return max(lift, -1)
	}
	return lift
}

// effect is null until both arms have two units and some outcome differs from
// the rest: "0 ± 0" would claim a certainty that nobody has.
func (j judge) effect(s *neyman.Scores) Effect {
	e := s.Estimate()
	if min(s.Totals.Control.N, s.Totals.Treatment.N) < 2 || !varies(s.Totals) {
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
