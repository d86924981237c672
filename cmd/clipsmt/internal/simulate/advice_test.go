package simulate_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// These tests measure the advice that a spec with an aim gets, with the horizon that plan gives.

const revenue = "lognormal:rate=0.05,median=20,sigma=1.5,max=2000"

// A subject is an outcome, and a share of its mean that is worth finding or is acceptable to lose.
type subject struct {
	name, format string
	rate, share  float64
}

func forEachSubject(t *testing.T, test func(t *testing.T, s subject)) {
	for _, s := range []subject{
		{"a rare rate", "%v", 0.005, 0.2},
		{"a common rate", "%v", 0.3, 0.05},
		{"skewed revenue", "lognormal:rate=%v,median=20,sigma=1.5,max=2000", 0.05, 0.2},
	} {
		t.Run(s.name, func(t *testing.T) { test(t, s) })
	}
}

// moved returns the outcome, once its mean has moved by so many times the subject's share.
func (s subject) moved(t *testing.T, times float64) simulate.Outcome {
	return outcomeOf(t, fmt.Sprintf(s.format, s.rate*(1+times*s.share)))
}

// margins returns the subject's share as each kind of margin.
func (s subject) margins(t *testing.T) map[string]neyman.Margin {
	mean, _, _ := s.moved(t, 0).Moments()
	return map[string]neyman.Margin{"relative": {Relative: s.share}, "absolute": {Absolute: s.share * mean}}
}

func tolerating(m neyman.Margin, goal experiment.Goal) experiment.Metric {
	return experiment.Metric{Goal: goal, Margin: m.Absolute, RelativeMargin: m.Relative}
}

func plannedHorizon(t *testing.T, q plan.Question, control, treatment simulate.Outcome) int64 {
	t.Helper()
	m0, v0, rate := control.Moments()
	m1, v1, _ := treatment.Moments()
	q.Baseline, q.Effect, q.Daily, q.Alpha, q.Power, q.Runs = m0, m1-m0, 8000, alpha, power, 2
	if rate != m0 {
		q.SD, q.TreatmentSD = math.Sqrt(v0), math.Sqrt(v1)
	}
	p, err := plan.Make(t.Context(), q)
	testenv.OK(t, err)
	return p.Horizon
}

func horizonForMargins(t *testing.T, o simulate.Outcome, margin neyman.Margin, goal experiment.Goal, margins int) int64 {
	return plannedHorizon(t, plan.Question{Aim: experiment.NoHarm, Margin: margin, Margins: margins, Goal: goal}, o, o)
}

// readOnce returns the units that a 50/50 test needs to find a difference, so that all of some such tests succeed with the planned power.
func readOnce(difference, variances float64, tests int) float64 {
	z := distuv.UnitNormal.Quantile(1-alpha/2) + distuv.UnitNormal.Quantile(math.Pow(power, 1/float64(tests)))
	return 2 * variances * z * z / (difference * difference)
}

// atMost checks a mean. The short form of a test allows for its Monte Carlo error, and the long form must meet the target outright.
func atMost(t *testing.T, what string, all ends, most float64, of func(end) float64) float64 {
	t.Helper()
	mean, se := all.mean(of)
	if t.Logf("%s: %.3f ± %.3f", what, mean, se); mean-float64(testenv.Runs(3, 0))*se > most {
		t.Errorf("%s is above %v", what, most)
	}
	return mean
}

func hasThePlannedPower(t *testing.T, all ends) {
	t.Helper()
	if t.Logf("shipped: %.4f", all.share(report.Ship)); all.share(report.Ship) < power-noise(power, len(all)) {
		t.Error("too few runs shipped")
	}
}

func TestAHarmlessChangeShipsFromFewerUnitsThanATestThatIsReadOnce(t *testing.T) {
	forEachSubject(t, func(t *testing.T, sub subject) {
		same := sub.moved(t, 0)
		mean, variance, _ := same.Moments()
		for kind, margin := range sub.margins(t) {
			for margins, most := range map[int]float64{1: 0.82, 3: 0.9} {
				s := scene{spec: experiment.Spec{Aim: experiment.NoHarm, Horizon: horizonForMargins(t, same, margin, experiment.Increase, margins)}}
				for range margins {
					s = s.with(tolerating(margin, experiment.Increase), same, same)
				}
				// A relative margin is tested against that share less of control's mean, which is less noisy too.
				once := readOnce(margin.Size(mean), variance*(1+(1-margin.Relative)*(1-margin.Relative)), margins)
				t.Logf("%d %s margins: the horizon is %.3f times a test that is read once", margins, kind, float64(s.spec.Horizon)/once)
				all := s.ends(t, testenv.Runs(20, 2000))
				hasThePlannedPower(t, all)
				atMost(t, "units", all, most, func(e end) float64 { return float64(e.units) / once })
			}
		}
	})
}

func TestHarmAsLargeAsAMarginIsSeldomShipped(t *testing.T) {
	forEachSubject(t, func(t *testing.T, sub subject) {
		for kind, margin := range sub.margins(t) {
			for goal, harm := range map[experiment.Goal]float64{experiment.Increase: -1, experiment.Decrease: 1} {
				s := scene{spec: experiment.Spec{Aim: experiment.NoHarm, Horizon: horizonForMargins(t, sub.moved(t, 0), margin, goal, 1)}}
				t.Logf("%s, goal %s:", kind, goal)
				shipsAtMost(t, s.with(tolerating(margin, goal), sub.moved(t, 0), sub.moved(t, harm)).ends(t, testenv.Runs(20, 4000)), alpha/2)
			}
		}
	})
}

