package simulate_test

import (
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

const flag = "new-checkout"

// An event is tracked once delay more units have enrolled.
type event struct {
	name  string
	value float64
	delay int64
}

func chance(rng *rand.Rand, p float64, e event) []event {
	if rng.Float64() < p {
		return []event{e}
	}
	return nil
}

// traffic goes through an OpenFeature client, the provider, a plugin process and Redis.
type traffic struct {
	spec    experiment.Spec
	units   int64
	callers int
	seed    uint64
	// flushUntil makes each plan wait for a Flush up to so many units, so that the
	// allocation does not depend on the machine's speed.
	flushUntil int64
	events     func(rng *rand.Rand, unit int64, arm int) []event
}

// run returns the tally once every event is in, or the run has stopped.
func (tr traffic) run(t *testing.T) experiment.Tally {
	url := testenv.Redis(t)
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{tr.spec}})
	a.Flush()
	var mu sync.Mutex
	var enrolled int64
	due := map[int64][]func(){}
	// tick counts an enrolment, and returns the events that it makes due.
	tick := func(id string, events []event) []func() {
		mu.Lock()
		defer mu.Unlock()
		enrolled++
		for _, e := range events {
			due[enrolled+e.delay] = append(due[enrolled+e.delay], func() { a.Track(e.name, id, e.value) })
		}
		defer delete(due, enrolled)
		return due[enrolled]
	}
	var taken atomic.Int64
	var group sync.WaitGroup
	for caller := range tr.callers {
		group.Go(func() {
			rng := rand.New(rand.NewPCG(tr.seed+1, uint64(caller)))
			for unit := taken.Add(1) - 1; unit < tr.units; unit = taken.Add(1) - 1 {
				if unit < tr.flushUntil && unit%100 == 0 {
					a.Flush()
				}
				id, arm := strconv.FormatInt(unit, 10), 0
				d := a.Evaluate(flag, id)
				if d.Reason != openfeature.SplitReason {
					return
				}
				if d.Value {
					arm = 1
				}
				for _, track := range tick(id, tr.events(rng, unit, arm)) {
					track()
				}
			}
		})
	}
	group.Wait()
	for _, late := range due {
		for _, track := range late {
			track()
		}
	}
	a.Flush()
	testenv.OK(t, a.Shutdown())
	st, err := store.Open(url)
	testenv.OK(t, err)
	defer func() { _ = st.Close() }()
	tally, err := st.Tally(t.Context(), flag, 0)
	testenv.OK(t, err)
	return tally
}
