package queue

import (
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A clock is what a queue has learnt of Redis's clock. It is nil until a plugin has told
// the offset, which older plugins never do, and it is replaced whole.
//
// Each batch keeps the offset from when it was filled. If it took the offset at its delivery
// instead, a step of this host's clock in between would date its events before their enrolments.
type clock struct {
	// offset is Redis's time minus this host's, as it was at learntAt.
	offset time.Duration
	// learntAt has a reading of the monotonic clock. wallAt is the same instant without one.
	learntAt, wallAt time.Time
	// fromReceipt says that the offset came with a receipt, and not with a catalog.
	fromReceipt bool
}

// offsetAt returns the offset at a time that this host has read. It allows for a step back of the
// wall clock, which has then moved less than the monotonic one. A step forward looks like a machine's
// sleep, so it is not allowed for. That matters little, since Redis dates nothing after its own time.
func (c *clock) offsetAt(t time.Time) time.Duration {
	return c.offset + max(0, t.Sub(c.learntAt)-t.Sub(c.wallAt))
}

// forBatch returns the clock of a batch that opens at some time, or nil if none is known.
func (c *clock) forBatch(openedAt time.Time) *wire.Clock {
	if c == nil {
		return nil
	}
	return &wire.Clock{OffsetMilli: c.offsetAt(openedAt).Milliseconds()}
}

// in returns a time as it must be written in a batch, whose offset may differ from the time's own.
func (c *clock) in(b *batch, t time.Time) time.Time {
	if b.clock == nil {
		return t
	}
	return t.Add(c.offsetAt(t) - time.Duration(b.clock.GetOffsetMilli())*time.Millisecond)
}

// catalogDelay is longer than a catalog takes from its first read to the host.
const catalogDelay = 5 * time.Second

// LearnClock takes note of the offset in a catalog, unless a receipt has just given one. The catalog may have
// been read before that receipt, and its rougher offset could date an event before the enrolment that it followed.
func (q *Queue) LearnClock(measured *wire.Clock) {
	if last := q.clock.Load(); measured != nil && (last == nil || !last.fromReceipt || time.Since(last.learntAt) > catalogDelay) {
		q.clock.CompareAndSwap(last, newClock(measured, false))
	}
}

func newClock(measured *wire.Clock, fromReceipt bool) *clock {
	now := time.Now()
	return &clock{time.Duration(measured.GetOffsetMilli()) * time.Millisecond, now, now.Round(0), fromReceipt}
}

// learnReceiptsClock takes note of the offset in a receipt, if it has one.
func (q *Queue) learnReceiptsClock(measured *wire.Clock) {
	if measured != nil {
		q.clock.Store(newClock(measured, true))
	}
}

// ClockOffset returns Redis's time minus this host's, as it was last measured, or else 0.
func (q *Queue) ClockOffset() time.Duration {
	if c := q.clock.Load(); c != nil {
		return c.offset
	}
	return 0
}
