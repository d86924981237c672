//go:build unix

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

const (
	flag = "checkout"
	// timeout is the default.
	timeout                   = 100 * time.Millisecond
	fleetSize, callersPerHost = 3, 2
	// maxSteps bounds a caller whose test is stuck.
	maxSteps = 100_000
)

var (
	pace = byForm(10*time.Millisecond, 3*time.Millisecond)
	// A phase lasts this long, and for this many evaluations, however slow the machine.
	phaseTime        = byForm(500*time.Millisecond, 5*time.Second)
	phaseEvaluations = byForm(150, 3000)
)

type host struct {
	*app.App
	plugin *testenv.Plugin
}

// startHost returns once the host knows the experiment.
func startHost(t *testing.T, options provider.Options) *host {
	t.Helper()
	return startHostOf(t, app.Flags(flag, true), options)
}

func startHostOf(t *testing.T, existing openfeature.FeatureProvider, options provider.Options) *host {
	t.Helper()
	h := &host{plugin: testenv.NewPlugin(t)}
	options.PluginPath = h.plugin.Path
	h.App = app.Start(t, existing, options)
	h.Flush()
	return h
}

func (h *host) healthy() bool { return h.Provider.Err() == nil }

// createExperiment returns a store that has the experiment.
func createExperiment(t *testing.T, spec experiment.Spec, url string) *store.Store {
	t.Helper()
	st := app.Store(t, url)
	_, err := st.Create(t.Context(), spec)
	testenv.OK(t, err)
	return st
}

// A fleet is hosts under load, and the ledger of what they do.
type fleet struct {
	t      *testing.T
	spec   experiment.Spec
	url    string
	store  *store.Store
	hosts  []*host
	ledger ledger
	stop   func()
}

// startFleet returns once the load has run for a phase. The hosts reach the
// Redis at url by the URLs in via, each by its own, or else directly.
func startFleet(t *testing.T, spec experiment.Spec, url string, via ...string) *fleet {
	t.Helper()
	options := slices.Repeat([]provider.Options{{RedisURL: url, Timeout: timeout}}, fleetSize)
	for i := range via {
		options[i].RedisURL = via[i]
	}
	return startFleetWith(t, spec, url, options...)
}

// startFleetWith takes each host's options.
func startFleetWith(t *testing.T, spec experiment.Spec, url string, options ...provider.Options) *fleet {
	t.Helper()
	f := idleFleet(t, spec, url, options...)
	f.load(fleetSize*callersPerHost, f.call)
	f.phase()
	return f
}

// idleFleet starts a host for each of the options.
func idleFleet(t *testing.T, spec experiment.Spec, url string, options ...provider.Options) *fleet {
	t.Helper()
	f := &fleet{t: t, spec: spec, url: url, store: createExperiment(t, spec, url)}
	for _, o := range options {
		f.hosts = append(f.hosts, startHost(t, o))
	}
	return f
}

// load spreads so many callers over the hosts, until f.stop is called.
func (f *fleet) load(n int, call func(ctx context.Context, h *host, caller uint64)) {
	ctx, cancel := context.WithCancel(f.t.Context())
	var callers sync.WaitGroup
	for i := range n {
		callers.Go(func() { call(ctx, f.hosts[i%len(f.hosts)], uint64(i)) })
	}
	f.stop = func() {
		cancel()
		callers.Wait()
	}
	f.t.Cleanup(f.stop)
}

// call is one caller: new units, returning units and events, on any host's units.
func (f *fleet) call(ctx context.Context, h *host, caller uint64) {
	r := rand.New(rand.NewPCG(1, caller))
	tick := time.NewTicker(pace)
	defer tick.Stop()
	for step := range maxSteps {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		switch u, roll := f.ledger.pick(r), r.IntN(10); {
		case u == nil || roll < 4:
			f.evaluate(h, &unit{id: fmt.Sprintf("u%d-%d", caller, step), home: h})
		case roll < 5:
			f.evaluate(h, u)
		case u.treated || roll == 9: // the arms differ, so the allocation moves
			f.ledger.purchase(u, h, 1+r.IntN(maxPrice))
		}
	}
}

func (f *fleet) evaluate(h *host, u *unit) {
	began := time.Now()
	d := h.Evaluate(flag, u.id) // an error fails the test
	f.ledger.evaluated(u, d.Value, began)
	if d.Reason != openfeature.SplitReason {
		f.t.Errorf("unit %s got no arm: %+v", u.id, d)
	}
}

// phase lets the load run on, until units have also converted away from the
// host that enrolled them. Nearly all evaluations go to Redis, so without a
// breaker nearly all would wait out a fault. A busy machine delays only a few.
func (f *fleet) phase() {
	f.t.Helper()
	began := time.Now()
	before, abroadBefore := f.ledger.progress()
	var evaluations, waited int
	testenv.Eventually(f.t, "evaluations and events go on", func() bool {
		now, abroad := f.ledger.progress()
		evaluations, waited = now.evaluations-before.evaluations, now.waited-before.waited
		return time.Since(began) > phaseTime && evaluations >= phaseEvaluations && abroad-abroadBefore >= 20
	})
	if waited > evaluations/5 {
		f.t.Errorf("%d of %d evaluations waited out the timeout", waited, evaluations)
	}
}

// notice waits until each of the hosts says that something is wrong, in words that hold cause.
func (f *fleet) notice(cause string, hosts ...*host) {
	f.t.Helper()
	for _, h := range hosts {
		testenv.Eventually(f.t, fmt.Sprintf("a host reports a trouble with %q", cause), func() bool {
			err := h.Provider.Err()
			return err != nil && strings.Contains(err.Error(), cause)
		})
	}
}

// awaitHead reads the run until something holds of it.
func (f *fleet) awaitHead(what string, holds func(store.Head) bool) (head store.Head) {
	f.t.Helper()
	testenv.Eventually(f.t, what, func() bool {
		var err error
		head, err = f.store.Head(f.t.Context(), flag, 0)
		return err == nil && holds(head)
	})
	return head
}

func (f *fleet) flush() {
	f.t.Helper()
	for _, h := range f.hosts {
		h.Flush()
	}
}

func (f *fleet) recover() {
	f.t.Helper()
	for _, h := range f.hosts {
		testenv.Eventually(f.t, "a host recovers", h.healthy)
	}
}

// finish checks that the hosts recover under load, and that nothing was lost.
func (f *fleet) finish(fault string) {
	f.t.Helper()
	f.finishWith(fault, span{})
}

func (f *fleet) finishWith(fault string, atRisk span) {
	f.t.Helper()
	f.recover()
	f.phase()
	f.stop()
	for _, h := range f.hosts {
		h.Flush()
		testenv.OK(f.t, h.Shutdown())
		if strings.Contains(h.Log(), "plugin output") {
			f.t.Error("a plugin panicked, or raced")
		}
	}
	// A new store has no connection that the fault broke.
	m := f.ledger.audit(f.t, app.Store(f.t, f.url), atRisk)
	f.t.Logf("%+v", m)
	table.add(f.spec, fault, m)
}
