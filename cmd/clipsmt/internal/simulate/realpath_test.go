package simulate_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/report"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

func TestRealPathAgreesWithTheSimulator(t *testing.T) {
	const units, callers, control, treatment = 20000, 64, 0.031, 0.5
	live := report.Build(traffic{spec: app.Spec(flag), units: units, callers: callers, events: func(rng *rand.Rand, _ int64, arm int) []event {
		return chance(rng, [2]float64{control, treatment}[arm], event{"purchase", 1, 0})
	}}.run(t))
	m := live.Metrics[0]
	if live.Units.Total() != units || m.SE == nil {
		t.Fatalf("%d units enrolled; %s", live.Units.Total(), m.Reason)
	}

	want, err := simulate.Run(t.Context(), simulate.Config{
		Segments: []simulate.Segment{{Control: simulate.Bernoulli(control), Treatment: simulate.Bernoulli(treatment)}},
		Units:    units, LookEvery: units, Runs: 300, Seed: 1,
	}, nil)
	testenv.OK(t, err)

	// The live run's salt is random, so it is one more draw from the simulated
	// runs' spread. Five standard deviations still tell it from a 50/50 test,
	// which is 30 away in allocation and 10 in variance.
	agree := func(what string, got float64, mean, se simulate.Number) {
		sd := float64(se) * math.Sqrt(float64(want.Runs))
		t.Logf("%s: live %.4f, simulated %.4f with standard deviation %.4f", what, got, mean, sd)
		if math.Abs(got-float64(mean)) > 5*sd {
			t.Errorf("the %s disagrees", what)
		}
	}
	agree("last allocation", live.Allocation, want.Allocations[0], want.Error.Allocations[0])
	agree("scaled variance", units**m.SE**m.SE, want.ReportedVariance, want.Error.ReportedVariance)
	agree("effect", *m.ATE, want.Effect, want.Error.Bias)
}

// varianceRatio is that of a tally's allocations, given the arms' true variances.
func varianceRatio(t experiment.Tally, control, treatment float64) float64 {
	var sum, units float64
	for _, s := range t.Stages {
		n := float64(s.Metrics[0].Units())
		sum, units = sum+n*(control/(1-s.Allocation)+treatment/s.Allocation), units+n
	}
	return sum / units / (2 * (control + treatment))
}

func TestRealPathWithLateOutcomes(t *testing.T) {
	const units = 20000
	amounts := app.Spec(flag)
	amounts.Metrics = amounts.Metrics[2:]
	// The best allocation favours control, which it may do only if a lower rate is better.
	failures := app.Spec(flag)
	failures.Metrics[0].Goal = experiment.Decrease
	for _, c := range []struct {
		name      string
		spec      experiment.Spec
		variances [2]float64
		outcome   func(rng *rand.Rand, arm int) float64
	}{
		{"30±4 v 30±1", amounts, [2]float64{16, 1}, func(rng *rand.Rand, arm int) float64 { return 30 + [2]float64{4, 1}[arm]*rng.NormFloat64() }},
		{"50% v 95%", failures, [2]float64{0.25, 0.0475}, func(rng *rand.Rand, arm int) float64 {
			return float64(len(chance(rng, [2]float64{0.5, 0.95}[arm], event{})))
		}},
	} {
		best := math.Pow(math.Sqrt(c.variances[0])+math.Sqrt(c.variances[1]), 2) / (2 * (c.variances[0] + c.variances[1]))
		delays := []struct {
			most   int64
			random bool
		}{{200, false}, {200, true}, {2000, false}, {2000, true}, {5000, false}, {5000, true}, {10000, false}, {10000, true}}
		for _, delay := range delays[:testenv.Runs(1, len(delays))] {
			t.Run(fmt.Sprint(c.name, delay), func(t *testing.T) {
				tally := traffic{spec: c.spec, units: units, callers: 16, flushUntil: int64(testenv.Runs(units/4, 0)), events: func(rng *rand.Rand, _ int64, arm int) []event {
					e := event{"purchase", c.outcome(rng, arm), delay.most}
					if delay.random {
						e.delay = rng.Int64N(delay.most + 1)
					}
					return chance(rng, min(1, e.value), e)
				}}.run(t)
				ratio, limit := varianceRatio(tally, c.variances[0], c.variances[1]), 1.02
				if delay.most == units/100 {
					limit = 1.04 * best
				}
				t.Logf("variance ratio %.3f (reported %.3f); the best is %.3f", ratio, *report.Build(tally).Metrics[0].VarianceRatio, best)
				if ratio > limit {
					t.Errorf("that is above %.3f", limit)
				}
			})
		}
	}
}

