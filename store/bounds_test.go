package store_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const day = 24 * time.Hour

func TestIdleWritersAreDropped(t *testing.T) {
	t.Parallel()
	server := testenv.RealRedis(t)
	url, shift := server.WithClock()
	w, raw := create(t, url, spec()), testenv.RedisClient(t, server.URL)
	for i := range 1500 {
		testenv.Do[any](t, raw, "HSET", key("1:writers"), fmt.Sprint("released", i), 7)
	}
	// For two years, a thousand processes in 50 days each write once and crash.
	for i := range 14_600 / testenv.Runs(4, 1) {
		if i%20 == 0 {
			shift(time.Duration(i/20) * day)
		}
		w.name, w.sequence = fmt.Sprint("process", i), 0
		w.send(w.batch(nil))
	}
	if n := raw.HLen(t.Context(), key("1:writers")).Val(); n > 1050 {
		t.Errorf("%d writers", n)
	}
	for i := 14_600/testenv.Runs(4, 1) - 30*20; i < 14_600/testenv.Runs(4, 1); i++ {
		equal(t, "a writer of the last 30 days is kept", raw.HExists(t.Context(), key("1:writers"), fmt.Sprint("process", i)).Val(), true)
	}
}

func TestWritersAreKeptUnderTheFirstACL(t *testing.T) {
	t.Parallel()
	server := testenv.RealRedis(t)
	for _, lacking := range []string{"-hdel", "-hrandfield"} {
		raw := testenv.RedisClient(t, server.URL)
		testenv.Do(t, raw, "FLUSHALL")
		w := create(t, server.Grant("app", append(testenv.ACL(t, "clipsmt-plugin"), lacking)...), spec())
		for i := range 1100 {
			testenv.Do[any](t, raw, "HSET", key("1:writers"), i, "7.000001")
		}
		testenv.OK(t, w.st.CheckPermissions(t.Context(), flag))
		equal(t, "enrolled", w.enrol("u").Enrolled, true)
		equal(t, "writers", raw.HLen(t.Context(), key("1:writers")).Val(), 1101)
	}
}

// strangers tracks an event for each of a range of units that are not enrolled.
func (w *writer) strangers(from, to int, at time.Time, prompt bool) {
	for from < to {
		var list ops.List
		for end := min(from+ops.MaxPerList, to); from < end; from++ {
			list = list.Track(ops.Event{Key: w.unit(fmt.Sprint("s", from)).Key, Metrics: allMetrics, Value: 1}, at)
		}
		b := w.batch(list)
		b.Runs, b.Prompt = 500, prompt // so there is room for 400, or 4,000 from a backlog
		w.send(b)
	}
}

func TestTheLatestEventsAreHeldWithinALimit(t *testing.T) {
	for name, c := range map[string]struct {
		age    time.Duration
		prompt bool
		limit  int
	}{
		"as they happen":      {-time.Hour, false, 400},
		"from a busy host":    {5 * time.Second, true, 400},
		"after a fault, more": {5 * time.Second, false, 4000},
	} {
		t.Run(name, func(t *testing.T) {
			url := testenv.RealRedis(t).URL
			w, raw := create(t, url, spec()), testenv.RedisClient(t, url)
			w.backdate(url)
			const events = 10_000
			w.strangers(0, events, time.Now().Add(-c.age), c.prompt)
			var held int
			for _, name := range raw.Keys(t.Context(), "*:held:*").Val() {
				held += int(raw.HLen(t.Context(), name).Val())
				equal(t, name+" expires", raw.PTTL(t.Context(), name).Val() > 0, true)
			}
			if held > c.limit || held < c.limit/2 {
				t.Errorf("%d events are held, want up to %d", held, c.limit)
			}
			for _, i := range []int{0, events - c.limit/2, events - 1} {
				w.enrolLate(fmt.Sprint("s", i), 0, time.Now().Add(-time.Minute))
			}
			equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2, UnknownUnit: events - 2})

			must(w.st.Forget(t.Context(), flag, fmt.Sprint("s", events-2)))(t)
			w.enrolLate(fmt.Sprint("s", events-2), 0, time.Now().Add(-time.Minute))
			equal(t, "events, after one of a unit that was forgotten", w.tally().Counters.Events, 2)
			must(w.st.Stop(t.Context(), flag, experiment.ServeFlag))(t)
			must(w.st.Prune(t.Context(), flag, 0))(t)
			equal(t, "held after a prune", strings.Contains(keysIn(t, url), ":held:"), false)
		})
	}
}

func TestEventsCountWhenTheClockStepsBack(t *testing.T) {
	url, shift := testenv.RealRedis(t).WithClock()
	w := create(t, url, spec())
	// write is one from a host that has caught up with the clock.
	write := func(clock time.Duration, list ops.List) {
		shift(clock)
		b := w.batch(list)
		b.ClockOffset = clock
		w.send(b)
	}
	enrolment := func(id string) ops.List { return ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id)}, time.Now()) }
	event := func(id string, age time.Duration) ops.List {
		return ops.List{}.Track(ops.Event{Key: w.unit(id).Key, Metrics: allMetrics}, time.Now().Add(-age))
	}
	write(time.Hour, enrolment("u"))
	write(time.Hour-time.Minute, event("u", 0))
	// This one was queued before the clock came round to the enrolment again.
	write(time.Hour+time.Second, event("u", 10*time.Second))
	equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2})

	write(time.Hour+time.Second, event("u", 10*time.Minute))
	write(2*time.Hour, enrolment("later"))
	write(2*time.Hour, event("later", 10*time.Second))
	equal(t, "counters, with two events that did come first", w.tally().Counters, experiment.Counters{Events: 2, BeforeEnrolment: 2})
}
