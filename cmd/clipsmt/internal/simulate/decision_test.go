package simulate_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

const alpha, power = 0.05, 0.8

// A planned experiment has plan's horizon, and the size of a test that is read once.
type planned struct {
	arms    simulate.Segment
	effect  float64
	horizon int64
	once    float64
}

func planFor(t *testing.T, control, treatment string) (p planned) {
	t.Helper()
	var err error
	p.arms.Control, err = simulate.ParseOutcome(control)
	testenv.OK(t, err)
	p.arms.Treatment, err = simulate.ParseOutcome(treatment)
	testenv.OK(t, err)
	m0, v0, rate := p.arms.Control.Moments()
	m1, v1, _ := p.arms.Treatment.Moments()
	q := plan.Question{Baseline: m0, Effect: m1 - m0, Daily: 1000, Alpha: alpha, Power: power, Runs: testenv.Runs(10, 1000), Seed: 1}
	if rate != m0 {
		q.SD, q.TreatmentSD = math.Sqrt(v0), math.Sqrt(v1)
	}
	answer, err := plan.Make(t.Context(), q)
	testenv.OK(t, err)
	const z = 1.959964 + 0.841621
	p.effect, p.horizon, p.once = q.Effect, answer.Horizon, 2*(v0+v1)*z*z/(q.Effect*q.Effect)
	return p
}

func (p planned) config(arms simulate.Segment, delay int64) simulate.Config {
	return simulate.Config{
		Segments: []simulate.Segment{arms}, Horizon: p.horizon, Units: simulate.PastHorizon(p.horizon), LookEvery: p.horizon,
		Delay: delay, Runs: testenv.Runs(60, 2000), Seed: 2,
	}
}

func run(t *testing.T, c simulate.Config) simulate.Result {
	t.Helper()
	r, err := simulate.Run(t.Context(), c, nil)
	testenv.OK(t, err)
	return r
}

// noise returns three Monte Carlo errors of a share.
func noise(share float64, runs int) float64 { return 3 * math.Sqrt(share*(1-share)/float64(runs)) }

// shippedDespiteHarm returns the share of runs that ship when the planned outcome
// is a second metric, and is worse by just its margin. The first is plainly better.
func (p planned) shippedDespiteHarm(t *testing.T, delay int64) float64 {
	c := p.config(simulate.Segment{Control: p.arms.Treatment, Treatment: p.arms.Control}, delay)
	actions, err := simulate.Repeat(t.Context(), c.Runs, c.Seed, nil, func(source *rand.PCG) report.Action {
		tally, rng := simulate.Tally(t.Context(), c, source), rand.New(source)
		second := tally.Run.Spec.Metrics[0]
		second.Margin = p.effect
		tally.Run.Spec.Metrics = []experiment.Metric{{Name: "first", Kind: experiment.Binary, Goal: experiment.Increase, Window: second.Window}, second}
		for i, stage := range tally.Stages {
			units := stage.Metrics[0]
			first := neyman.Arms{Control: simulate.Bernoulli(0.2).Draw(rng, units.Control.N), Treatment: simulate.Bernoulli(0.6).Draw(rng, units.Treatment.N)}
			tally.Stages[i].Metrics = []neyman.Arms{first, units}
		}
		return report.Action(report.Build(tally).Decision.First.Action)
	})
	testenv.OK(t, err)
	if slices.ContainsFunc(actions, func(a report.Action) bool { return a != report.Ship && a != report.Review }) {
		t.Errorf("the actions are %v", actions)
	}
	share, _ := simulate.Share(actions, func(a report.Action) bool { return a == report.Ship })
	return float64(share)
}

