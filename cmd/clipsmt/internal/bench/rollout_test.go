package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	testapp "github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// rolloutSpec has a ramp with one long step, a margin on conversion, and a guardrail on errors.
func rolloutSpec(flag string, assignment experiment.Assignment, share float64) experiment.Spec {
	return experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true), Aim: experiment.NoHarm, Assignment: assignment,
		Ramp: &experiment.Ramp{Shares: []float64{share}, Every: experiment.Duration(24 * time.Hour)}, Auto: []experiment.AutoAction{experiment.AutoRevert},
		Metrics: []experiment.Metric{
			{Name: "conversion", Event: "purchase", Kind: experiment.Binary, RelativeMargin: 0.1},
			{Name: "errors", Event: "error", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true, Margin: 0.02},
		},
	}
}

// BenchmarkTimeToRevert measures from the first of a burst of bad events until the last of eight
// hosts serves control. The event that completes the evidence is later in the burst, and nothing is flushed.
func BenchmarkTimeToRevert(b *testing.B) {
	const flag, units = "checkout", 2000
	url := testenv.RealRedis(b).URL
	st, spec := testapp.Store(b, url), rolloutSpec(flag, experiment.Local, 1)
	_, err := st.Create(b.Context(), spec)
	testenv.OK(b, err)
	var hosts []*testapp.App
	for range 8 {
		hosts = append(hosts, testapp.Start(b, testapp.Flags(flag, true), provider.Options{RedisURL: url}))
	}
	for _, c := range []struct {
		by, event string
		// harmed says which arm gets the events.
		harmed bool
	}{{"a guardrail", "error", true}, {"auto", "purchase", false}} {
		var seconds []float64
		for round := range rounds {
			run, err := st.Restart(b.Context(), spec)
			testenv.OK(b, err)
			arms := map[bool][]string{}
			for i := range units {
				h, id := hosts[i%len(hosts)], fmt.Sprint("u", i)
				for h.Evaluate(flag, id).FlagMetadata[provider.RunKey] != int64(run.Number) {
					time.Sleep(10 * time.Millisecond)
				}
				treated := h.Evaluate(flag, id).Value
				if arms[treated] = append(arms[treated], id); len(arms[treated])%10 == 0 {
					h.Track("purchase", id, 0)
				}
			}
			// A trickle of new units keeps the report fresh, which is the worst case for the next one.
			trickle, stop := context.WithCancel(b.Context())
			var trickling sync.WaitGroup
			trickling.Go(func() {
				for i := 0; trickle.Err() == nil; i++ {
					hosts[i%len(hosts)].Evaluate(flag, fmt.Sprint("new", i))
					time.Sleep(20 * time.Millisecond)
				}
			})
			// Each round begins at another point between two reports.
			time.Sleep(time.Second + time.Duration(round)*time.Second/rounds)
			if !hosts[0].Evaluate(flag, arms[true][0]).Value {
				b.Fatal("the run stopped before it did harm")
			}
			began := time.Now()
			for i, id := range arms[c.harmed][:400] {
				hosts[i%len(hosts)].Track(c.event, id, 0)
			}
			for _, h := range hosts {
				testenv.Eventually(b, "a host serves control", func() bool { return !h.Evaluate(flag, arms[true][0]).Value })
			}
			seconds = append(seconds, time.Since(began).Seconds())
			stop()
			trickling.Wait()
		}
		fmt.Printf("reverted by %s: the last host served control after %.2f s at the median, and %.2f s at most\n", c.by, quantile(seconds, 0.5), slices.Max(seconds))
	}
}

// BenchmarkSampling compares Redis's CPU at a share of 1% with that at 100%, beyond what it spends while the host is idle.
// Each request is a new unit with one event.
func BenchmarkSampling(b *testing.B) {
	const spell = 3 * time.Second
	for _, assignment := range []experiment.Assignment{experiment.Local, experiment.ByRedis} {
		for _, rate := range []int{1000, 10_000, 30_000} {
			spending := func(share float64) side {
				r := startRig(b, setup{url: testenv.RealRedis(b).URL, edit: func(s *experiment.Spec) { *s = rolloutSpec(s.Flag, assignment, share) }})
				cpu := func(work func()) (float64, error) {
					before, unread := r.redisSeconds()
					work()
					after, err := r.redisSeconds()
					return after - before, errors.Join(unread, err)
				}
				const callers = 200
				request := func() {
					r.wrapped.Track(context.Background(), "purchase", r.enrol(), openfeature.TrackingEventDetails{})
				}
				return func() (float64, error) {
					idle, unread := cpu(func() { time.Sleep(spell) })
					var unsettled error
					busy, err := cpu(func() {
						var started atomic.Int64
						together(callers, 1, func() {
							// Callers that kept time with each other would share their batches more than real requests do.
							time.Sleep(time.Duration(started.Add(1)) * time.Second / time.Duration(rate))
							paced(r.ctx, rate*int(spell/time.Second)/callers, spell, request)
						})
						unsettled = r.settle()
					})
					return 1e6 * (busy - idle) / spell.Seconds(), errors.Join(unread, unsettled, err)
				}
			}
			measure := fmt.Sprintf("%s, %d requests a second: Redis's CPU at 1%%", assignment, rate)
			printer(b)(compare(Result{Measure: measure, Beside: "100%", Unit: "µs/s"}, 5, spending(0.01), spending(1)))
		}
	}
}
