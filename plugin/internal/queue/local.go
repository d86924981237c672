package queue

import (
	"context"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
)

// A lease is the time for which a host may assign units locally. Until it ends, no stage
// has an allocation outside its span, or closes a treatment that is not in unsettled.
// A run without local assignment never has a lease.
type lease struct {
	span experiment.Range
	// unsettled has every treatment that the host has known to be dropped or closed. A unit
	// that picks one first is in it if it enrolled early enough, and in another if it did not.
	unsettled experiment.ArmSet
	until     time.Time
}

// settles reports whether a lease leaves a unit only one arm. The lease must be running by both
// clocks, because the wall clock may step back, and the monotonic one stops while a machine sleeps.
func (l *lease) settles(u experiment.Unit, treatments int, now time.Time) bool {
	return l.span.Settles(u) && now.Before(l.until) && now.UnixNano() < l.until.UnixNano() &&
		(l.unsettled == 0 || !l.unsettled.Has(u.ArmAmong(l.span.Low, treatments, 0)))
}

// Widen adds to the range of the run's allocations. It never narrows, since a Redis
// that has lost a stage gets it back from the hosts that knew it.
func (q *Queue) Widen(low, high float64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lease.span = q.lease.span.With(low, high)
	for _, stage := range q.known {
		q.lease.span = q.lease.span.With(stage.GetAllocation())
	}
}

// Unsettle has the units that pick one of these dropped treatments wait for Redis, from now on.
func (q *Queue) Unsettle(dropped experiment.ArmSet) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lease.unsettled |= dropped
}

// Renew starts a lease from a time, by the wall clock, at which the range and the
// drops were still all that the run had. Call it after Widen and Unsettle.
func (q *Queue) Renew(from time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	// A time in the future shows that the clock has stepped back by an unknown amount, so it earns no lease.
	if now := time.Now(); !now.Before(from) {
		q.lease.until = now.Add(ops.Lease - now.Sub(from))
	}
}

// enrolLocally answers a unit that the lease settles, and no other. The enrolment names the
// arm that was given, so that its receipt would show the unit as crossed if the lease had not been honoured.
func (q *Queue) enrolLocally(ctx context.Context, e ops.Enrolment, at time.Time) (_ Assignment, settled bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.lease.settles(e.Unit, q.treatments, at) {
		return Assignment{}, false
	}
	if !q.Healthy() {
		return Assignment{}, true
	}
	if q.backedUp() {
		q.mu.Unlock()
		q.awaitRoom(ctx)
		q.mu.Lock()
	}
	t := q.addLocked(e, at, true)
	if t.batch != nil {
		t.batch.ops.At(t.offset).MarkServed()
	}
	return Assignment{Enrolled: true, Arm: t.fallback.Arm, Allocation: t.fallback.Allocation, Local: true}, true
}

// maxBacklog is a number of full batches that takes Redis a fraction of a second.
const maxBacklog = 32

// backedUp reports whether callers who answer locally have outrun Redis. They then go at
// its pace, so that a job which evaluates millions of units does not overflow the queue.
func (q *Queue) backedUp() bool {
	size, limit := q.size.Load(), int64(q.set.config.QueueLimit)
	perBatch := q.perBatch.Load()
	return size > maxBacklog*perBatch || q.set.queued.Load() > limit/2 && size > min(perBatch, limit/8)
}

// awaitRoom waits, no longer than for an enrolment, until the queue is not backed up.
func (q *Queue) awaitRoom(ctx context.Context) {
	timeout := time.NewTimer(q.set.config.Timeout)
	defer timeout.Stop()
	for delivered := q.hurryOldest(); delivered != nil; delivered = q.hurryOldest() {
		select {
		case <-delivered:
		case <-timeout.C:
			q.fail(down, errSlow)
			return
		case <-ctx.Done():
			return
		case <-q.set.ctx.Done():
			return
		}
	}
}

// hurryOldest returns what closes when the oldest batch is delivered, or nil if there is no use in waiting.
func (q *Queue) hurryOldest() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == 0 || !q.backedUp() || !q.Healthy() {
		return nil
	}
	q.awaited = max(q.awaited, q.batches[0].sequence)
	retry.Wake(q.wake)
	return q.batches[0].done()
}
