package queue

import (
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A clock is what a queue knows of Redis's clock. Each batch keeps the offset that held
// when it was filled. If it took the one that holds when it is delivered, a step of this
// host's clock in between would date its events before their enrolments.
type clock struct {
	// offset is Redis's time minus this host's, as it was at learntAt.
	offset time.Duration
	// learntAt is zero until a plugin has told the offset, which older ones never do.
	learntAt time.Time
}

// offsetAt returns the offset that holds at a time which this host has read.
func (c clock) offsetAt(t time.Time) time.Duration {
	return c.offset + stepBack(t.Sub(c.learntAt), time.Duration(t.UnixNano()-c.learntAt.UnixNano()))
}

// stepBack returns how far the wall clock has stepped back, given how far it and the
// monotonic clock have moved. A step forward is left in, because it cannot be told from a
// machine's sleep. It does little harm, since Redis dates nothing after its own time.
func stepBack(monotonic, wall time.Duration) time.Duration { return max(0, monotonic-wall) }

// forBatch returns the clock of a batch that opens at some time, or nil if none is known.
func (c clock) forBatch(openedAt time.Time) *wire.Clock {
	if c.learntAt.IsZero() {
		return nil
	}
	return &wire.Clock{OffsetMilli: c.offsetAt(openedAt).Milliseconds()}
}

// in returns a time as it must be written in a batch, whose offset may differ from the time's own.
func (c clock) in(b *batch, t time.Time) time.Time {
	if b.clock == nil {
		return t
	}
	return t.Add(c.offsetAt(t) - time.Duration(b.clock.GetOffsetMilli())*time.Millisecond)
}

// LearnClock takes note of an offset that the plugin has just measured. It ignores nil.
func (q *Queue) LearnClock(measured *wire.Clock) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.clock.learn(measured)
}

func (c *clock) learn(measured *wire.Clock) {
	if measured != nil {
		*c = clock{time.Duration(measured.GetOffsetMilli()) * time.Millisecond, time.Now()}
	}
}

// ClockOffset returns Redis's time minus this host's, as it was last measured.
func (q *Queue) ClockOffset() time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.clock.offset
}
