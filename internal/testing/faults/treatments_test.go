//go:build unix

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// A guardrail drops the arm harmful, and a person drops the arm unwanted.
const harmful, unwanted = experiment.Arm(2), experiment.Arm(3)

// A contest is a fleet whose run has four treatments.
type contest struct {
	*fleet
	salt string
	// doomed has the arms that may have been dropped, and gone those whose drop every host has heard of.
	doomed, gone atomic.Uint32
	// Callers hold resting for reading, so the load rests while it is locked.
	resting sync.RWMutex
}

func TestFourTreatmentsGoThroughTwoDropsAndFaults(t *testing.T) {
	// The cases take turns, since each has so many processes.
	for _, assignment := range []experiment.Assignment{experiment.ByRedis, experiment.Local} {
		t.Run(string(assignment), func(t *testing.T) { dropTwo(t, assignment) })
	}
}

func dropTwo(t *testing.T, assignment experiment.Assignment) {
	spec := app.PriceSpec(flag)
	// With a fixed allocation, only a drop could change what a unit sees.
	spec.Design, spec.Allocation, spec.Assignment = neyman.Fixed, 0.75, assignment
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	spec.NamedOverrides = map[string]string{"qa-2": "p12", "qa-3": "p13"}
	servers := startPair(t, true)
	f := idleFleet(t, spec, servers.url)
	for range 8 {
		f.hosts = append(f.hosts, startHostOf(t, app.Prices(flag), provider.Options{RedisURL: servers.url, Timeout: timeout}))
	}
	c := &contest{fleet: f}
	c.salt = c.awaitHead("the run is there", func(store.Head) bool { return true }).Run.Salt
	f.load(len(f.hosts), c.call)
	f.phase()

	// Plugins are killed as the harm begins, and again just as the guardrail has dropped the arm.
	c.doomed.Or(1 << harmful)
	c.killPlugins(f.hosts[:3])
	c.awaitHead("the guardrail drops its arm", func(head store.Head) bool { return head.Run.Dropped().Has(harmful) })
	c.killPlugins(f.hosts[3:6])
	c.awaitHosts(harmful)
	c.awaitClosing(harmful)

	// The failover loses the second drop. The load rests until the crash, so that every write must survive it.
	c.atRest(func() {
		f.flush()
		f.flush() // for the counters that the first one's receipts added to
		servers.awaitReplica()
		servers.link.Stop()
		c.doomed.Or(1 << unwanted)
		_, err := f.store.Drop(t.Context(), flag, "p13")
		testenv.OK(t, err)
		c.awaitHosts(unwanted)
		servers.kill()
	})
	killed := signal(syscall.SIGKILL, f.hosts[4:])
	servers.awaitPromotion()
	f.store = app.Store(t, servers.url)
	for h, pid := range killed {
		f.replace(h, pid)
	}
	c.awaitClosing(unwanted)

	const fault = "two drops, with killed plugins and a failover"
	f.finish(fault)
	table.note("%s, %s: %s", fault, assignment, c.check())
}

func (c *contest) killPlugins(hosts []*host) {
	for h, pid := range signal(syscall.SIGKILL, hosts) {
		c.replace(h, pid)
	}
}

func (c *contest) atRest(do func()) {
	c.resting.Lock()
	defer c.resting.Unlock()
	do()
}

// awaitHosts returns once every host has heard of an arm's drop.
func (c *contest) awaitHosts(arm experiment.Arm) {
	for _, h := range c.hosts {
		testenv.Eventually(c.t, "a host hears of the drop", func() bool { return h.Price(flag, fmt.Sprintf("qa-%d", arm)).Variant == "control" })
	}
	c.gone.Or(1 << arm)
}

// awaitClosing returns a phase after a dropped arm has stopped taking new units.
func (c *contest) awaitClosing(arm experiment.Arm) {
	c.awaitHead("a stage closes the dropped arm", func(head store.Head) bool { return head.Segments[0].Closed.Has(arm) })
	c.recover()
	c.phase()
}

