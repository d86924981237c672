//go:build unix

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

const (
	rolloutHosts = 8
	fixedUsers   = 1500
)

var rolloutShares = []float64{0.1, 0.3, 0.6, 0.9}

// A rollout is a fleet whose run has a ramp.
type rollout struct {
	*fleet
	salt string
	// fixed says that all the users come in the first step, and no others later.
	fixed bool

	mu    sync.Mutex
	users []*unit
	// firstArm has when each unit first got an arm, and widest the greatest onset to which each host has given one.
	firstArm map[*unit]time.Time
	widest   map[*host]float64
	// behind counts the answers of a host that had not heard of a step, to a unit that another host had enrolled.
	behind int
}

func TestARolloutRunsItselfThroughFaults(t *testing.T) {
	// The cases take turns, since each has so many processes.
	for _, c := range []struct {
		assignment experiment.Assignment
		fixed      bool
	}{{experiment.ByRedis, true}, {experiment.Local, false}, {experiment.ByRedis, false}, {experiment.Local, true}}[:byForm(2, 4)] {
		t.Run(fmt.Sprintf("%s, fixed users %t", c.assignment, c.fixed), func(t *testing.T) { rollOut(t, c.assignment, c.fixed) })
	}
}

func rollOut(t *testing.T, assignment experiment.Assignment, fixed bool) {
	spec := app.Spec(flag)
	// With a fixed allocation a fallback is always right, so only the ramp could change a unit's arm.
	spec.Aim, spec.Design, spec.Assignment = experiment.NoHarm, neyman.Fixed, assignment
	spec.Ramp = &experiment.Ramp{Shares: rolloutShares, Every: experiment.Duration(byForm(2*time.Second, 30*time.Second))}
	spec.Metrics[0].Guardrail, spec.Metrics[0].Margin, spec.Metrics[1].Margin, spec.Metrics[2].Margin = true, 0.4, 20, 200
	servers := startPair(t, false)
	f := idleFleet(t, spec, servers.url, slices.Repeat([]provider.Options{{RedisURL: servers.url, Timeout: timeout}}, rolloutHosts)...)
	r := &rollout{fleet: f, fixed: fixed, firstArm: map[*unit]time.Time{}, widest: map[*host]float64{}}
	r.salt = r.await("the run is there", func(experiment.Run) bool { return true }).Salt
	for i := 0; fixed && i < fixedUsers; i++ {
		r.visit(f.hosts[i%rolloutHosts], r.newUser(), 0)
	}
	f.load(rolloutHosts, r.call)

	// Plugins are killed just as each step is announced, and the primary in the second step.
	var atRisk span
	for i, share := range rolloutShares {
		r.await(fmt.Sprint("the share is ", share), func(run experiment.Run) bool { return run.Step().Share >= share })
		for h, pid := range signal(syscall.SIGKILL, f.hosts[i:i+3]) {
			f.replace(h, pid)
		}
		if i == 1 {
			atRisk = servers.crash(f)
			servers.awaitPromotion()
			f.store = app.Store(t, servers.url)
		}
	}
	r.await("the ramp has ended", func(run experiment.Run) bool { return !run.Ramping() })
	testenv.Eventually(t, "the decision is ship", func() bool {
		head, err := f.store.Head(t.Context(), flag, 0)
		return err == nil && head.Action == "ship"
	})
	f.recover()
	f.stop()
	f.flush()
	m := f.ledger.audit(t, f.store, atRisk)
	if m.crossed != 0 {
		t.Errorf("%d answers gave a unit the other arm", m.crossed)
	}

	// Now that all is counted, every plugin finds at once that the run should ship.
	spec.Auto = []experiment.AutoAction{experiment.AutoShip}
	_, err := f.store.Update(t.Context(), spec)
	testenv.OK(t, err)
	signal(syscall.SIGKILL, f.hosts[:3])
	run := r.await("the run has stopped", func(run experiment.Run) bool { return run.State == experiment.Stopped })
	for _, h := range f.hosts {
		testenv.Eventually(t, "a host serves the treatment to everyone", func() bool {
			d := h.Evaluate(flag, "latecomer")
			return d.Value && d.Reason == openfeature.StaticReason
		})
		testenv.OK(t, h.Shutdown())
	}
	r.checkShares(run)
	r.checkEachHappenedOnce()
	fault := fmt.Sprintf("a ramp, with killed plugins and a failover; fixed users: %t", fixed)
	table.add(spec, fault, m)
	table.note("%s, %s: %d answers came from a host that had not yet heard of a step.", fault, assignment, r.behind)
}

