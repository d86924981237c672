//go:build unix

package faults

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// The arms' conversion rates move the allocation away from one half, so early
// units are at real risk of getting the other arm.
func TestReturningUnitsKeepTheirArmInAnOutage(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := durableRedis(t)
		createExperiment(t, spec, redis.URL)
		first := startHost(t, provider.Options{RedisURL: redis.URL})
		const callers = 16
		treated, controlRate := make([]bool, byForm(3000, 20_000)), byForm(0.1, 0.03)
		enrol := func(from, to int) {
			var load sync.WaitGroup
			for caller := range callers {
				load.Go(func() {
					r := rand.New(rand.NewPCG(uint64(2+from), uint64(caller)))
					for i := from + caller; i < to; i += callers {
						treated[i] = first.Evaluate(flag, fmt.Sprint(i)).Value
						if roll := r.Float64(); roll < controlRate || treated[i] && roll < 0.5 {
							first.Track("purchase", fmt.Sprint(i), 1)
						}
					}
				})
			}
			load.Wait()
		}
		early := 0
		if spec.Assignment == experiment.Local {
			// A move takes a second, which is longer than all the rest.
			for ; first.Report(flag).Allocation == 0.5 && early < len(treated); early += 10 {
				enrol(early, early+10)
				time.Sleep(50 * time.Millisecond)
			}
		}
		enrol(early, len(treated))
		before := first.Report(flag)
		if before.Allocation < 0.55 {
			t.Fatalf("the allocation stayed at %v, which makes keeping an arm too easy", before.Allocation)
		}

		second := startHost(t, provider.Options{RedisURL: redis.URL, Timeout: timeout})
		redis.Kill()
		var crossed int64
		for i, was := range treated {
			if second.Evaluate(flag, fmt.Sprint(i)).Value != was {
				crossed++
			}
		}
		kept := 100 * (1 - float64(crossed)/float64(len(treated)))
		if kept < 90 {
			t.Errorf("%.1f%% of returning units kept their arm, want 90%% or more", kept)
		}

		redis.Start()
		after := second.Report(flag)
		fallbacks := int64(len(treated)) - second.AnsweredLocally() // until its first write failed
		if after.Units != before.Units || after.Health.Crossed != crossed || after.Health.Fallback != fallbacks {
			t.Errorf("%+v became %+v, and %d crossed; health has %+v", before.Units, after.Units, crossed, after.Health.Counters)
		}
		if v, err := app.Store(t, redis.URL).Verify(t.Context(), flag, 0); err != nil || len(v.Differences) > 0 {
			t.Errorf("verify: %+v, %v", v, err)
		}
		t.Logf("%.1f%% kept their arm", kept)
		table.note("Full outage, %s: %.1f%% of %d uncached returning units kept their arm, with the allocation at %.2f.", spec.Assignment, kept, len(treated), before.Allocation)
	})
}

func TestStartingWhileRedisIsDown(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := durableRedis(t)
		createExperiment(t, spec, redis.URL)
		first := startHost(t, provider.Options{RedisURL: redis.URL})
		for i := range 8 {
			first.Evaluate(flag, fmt.Sprint(i))
		}
		testenv.OK(t, first.Shutdown())
		redis.Kill()

		start := func() *app.App {
			a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: redis.URL, QueueLimit: 5, ShutdownTimeout: time.Second})
			for i := range 8 {
				if d := a.Evaluate(flag, fmt.Sprint(i)); !d.Value || d.Variant != "on" {
					t.Errorf("got %+v, want the flag's own answer", d)
				}
				a.Track("purchase", fmt.Sprint(i), 2)
			}
			if a.Provider.Err() == nil || !strings.Contains(a.Log(), "events are dropped") {
				t.Error("the outage and its drops went unreported")
			}
			return a
		}
		var loss *provider.LossError
		if err := start().Provider.ShutdownWithContext(t.Context()); !errors.As(err, &loss) || loss.Lost != 8 {
			t.Errorf("shutting down before Redis ever answered gave %v, want a loss of 8", err)
		}

		joining := start()
		redis.Start()
		if err := joining.Provider.Flush(t.Context()); !errors.As(err, &loss) || loss.Lost != 3 {
			t.Errorf("Flush gave %v, want a loss of 3", err)
		}
		if d := joining.Evaluate(flag, "new"); d.Variant != experiment.Control.String() && d.Variant != experiment.Treatment.String() {
			t.Errorf("got %+v after joining, want an arm", d)
		}
		if r := joining.Report(flag); r.Units.Total() != 9 || r.Health.Events != 5 || r.Health.Dropped != 3 {
			t.Errorf("got %+v and %+v, want 9 units, 5 events and 3 dropped", r.Units, r.Health.Counters)
		}
	})
}