// The arms then differ so much in spread that the estimate is skewed even at an even split.
func TestHarmAsLargeAsAWideMarginIsSeldomShipped(t *testing.T) {
	for _, sub := range []subject{{"half as many errors again", "%v", 0.01, 0.5}, {"twice the errors", "%v", 0.005, 1}, {"thrice the crashes", "%v", 0.001, 2}} {
		for kind, margin := range sub.margins(t) {
			s := scene{spec: experiment.Spec{Aim: experiment.NoHarm, Horizon: horizonForMargins(t, sub.moved(t, 0), margin, experiment.Decrease, 1)}}
			t.Logf("%s, %s:", sub.name, kind)
			shipsAtMost(t, s.with(tolerating(margin, experiment.Decrease), sub.moved(t, 0), sub.moved(t, 1)).ends(t, testenv.Runs(20, 4000)), alpha/2)
		}
	}
}

func (s scene) stops(t *testing.T, runs int) []*report.Harm {
	all, err := simulate.Repeat(t.Context(), runs, 26, nil, func(source *rand.PCG) *report.Harm { return s.stop(rand.New(source)) })
	testenv.OK(t, err)
	return all
}

func TestHarmOfHalfAGuardrailsMarginSeldomStopsARun(t *testing.T) {
	forEachSubject(t, func(t *testing.T, sub subject) {
		for kind, margin := range sub.margins(t) {
			// With no horizon and twice the units, the guardrail has the longest to err.
			guardrail := tolerating(margin, experiment.Decrease)
			guardrail.Guardrail = true
			s := scene{spec: experiment.Spec{Aim: experiment.NoHarm}, units: 2 * horizonForMargins(t, sub.moved(t, 0), margin, experiment.Decrease, 1)}
			all := s.with(guardrail, sub.moved(t, 0), sub.moved(t, 0.5)).stops(t, testenv.Runs(4, 2000))
			stopped, _ := simulate.Share(all, func(h *report.Harm) bool { return h != nil })
			if t.Logf("%s: %.4f were stopped", kind, stopped); stopped > 0.01 {
				t.Errorf("%s: too many runs were stopped", kind)
			}
		}
	})
}

func TestAGuardrailWithAMarginIsStillQuickOnRareHarm(t *testing.T) {
	for _, margin := range []neyman.Margin{{Absolute: 0.002}, {Relative: 0.5}} {
		guardrail := tolerating(margin, experiment.Decrease)
		guardrail.Guardrail = true
		s := scene{spec: experiment.Spec{Aim: experiment.Gain}, units: 8000}.with(experiment.Metric{}, simulate.Bernoulli(0.05), simulate.Bernoulli(0.05))
		all := s.with(guardrail, simulate.Bernoulli(0.001), simulate.Bernoulli(0.05)).stops(t, testenv.Runs(20, 2000))
		if slices.Contains(all, nil) {
			t.Fatalf("%+v: a run was not stopped", margin)
		}
		crashed, _ := simulate.Mean(all, func(h *report.Harm) float64 { return float64(h.Treatment.NonZero) })
		if t.Logf("%+v: stopped after %.1f treated units had crashed", margin, crashed); crashed >= 30 {
			t.Error("that is too many")
		}
	}
}

func TestAGainIsFoundOrGivenUpSoonAndIsNotOverstated(t *testing.T) {
	forEachSubject(t, func(t *testing.T, sub subject) {
		control := sub.moved(t, 0)
		m0, v0, _ := control.Moments()
		m1, v1, _ := sub.moved(t, 1).Moments()
		once, horizon := readOnce(m1-m0, v0+v1, 1), plannedHorizon(t, plan.Question{Aim: experiment.Gain}, control, sub.moved(t, 1))
		t.Logf("the horizon is %.3f times a test that is read once", float64(horizon)/once)
		for _, times := range []float64{0, 1, 2, 5} {
			all := scene{spec: experiment.Spec{Aim: experiment.Gain, Horizon: horizon}}.with(experiment.Metric{}, control, sub.moved(t, times)).ends(t, testenv.Runs(30, 2000))
			units, ratio := func(e end) float64 { return float64(e.units) / once }, func(e end) float64 { return e.estimate / (times * (m1 - m0)) }
			shipped := slices.DeleteFunc(slices.Clone(all), func(e end) bool { return e.action != report.Ship })
			switch times {
			case 0:
				shipsAtMost(t, all, alpha/2)
				atMost(t, "units with no effect", all, 0.55, units)
			case 1:
				hasThePlannedPower(t, all)
				atMost(t, "units with the planned effect", all, 0.8, units)
				atMost(t, "its estimate over the truth", shipped, 1.2, ratio)
			default:
				atMost(t, fmt.Sprintf("the estimate of %v times that effect", times), shipped, 1.15, ratio)
				atMost(t, "its shortfall", shipped, 0.15, func(e end) float64 { return 1 - ratio(e) })
			}
		}
	})
}
