package queue

import (
	"testing"
	"time"
)

func TestAnEventKeepsItsTimeInRedisWhenTheHostsClockStepsBack(t *testing.T) {
	const offset, later = 5 * time.Second, time.Minute
	learntAt := time.Now()
	for step, want := range map[time.Duration]time.Duration{0: offset, -time.Hour: offset + time.Hour, time.Hour: offset} {
		// A test cannot step the wall clock, so it moves the earlier reading the other way.
		c := &clock{offset, learntAt, learntAt.Round(0).Add(-step)}
		at := learntAt.Add(later)
		// One batch opens after the step. The other opened before it, and has the old offset.
		for _, b := range []*batch{{clock: c.forBatch(at)}, {clock: (&clock{offset, at, at}).forBatch(at)}} {
			inRedis := c.in(b, at).Add(time.Duration(b.clock.GetOffsetMilli()) * time.Millisecond)
			if got := inRedis.Sub(at); got != want {
				t.Errorf("after a step of %v, in a batch with %v: Redis adds %v, want %v", step, b.clock, got, want)
			}
		}
	}
}
