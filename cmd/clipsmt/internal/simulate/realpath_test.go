package simulate_test

import (
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

func TestRealPathAgreesWithTheSimulator(t *testing.T) {
	const units, callers, control, treatment = 20000, 64, 0.031, 0.5
	live := runLive(t, units, callers, control, treatment)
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

// runLive sends units through an OpenFeature client, the provider, a plugin
// process and Redis.
func runLive(t *testing.T, units int64, callers int, control, treatment float64) report.Report {
	const flag = "new-checkout"
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: testenv.Redis(t), Experiments: []experiment.Spec{app.Spec(flag)}})
	var taken atomic.Int64
	var group sync.WaitGroup
	for caller := range callers {
		group.Go(func() {
			rng := rand.New(rand.NewPCG(1, uint64(caller)))
			for id := taken.Add(1); id <= units; id = taken.Add(1) {
				unit, rate := strconv.FormatInt(id, 10), control
				if a.Evaluate(flag, unit).Value {
					rate = treatment
				}
				if rng.Float64() < rate {
					a.Track("purchase", unit, 1)
				}
			}
		})
	}
	group.Wait()
	return a.Report(flag)
}