// Users visit at rates that vary widely, and enrol at their first visit. Each
// then orders in proportion to that rate.
func TestRealPathWhenHeavyUsersEnrolFirst(t *testing.T) {
	type user struct{ firstVisit, rate float64 }
	users, source := make([]user, testenv.Runs(4000, 20000)), rand.New(rand.NewPCG(1, 1))
	for i := range users {
		rate := distuv.Gamma{Alpha: 0.7, Beta: 0.7, Src: source}.Rand()
		users[i] = user{source.ExpFloat64() / rate, rate}
	}
	slices.SortFunc(users, func(a, b user) int { return cmp.Compare(a.firstVisit, b.firstVisit) })
	spec := app.Spec(flag)
	spec.Metrics = spec.Metrics[1:2]
	m := report.Build(traffic{spec: spec, units: int64(len(users)), callers: 16, events: func(rng *rand.Rand, unit int64, _ int) (orders []event) {
		for range int(distuv.Poisson{Lambda: 2 * users[unit].rate, Src: rng}.Rand()) {
			orders = append(orders, event{"purchase", 1, rng.Int64N(200)})
		}
		return orders
	}}.run(t)).Metrics[0]
	t.Logf("variance ratio %.3f", *m.VarianceRatio)
	if *m.VarianceRatio > 0.85 || math.Abs(*m.ATE) > 5**m.SE {
		t.Errorf("that is above 0.85, or the effect %v ± %v is not 0", *m.ATE, *m.SE)
	}
}

// Units come one after another as fast as they can, and nothing is flushed, so
// this counts the time that the plugin takes to notice.
func TestRealPathGuardrail(t *testing.T) {
	if testenv.Runs(0, 1) == 0 {
		t.Skip("this measurement depends on the machine's speed, so it needs CLIPSMT_EVIDENCE=long")
	}
	for _, kind := range []experiment.Kind{experiment.Binary, experiment.Count} {
		for _, allocation := range []float64{0.05, 0.2, 0.5, 0} {
			t.Run(fmt.Sprint(kind, " at ", allocation), func(t *testing.T) {
				spec := app.Spec(flag)
				spec.Metrics = []experiment.Metric{{Name: "crashes", Event: "crash", Kind: kind, Goal: experiment.Decrease, Guardrail: true}}
				if kind == experiment.Count {
					spec.Metrics[0].Max = 20
				}
				if allocation > 0 {
					spec.Design, spec.Allocation = neyman.Fixed, allocation
				}
				harmUntilStopped(t, spec, func() {})
			})
		}
	}
}

// Events gather for up to 250 ms when no unit waits, so the harm grows with the traffic.
func TestRealPathGuardrailUnderLocalAssignment(t *testing.T) {
	if testenv.Runs(0, 1) == 0 {
		t.Skip("this measurement depends on the machine's speed, so it needs CLIPSMT_EVIDENCE=long")
	}
	spec := app.Spec(flag)
	spec.Assignment, spec.Design = experiment.Local, neyman.Fixed
	spec.Metrics = []experiment.Metric{{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true}}
	pace := time.NewTicker(time.Millisecond)
	defer pace.Stop()
	harmUntilStopped(t, spec, func() { <-pace.C })
}

func harmUntilStopped(t *testing.T, spec experiment.Spec, afterEachUnit func()) {
	const runs = 15
	var harmed int
	for seed := range uint64(runs) {
		tally := traffic{spec: spec, units: 20000, callers: 1, seed: seed, events: func(rng *rand.Rand, _ int64, arm int) []event {
			afterEachUnit()
			crashes := chance(rng, [2]float64{0.001, 0.05}[arm], event{name: "crash"})
			harmed += arm * len(crashes)
			return crashes
		}}.run(t)
		if tally.Run.StoppedBy == nil {
			t.Errorf("run %d was not stopped", seed)
		}
	}
	if t.Logf("%.1f treated units crashed on average", float64(harmed)/runs); harmed >= 20*runs {
		t.Error("that is too many")
	}
}