// call is one caller: new units, returning units and events, on any host's units.
func (c *contest) call(ctx context.Context, h *host, caller uint64) {
	r, tick := rand.New(rand.NewPCG(4, caller)), time.NewTicker(pace)
	defer tick.Stop()
	for step := 0; step < maxSteps && ctx.Err() == nil; step++ {
		<-tick.C
		c.resting.RLock()
		switch u, roll := c.ledger.pick(r), r.IntN(10); {
		case u == nil || roll < 4:
			c.visit(h, &unit{id: fmt.Sprintf("u%d-%d", caller, step), home: h})
		case roll < 7:
			c.visit(h, u)
		default:
			c.ledger.purchase(u, h, 1+r.IntN(maxPrice))
		}
		c.resting.RUnlock()
	}
}

// firstArm returns the arm that a unit has if it enrols while no treatment is closed.
func (c *contest) firstArm(u *unit) experiment.Arm {
	return experiment.Identify(c.salt, u.id).ArmAmong(c.spec.Allocation, c.spec.TreatmentCount(), 0)
}

func (c *contest) visit(h *host, u *unit) {
	gone, began := experiment.ArmSet(c.gone.Load()), time.Now()
	d := h.Price(flag, u.id)
	arm, first, doomed := experiment.Arm(d.Value-10), c.firstArm(u), experiment.ArmSet(c.doomed.Load())
	if d.Reason != openfeature.SplitReason || d.Variant != c.spec.Variants()[arm].Name || gone.Has(arm) || arm != first && !doomed.Has(first) {
		c.t.Errorf("unit %s, whose first arm is %d, got %+v; the arms %05b were doomed, and %05b gone", u.id, first, d, doomed, gone)
	}
	if c.ledger.showed(u, arm, began); arm == harmful && doomed.Has(harmful) {
		c.ledger.crash(u, h)
	}
}

// check checks the drops and each unit's record, and says how many units saw more than one value.
//
// A host that is cut off does not know when a unit enrolled, nor whether a stage has since closed its pick.
// So it can give the wrong arm to a unit whose first pick was dropped. The audit has found each such unit in crossed.
func (c *contest) check() string {
	tally, err := c.store.Tally(c.t.Context(), flag, 0)
	testenv.OK(c.t, err)
	var drops []string
	for _, change := range tally.Audit {
		if change.Action == "drop" {
			drops = append(drops, change.Detail)
		}
	}
	run := tally.Run
	if len(drops) != 2 || len(run.Drops) != 2 || run.Drops[0].Harm == nil || !strings.HasPrefix(drops[1], "p13: Redis had lost this drop") {
		c.t.Errorf("the drops are %+v, and the audit trail has %q", run.Drops, drops)
	}
	stored := records(c.t, c.store, run)
	var inDropped, changed, wrongInDropped, moved, wrongInLive int
	for _, u := range c.ledger.units {
		arm, first := stored[experiment.Identify(c.salt, u.id).Key].Arm, c.firstArm(u)
		switch {
		case run.Dropped().Has(arm):
			inDropped++
			changed += min(u.answers[arm], u.answers[experiment.Control], 1)
			wrongInDropped += int(min(u.others(arm, experiment.Control), 1))
		case run.Dropped().Has(first):
			moved++
			wrongInLive += int(min(u.others(arm), 1))
		case arm != first:
			c.t.Errorf("unit %s was shown arm %d, and is recorded in arm %d", u.id, first, arm)
		}
	}
	said := fmt.Sprintf("Of %d units in a dropped arm, %d went from it to control, and %d saw another treatment in a fallback. "+
		"Of %d that picked a dropped arm and enrolled in a live one, %d saw another value in a fallback. The other %d units each saw one value.",
		inDropped, changed, wrongInDropped, moved, wrongInLive, len(c.ledger.units)-inDropped-moved)
	if c.t.Log(said); changed == 0 || moved == 0 {
		c.t.Error("the drops met too few units to show anything")
	}
	return said
}