func TestAHorizonDecidesFromFewerUnitsThanATestThatIsReadOnce(t *testing.T) {
	for _, c := range []struct{ name, control, treatment string }{
		{"a rare rate", "0.5%", "0.6%"},
		{"a common rate", "30%", "31.5%"},
		{"skewed revenue", "lognormal:rate=0.05,median=20,sigma=1.5,max=2000", "lognormal:rate=0.06,median=20,sigma=1.5,max=2000"},
	} {
		p := planFor(t, c.control, c.treatment)
		for _, delay := range []int64{0, p.horizon / 5} {
			null := p.config(simulate.Segment{Control: p.arms.Control, Treatment: p.arms.Control}, delay)
			null.Units = 3 * p.horizon
			with, without, harmful := run(t, p.config(p.arms, delay)), run(t, null), p.shippedDespiteHarm(t, delay)
			size := float64(p.horizon) / p.once
			t.Logf("%s, delay %d: horizon %d (%.3f); mean %.3f with the effect and %.3f with none; ship %.3f, %.4f with none and %.4f despite harm",
				c.name, delay, p.horizon, size, float64(with.Decisions.MeanUnits)/p.once, float64(without.Decisions.MeanUnits)/p.once,
				with.Decisions.Ship, without.Decisions.Ship, harmful)
			// The long form has the runs to meet the means outright.
			errors := simulate.Number(testenv.Runs(3, 0))
			for target, met := range map[string]bool{
				"horizon":              size <= 1.2,
				"mean with the effect": float64(with.Decisions.MeanUnits-errors*with.Error.Decisions.MeanUnits) <= 0.82*p.once,
				"mean with none":       float64(without.Decisions.MeanUnits-errors*without.Error.Decisions.MeanUnits) <= 0.68*p.once,
				"power":                math.Abs(float64(with.Decisions.Ship)-power) <= noise(power, with.Runs),
				"ship with none":       float64(without.Decisions.Ship) <= alpha/2+noise(alpha/2, with.Runs),
				"ship despite harm":    harmful <= alpha+noise(alpha, with.Runs),
				"all decided":          with.Decisions.Wait+without.Decisions.Wait == 0,
			} {
				if !met {
					t.Errorf("%s, delay %d: misses the target for %s", c.name, delay, target)
				}
			}
		}
	}
}

// A small control that lacks its rare outcomes makes the treatment look better.
func TestAnUnevenSplitShipsNoMoreOftenWithNoEffect(t *testing.T) {
	for _, text := range []string{"1%", "lognormal:rate=0.05,median=40,sigma=1,max=500", "lognormal:rate=0.05,median=20,sigma=1.5,max=2000"} {
		outcome, err := simulate.ParseOutcome(text)
		testenv.OK(t, err)
		r := run(t, simulate.Config{
			Segments: []simulate.Segment{{Control: outcome, Treatment: outcome}}, Design: simulate.Fixed, Allocation: 0.9,
			Horizon: 40000, Units: 40000, LookEvery: 40000, Runs: testenv.Runs(200, 10000), Seed: 4,
		})
		if t.Logf("%s: ship %.4f", text, r.Decisions.Ship); float64(r.Decisions.Ship) > alpha/2+noise(alpha/2, r.Runs) {
			t.Errorf("%s ships too often", text)
		}
	}
}

func TestAHorizonHoldsWithEachDesignCovariatesAndSegments(t *testing.T) {
	rates := func(control, treatment float64) simulate.Segment {
		return simulate.Segment{Control: simulate.Bernoulli(control), Treatment: simulate.Bernoulli(treatment)}
	}
	for name, edit := range map[string]func(c *simulate.Config){
		"paper":     func(c *simulate.Config) { c.Design = simulate.Paper },
		"fixed":     func(c *simulate.Config) { c.Design, c.Allocation = simulate.Fixed, 0.2 },
		"covariate": func(c *simulate.Config) { c.Covariate, c.Correlation = true, 0.7 },
		"segments":  func(c *simulate.Config) { c.Segments = append(c.Segments, c.Segments[0], rates(0.02, 0.02)) },
		"drift":     func(c *simulate.Config) { c.Drift, c.Delay = 2, 300 },
	} {
		var results [2]simulate.Result
		for i, treatment := range []float64{0.2, 0.35} {
			c := simulate.Config{Segments: []simulate.Segment{rates(0.2, treatment)}, Horizon: 3000, Units: 3200, LookEvery: 3000, Runs: testenv.Runs(60, 2000), Seed: 3}
			edit(&c)
			results[i] = run(t, c)
		}
		null, better := results[0], results[1]
		t.Logf("%s: with no effect, ship %.4f, revert %.4f and ever missed %.4f; with one, ship %.3f on %.0f units",
			name, null.Decisions.Ship, null.Decisions.Revert, null.EverMiss, better.Decisions.Ship, better.Decisions.MeanUnits)
		if float64(null.Decisions.Ship) > alpha/2+noise(alpha/2, null.Runs) || float64(null.EverMiss) > alpha+noise(alpha, null.Runs) ||
			better.Decisions.Ship < 0.95 || better.Decisions.MeanUnits > 1500 {
			t.Errorf("%s falls short", name)
		}
	}
}
