package simulate_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// A rolledOut is how a simulated rollout ended.
type rolledOut struct {
	end
	// steps counts those that it took, and late the hours for which they were held beyond their time.
	steps int
	late  float64
}

// rollOut runs a scene as a ramp of hourly steps, of which the first gets so many units. It looks as a plugin does at
// the least: whenever the guardrail, which is the last metric, has had a tenth more outcomes, and when a step is due.
func (s scene) rollOut(rng *rand.Rand, firstStep float64) (out rolledOut) {
	s.spec.Ramp = &experiment.Ramp{Shares: []float64{0.02, 0.1, 0.5, 1}, Every: experiment.Duration(time.Hour)}
	t := experiment.Tally{Run: experiment.Run{Spec: s.spec.WithDefaults(), State: experiment.Running, StartedAt: tallytest.Start}, At: tallytest.Start}
	t.Run.Course = &experiment.Course{Steps: []experiment.Step{t.Run.Step()}, BeganAt: t.At}
	var totals neyman.Arms
	var outcomes, checked int64
	for t.Run.Ramping() || totals.Units() < simulate.PastHorizon(s.spec.Horizon) {
		step, n := t.Run.Step(), neyman.StageSize(totals.Units())
		stage := s.stage(rng, n, t.Run.Spec.NeymanDesign().Next(totals))
		stage.OpenedAt, stage.LastAt = t.At, t.At.Add(time.Duration(float64(n)/firstStep*0.02/step.Share*float64(time.Hour)))
		t.At, t.Stages, outcomes = stage.LastAt, append(t.Stages, stage), outcomes+stage.Metrics[len(stage.Metrics)-1].Informative(false)
		if totals.Add(stage.Metrics[0]); outcomes <= checked+checked/10 && (!t.Run.Ramping() || t.At.Sub(step.At) < time.Hour) {
			continue
		}
		r := report.Build(t)
		if checked = outcomes; r.Decision.Action != report.Wait {
			break
		}
		switch {
		case r.Ramp.WaitingFor != report.ForHost:
			continue
		case r.Ramp.NextShare == nil:
			t.Run.Course.EndedAt = t.At
		default:
			t.Run.Course.Steps = append(t.Run.Course.Steps, experiment.Step{Share: *r.Ramp.NextShare, At: t.At, Units: totals.Units()})
		}
		out.late += t.At.Sub(*r.Ramp.NextAt).Hours()
	}
	d := report.Build(t).Decision
	if d.Action == report.Wait {
		t.At = t.At.Add(30 * day)
		d = report.Build(t).Decision
	}
	if out.steps, out.end = len(t.Run.Course.Steps), (end{action: d.Action, units: totals.Units()}); d.First != nil {
		out.action = report.Action(d.First.Action)
	}
	return out
}

func (s scene) rollOuts(t *testing.T, runs int, firstStep float64) []rolledOut {
	t.Helper()
	all, err := simulate.Repeat(t.Context(), runs, 26, nil, func(source *rand.PCG) rolledOut { return s.rollOut(rand.New(source), firstStep) })
	testenv.OK(t, err)
	return all
}

// guardedRollout has a subject with the horizon that plan gives for its margin, and errors with a margin of 0.2pp.
func guardedRollout(t *testing.T, sub subject, times, errors float64) scene {
	margin := neyman.Margin{Relative: sub.share}
	s := scene{spec: experiment.Spec{Aim: experiment.NoHarm, Horizon: horizonForMargins(t, sub.moved(t, 0), margin, experiment.Increase, 1)}}
	return s.with(tolerating(margin, experiment.Increase), sub.moved(t, 0), sub.moved(t, times)).
		with(experiment.Metric{Goal: experiment.Decrease, Guardrail: true, Margin: 0.002}, simulate.Bernoulli(0.001), simulate.Bernoulli(errors))
}

func TestARiseInErrorsEndsARolloutInItsFirstStep(t *testing.T) {
	all := guardedRollout(t, subject{"", "%v", 0.05, 0.1}, 0, 0.05).rollOuts(t, testenv.Runs(40, 2000), 2000)
	share, _ := simulate.Share(all, func(r rolledOut) bool { return r.action == report.Revert && r.steps == 1 && r.units <= 2000 })
	units, _ := simulate.Mean(all, func(r rolledOut) float64 { return float64(r.units) })
	if t.Logf("%.4f of %d runs ended in the first step, after %.0f units on average", share, len(all), units); share < 0.95 {
		t.Error("too few did")
	}
}

// With 100 units in its first step, a ramp ends well before the horizon. With 2,000 it mostly goes past it.
func TestAHarmlessRolloutShipsAndOneWithHarmAtTheMarginSeldomDoes(t *testing.T) {
	forEachSubject(t, func(t *testing.T, sub subject) {
		for _, firstStep := range []float64{100, 2000} {
			run := func(times float64) (all ends) {
				outs := guardedRollout(t, sub, times, 0.001).rollOuts(t, testenv.Runs(6, 2000), firstStep)
				late, _ := simulate.Mean(outs, func(r rolledOut) float64 { return r.late })
				t.Logf("%v units in the first step, and %v times the margin: steps were held for %.2f hours in all", firstStep, math.Abs(times), late)
				for _, r := range outs {
					all = append(all, r.end)
				}
				return all
			}
			hasThePlannedPower(t, run(0))
			shipsAtMost(t, run(-1), alpha/2)
		}
	})
}
