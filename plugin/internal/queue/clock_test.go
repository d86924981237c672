package queue

import (
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

func TestAnEventKeepsItsTimeInRedisWhenTheHostsClockStepsBack(t *testing.T) {
	const offset, later = 5 * time.Second, time.Minute
	learntAt := time.Now()
	for step, want := range map[time.Duration]time.Duration{0: offset, -time.Hour: offset + time.Hour, time.Hour: offset} {
		// A test cannot step the wall clock, so it moves the earlier reading the other way.
		c := &clock{offset, learntAt, learntAt.Round(0).Add(-step), true}
		at := learntAt.Add(later)
		// One batch opens after the step. The other opened before it, and has the old offset.
		for _, b := range []*batch{{clock: c.forBatch(at)}, {clock: (&clock{offset, at, at, true}).forBatch(at)}} {
			inRedis := c.in(b, at).Add(time.Duration(b.clock.GetOffsetMilli()) * time.Millisecond)
			if got := inRedis.Sub(at); got != want {
				t.Errorf("after a step of %v, in a batch with %v: Redis adds %v, want %v", step, b.clock, got, want)
			}
		}
	}
}

func TestALateCatalogDoesNotSetTheClockBack(t *testing.T) {
	var q Queue
	expect := func(when string, want time.Duration) {
		t.Helper()
		if got := q.ClockOffset(); got != want {
			t.Errorf("%s: the offset is %v, want %v", when, got, want)
		}
	}
	q.LearnClock(&wire.Clock{OffsetMilli: 800})
	q.LearnClock(&wire.Clock{OffsetMilli: 900})
	expect("before any receipt", 900*time.Millisecond)
	q.learnReceiptsClock(&wire.Clock{OffsetMilli: 1000})
	q.LearnClock(&wire.Clock{OffsetMilli: 900})
	expect("just after a receipt", time.Second)
	q.clock.Load().learntAt = time.Now().Add(-2 * catalogDelay)
	q.LearnClock(&wire.Clock{OffsetMilli: 900})
	expect("on an idle host", 900*time.Millisecond)
}
