package simulate_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func twoRates(control, treatment float64) []simulate.Segment {
	return []simulate.Segment{{Control: simulate.Bernoulli(control), Treatment: simulate.Bernoulli(treatment)}}
}

func TestNoHarmWithEachDesignCovariatesAndSegments(t *testing.T) {
	for name, edit := range map[string]func(c *simulate.Config){
		"centered":  func(*simulate.Config) {},
		"paper":     func(c *simulate.Config) { c.Design = simulate.Paper },
		"fixed":     func(c *simulate.Config) { c.Design, c.Allocation = simulate.Fixed, 0.3 },
		"covariate": func(c *simulate.Config) { c.Covariate, c.Correlation = true, 0.7 },
		"segments":  func(c *simulate.Config) { c.Segments = append(c.Segments, c.Segments[0]) },
	} {
		for _, horizon := range []int64{0, 3000} {
			decisions := func(treatment float64) *simulate.Decisions {
				c := simulate.Config{
					Segments: twoRates(0.3, treatment), Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.4},
					Horizon: horizon, Units: 3200, LookEvery: 3200, Runs: 20, Seed: 5,
				}
				edit(&c)
				return run(t, c).Decisions
			}
			if harmless, harmful := decisions(0.3), decisions(0.05); harmless.Ship < 0.95 || harmful.Ship > 0 || harmful.Revert+harmful.Review < 1 {
				t.Errorf("%s, horizon %d: %+v with no harm, and %+v with twice the margin", name, horizon, harmless, harmful)
			}
		}
	}
}

func TestAGuardrailAcceptsHarmWithinItsMargin(t *testing.T) {
	c := simulate.Config{Segments: twoRates(0.05, 0.15), Guardrail: true, Units: 3000, LookEvery: 3000, Runs: 20, Seed: 6}
	if r := run(t, c); r.Stopped < 1 || r.Decisions != nil {
		t.Errorf("with no margin %v stop, and the decisions are %+v", r.Stopped, r.Decisions)
	}
	c.Aim, c.Margin = experiment.NoHarm, neyman.Margin{Absolute: 0.2}
	if r := run(t, c); r.Stopped > 0 || r.Decisions.Ship < 1 {
		t.Errorf("within the margin %v stop, and the decisions are %+v", r.Stopped, r.Decisions)
	}
	c.Margin.Absolute = 0.01
	if r := run(t, c); r.Stopped < 1 || r.Decisions.Revert < 1 {
		t.Errorf("beyond the margin %v stop, and the decisions are %+v", r.Stopped, r.Decisions)
	}
}

func TestTheSimulatedAllocationFavoursNoWorseArm(t *testing.T) {
	for goal, want := range map[experiment.Goal][2]float64{"": {0.8, 0.2}, experiment.Increase: {0.8, 0.2}, experiment.Decrease: {0.5, 0.5}} {
		// The segments' effects cancel, and the arm that is higher has four times the spread.
		r := run(t, simulate.Config{Segments: append(twoRates(0.0159, 0.5), twoRates(0.5, 0.0159)...), Goal: goal, Units: 10000, LookEvery: 10000, Runs: 20, Seed: 7})
		for i, allocation := range r.Allocations {
			if math.Abs(float64(allocation)-want[i]) > 0.03 {
				t.Errorf("with the goal %q the allocations are %v, want %v", goal, r.Allocations, want)
			}
		}
		if math.Abs(float64(r.Bias)) > 4*float64(r.Error.Bias) {
			t.Errorf("with the goal %q the bias is %v ± %v", goal, r.Bias, r.Error.Bias)
		}
	}
}

// The dearer arm has seven times the spread, so the design alone would give it 88% of the units.
func TestRealPathFavoursNoWorseArm(t *testing.T) {
	const units = 2000
	for _, c := range []struct {
		name   string
		dearer int
		edit   func(*experiment.Spec)
		action report.Action
		want   float64
	}{
		{"a worse treatment", 1, func(*experiment.Spec) {}, report.Revert, 0.5},
		{"a worse control", 0, func(*experiment.Spec) {}, report.Ship, 0.5},
		{"a better treatment", 1, func(s *experiment.Spec) { s.Metrics[0].Goal = experiment.Increase }, report.Ship, 0.875},
		{"harm within the margin", 1, func(s *experiment.Spec) { s.Aim, s.Metrics[0].Margin = experiment.NoHarm, 30 }, report.Ship, 0.5},
		{"the spec's own bound", 1, func(s *experiment.Spec) { s.MinAllocation = 0.6 }, report.Revert, 0.6},
		{"local assignment", 1, func(s *experiment.Spec) { s.Assignment = experiment.Local }, report.Revert, 0.5},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			spec := app.Spec(flag)
			spec.Metrics = []experiment.Metric{{Name: "cost", Event: "cost", Kind: experiment.Sum, Max: 100, Goal: experiment.Decrease}}
			c.edit(&spec)
			tally := traffic{spec: spec, units: units, callers: 1, flushUntil: units, events: func(rng *rand.Rand, unit int64, arm int) []event {
				if spec.Assignment == experiment.Local && unit%700 == 699 {
					time.Sleep(3 * ops.Lease / 2) // the allocation cannot move until leases have ended
				}
				if arm == c.dearer {
					return []event{{"cost", 40 + 7*rng.NormFloat64(), 0}}
				}
				return []event{{"cost", 30 + rng.NormFloat64(), 0}}
			}}.run(t)
			r := report.Build(tally)
			if r.Decision.Action != c.action || math.Abs(r.Allocation-c.want) > 0.05 || c.want < 0.8 && r.Allocation != c.want {
				t.Errorf("the decision is %s and the allocation %v, want %s and %v", r.Decision.Action, r.Allocation, c.action, c.want)
			}
		})
	}
}

// While control has had no outcome, a warning spoils the result.
func TestOnlyAWarningThatLastsIsAReview(t *testing.T) {
	c := simulate.Config{Segments: twoRates(0.03, 0.5), Horizon: 1000, Units: 1040, Runs: 20, Seed: 1}
	if d := run(t, c).Decisions; d.Ship < 1 {
		t.Errorf("with a rare outcome in control: %+v", d)
	}
	c.Segments, c.Runs = twoRates(0, 0.5), 4
	if d := run(t, c).Decisions; d.Review < 1 {
		t.Errorf("with none: %+v", d)
	}
}
