package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// sixMetrics has a ratio and its two parts, which take the flag's own event, and three metrics that take others.
func sixMetrics(flag string) []experiment.Metric {
	const week = experiment.Duration(7 * 24 * time.Hour)
	return []experiment.Metric{
		{Name: "signup", Event: "signup", Kind: experiment.Binary, Window: week},
		{Name: "revenue", Event: flag, Kind: experiment.Sum, Max: 100_000, Window: week},
		{Name: "orders", Event: flag, Kind: experiment.Count, Max: 1000, Window: week},
		{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		{Name: "errors", Event: "error", Kind: experiment.Binary, Window: week},
		{Name: "clicks", Event: "click", Kind: experiment.Count, Max: 50, Window: week},
	}
}

const (
	// So many units make about 430 stages, so that the events of a batch share few rows.
	shoppers     = 100_000
	eventsARound = 100 * callers
)

// shop returns a rig whose units are enrolled, and a function that tracks an order, in cents, for one of them at random.
func shop(b *testing.B, s setup) (r *rig, order func()) {
	s.url, s.metrics = testenv.RealRedis(b).URL, sixMetrics
	r = startRig(b, s)
	together(100, shoppers/100, func() { r.enrol() })
	testenv.OK(b, r.check())
	return r, func() {
		user := openfeature.NewEvaluationContext(userID(1+rand.Int64N(shoppers)), nil)
		r.wrapped.Track(r.ctx, r.flag, user, openfeature.NewTrackingEventDetails(float64(1+rand.IntN(20_000))/100))
	}
}

// cpuEach measures all that Redis spends, in nanoseconds a call, until the calls' writes have reached it.
func (r *rig) cpuEach(callers, n int, call func()) side {
	return func() (float64, error) {
		before, unread := r.redisSeconds()
		together(callers, n, call)
		unsettled := r.settle()
		after, err := r.redisSeconds()
		return 1e9 * (after - before) / float64(callers*n), errors.Join(unread, unsettled, err)
	}
}

const release = "2054cbe"

func BenchmarkEvents(b *testing.B) {
	ours, order := shop(b, setup{})
	theirs, theirOrder := shop(b, setup{pluginPath: pluginOf(b, release)})
	printer(b)(compare(Result{Measure: "Redis's CPU an event", Beside: "the plugin of " + release, Unit: "ns"}, rounds,
		ours.cpuEach(1, eventsARound, order), theirs.cpuEach(1, eventsARound, theirOrder)))
	direct := &sticky{rig: ours, client: ours.redis}
	printer(b)(compare(Result{Measure: "events, 256 callers", Beside: "one HSETNX each", Unit: "/s"}, rounds,
		func() (float64, error) { return perSecond(callers, eventsARound/callers, order, ours.settle) },
		func() (float64, error) { return perSecond(callers, 100, direct.enrol, direct.err) }))

	// An event that was dropped would have cost nothing.
	for r, sent := range map[*rig]int64{ours: 2 * (rounds + 1) * eventsARound, theirs: (rounds + 1) * eventsARound} {
		if tally, err := r.store.Tally(r.ctx, r.flag, 0); err != nil || tally.Counters.Events != sent {
			b.Errorf("%d of %d events counted: %v", tally.Counters.Events, sent, err)
		}
	}
}

func BenchmarkEnrolmentBesideTheLastRelease(b *testing.B) {
	released := pluginOf(b, release)
	for _, assignment := range []experiment.Assignment{"", experiment.Local} {
		ours := startRig(b, setup{url: testenv.RealRedis(b).URL, assignment: assignment})
		theirs := startRig(b, setup{url: testenv.RealRedis(b).URL, assignment: assignment, pluginPath: released})
		for _, crowd := range []struct{ callers, each int }{{1, 1000}, {callers, 100}} {
			measure := fmt.Sprintf("Redis's CPU a new unit, assignment %q, %d calling", assignment, crowd.callers)
			printer(b)(compare(Result{Measure: measure, Beside: "the plugin of " + release, Unit: "ns"}, rounds,
				ours.cpuEach(crowd.callers, crowd.each, func() { ours.enrol() }), theirs.cpuEach(crowd.callers, crowd.each, func() { theirs.enrol() })))
		}
		testenv.OK(b, errors.Join(ours.check(), theirs.check()))
	}
}
