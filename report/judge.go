package report

import (
	"fmt"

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
	s := &all[j.estimator].Scores
	e := s.Estimate()
	r := Result{
		Units:     e.Units,
		Control:   arm(s.Totals.Control, e.ControlMean),
		Treatment: arm(s.Totals.Treatment, e.TreatmentMean),
		Effect:    effect(s),
		AIPW:      effect(&all[neyman.AIPW].Scores),
		AHT:       effect(&all[neyman.AHT].Scores),
		Verdict:   Collecting,
	}
	lift, liftSE, hasLift := s.Lift()
	if hasLift && r.ATE != nil {
		r.Lift = &lift
	}
	if r.Reason = j.lacking(s.Totals, r.Effect); r.Reason != "" {
		return r
	}

	r.Interval = new(j.anytime.Interval(e.ATE, e.SE, e.Units))
	r.FixedInterval = new(neyman.FixedInterval(e.ATE, e.SE, j.anytime.Alpha))
	r.PValue = new(min(1, j.comparisons*j.anytime.PValue(e.ATE/e.SE, e.Units)))
	if hasLift && clearOfZero(s.Totals.Control, j.anytime.Factor(e.Units)) {
		r.LiftInterval = new(j.anytime.Interval(lift, liftSE, e.Units))
	}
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
	binary := j.spec.Kind == experiment.Binary
	have, need := totals.Informative(binary), neyman.InformativeNeeded(totals, binary)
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

// clearOfZero reports whether a mean is more than z standard errors from zero.
// Short of that, a ratio to it has no bounded interval (Fieller), though the
// delta method would still give one.
func clearOfZero(s neyman.Sums, z float64) bool {
	return s.Sum*s.Sum > z*z*scatter(s)
}

// varies reports whether any outcome differs from the rest. The scores' own
// spread cannot tell: the first unit's differs, because it had no guess.
func varies(totals neyman.Arms) bool {
	all := totals.Control
	all.Add(totals.Treatment)
	return scatter(all) > 1e-12*all.SumSquares
}

func scatter(s neyman.Sums) float64 { return s.SumSquares - s.Sum*s.Sum/float64(s.N) }

func arm(s neyman.Sums, mean float64) Arm {
	a := Arm{Units: s.N, Sum: s.Sum, SumSquares: s.SumSquares}
	if s.N > 0 {
		a.Mean = &mean
	}
	return a
}

// effect is null until both arms have two units and some outcome differs from
// the rest: "0 ± 0" would claim a certainty that nobody has.
func effect(s *neyman.Scores) Effect {
	e := s.Estimate()
	if min(s.Totals.Control.N, s.Totals.Treatment.N) < 2 || !varies(s.Totals) || e.SE == 0 {
		return Effect{}
	}
	return Effect{&e.ATE, &e.SE}
}