func (r *rollout) await(what string, holds func(experiment.Run) bool) experiment.Run {
	r.t.Helper()
	return r.awaitHead(what, func(head store.Head) bool { return holds(head.Run) }).Run
}

func (r *rollout) newUser() *unit {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.users = append(r.users, &unit{id: fmt.Sprint("u", len(r.users))})
	return r.users[len(r.users)-1]
}

// call is one caller. Unless the users are fixed, half of its visitors are new.
func (r *rollout) call(ctx context.Context, h *host, caller uint64) {
	rng, tick := rand.New(rand.NewPCG(2, caller)), time.NewTicker(pace)
	defer tick.Stop()
	for step := 0; step < maxSteps && ctx.Err() == nil; step++ {
		<-tick.C
		var u *unit
		if !r.fixed && step%2 == 0 {
			u = r.newUser()
		} else {
			r.mu.Lock()
			u = r.users[rng.IntN(len(r.users))]
			r.mu.Unlock()
		}
		r.visit(h, u, 1+rng.IntN(maxPrice))
	}
}

// visit evaluates the flag. Half of all users then buy for some price, unless that is 0.
func (r *rollout) visit(h *host, u *unit, price int) {
	onset, began := experiment.Onset(r.salt, u.id), time.Now()
	d := h.Evaluate(flag, u.id)
	buys, hasArm := price > 0 && experiment.Identify("buys", u.id).Draw < 0.5, d.Reason == openfeature.SplitReason
	r.mu.Lock()
	defer r.mu.Unlock()
	switch first, enrolled := r.firstArm[u]; {
	case hasArm:
		if r.widest[h] = max(r.widest[h], onset); !enrolled {
			r.firstArm[u] = time.Now()
		}
		if r.ledger.evaluated(u, d.Value, began); buys {
			r.ledger.purchase(u, h, price)
		}
	case d.Value || onset <= r.widest[h] || onset < rolloutShares[0]:
		r.t.Errorf("unit %s, whose onset is %v, got %+v from a host that has admitted %v", u.id, onset, d, r.widest[h])
	case enrolled && first.Before(began):
		r.behind++
	case buys && onset >= slices.Max(rolloutShares):
		h.Track("purchase", u.id, float64(price)) // the audit would find this in Redis's counters
	}
}

// checkShares checks that no unit got an arm before its step began, and that each step brought in units.
func (r *rollout) checkShares(run experiment.Run) {
	steps, admitted := run.Course.Steps, make([]int, len(rolloutShares))
	for u, at := range r.firstArm {
		onset := experiment.Onset(r.salt, u.id)
		// A host's reading of Redis's clock is off by a millisecond or two.
		if i := slices.IndexFunc(steps, func(s experiment.Step) bool { return onset < s.Share }); i < 0 || at.Before(steps[i].At.Add(-5*time.Millisecond)) {
			r.t.Fatalf("unit %s, whose onset is %v, got an arm at %v; the steps are %+v", u.id, onset, at, steps)
		} else {
			admitted[i]++
		}
	}
	if slices.Contains(admitted, 0) {
		r.t.Errorf("the steps brought in %v units", admitted)
	}
}

func (r *rollout) checkEachHappenedOnce() {
	tally, err := r.store.Tally(r.t.Context(), flag, 0)
	testenv.OK(r.t, err)
	var changes, notices []string
	for _, c := range tally.Audit {
		what, _, _ := strings.Cut(c.Detail, ":")
		changes = append(changes, strings.TrimSpace(c.Action+" "+what))
	}
	log, _, err := r.store.Notices(r.t.Context(), flag, "")
	testenv.OK(r.t, err)
	for _, n := range log {
		if n.Type != notice.Warned {
			notices = append(notices, string(n.Type))
		}
	}
	if got, want := strings.Join(changes, ", "), "start, ramp to 30%, ramp to 60%, ramp to 90%, ramp ended, update auto, stop serving treatment"; got != want {
		r.t.Errorf("the audit trail has %s, want %s", got, want)
	}
	if got, want := strings.Join(notices, " "), "started ramped ramped ramped decided stopped"; got != want {
		r.t.Errorf("the notices are %s, want %s", got, want)
	}
	if tally.Counters.UnknownUnit > int64(r.ledger.events/10) || tally.Traffic[experiment.Sighting{Topic: experiment.SeenEventUnsampled, Name: "purchase"}] == 0 {
		r.t.Errorf("events of units outside the share should stay on their hosts, and be counted: %+v, %v", tally.Counters, tally.Traffic)
	}
}
