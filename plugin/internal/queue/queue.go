// Package queue holds a host's writes until Redis has them.
//
// Each run has a [Queue] of numbered batches, sent in order. A batch that a caller
// waits for goes at once; any other gathers writes for a moment first. A batch
// leaves the queue only when Redis has it, or says that its run was deleted.
// Redis ignores a number that it has seen, so each write counts exactly once
// whatever crashes. A host's queues make up a [Set], and share its limit and its spool.
package queue

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A mode is the state of a queue's circuit breaker.
type mode int32

const (
	healthy mode = iota
	down         // callers fall back without waiting
	behind       // the same, but Redis answers lookups: it refuses writes, or has a backlog to take
)

var errSlow = errors.New("no answer within the timeout")

// A Queue holds one run's writes. It is safe for concurrent use.
type Queue struct {
	set  *Set
	id   *wire.RunID
	wake chan struct{}
	// due wakes the sender when the oldest batch has gathered writes for long enough.
	due *time.Timer
	// perBatch is the most operations that a batch may have.
	perBatch atomic.Int64
	// treatments is how many the run has.
	treatments int

	counters [counterCount]atomic.Int64
	wrote    atomic.Bool
	breaker  atomic.Int32
	clock    atomic.Pointer[clock]
	// size counts the writes in memory, offered counts every write so far, and lost those that Redis will never have.
	size, offered, lost atomic.Int64

	mu       sync.Mutex
	lease    lease
	known    []*wire.OpenStage // by segment
	batches  []*batch          // the first few may be in flight
	writer   string
	sequence uint64
	// Callers wait for the batches up to number awaited, and those up to hurried gather no longer.
	awaited, hurried uint64
	// spare is the memory of the last batch to be delivered, for the next one to fill.
	spare ops.List
	// busy says that the last batch tells Redis to expect more. wroteAt is when the last batch with writes opened.
	busy    bool
	wroteAt time.Time
	// copied says that a batch may reach Redis again, even after its receipt.
	copied  bool
	problem error
	alarm   retry.Alarm
	// A retired queue ends when it is empty. A closed one takes nothing more.
	retired, closed bool
}

func (q *Queue) mode() mode { return mode(q.breaker.Load()) }

// Healthy reports whether Redis is keeping up with the queue.
func (q *Queue) Healthy() bool { return q.mode() == healthy }

// Allocation returns a segment's last known allocation.
func (q *Queue) Allocation(segment int) float64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.known[segment].GetAllocation()
}

// Known returns each segment's last known stage.
func (q *Queue) Known() []*wire.OpenStage {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.known)
}

func (q *Queue) err() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.problem
}

// Learn takes note of the latest stages.
func (q *Queue) Learn(open []*wire.OpenStage) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.learnLocked(open)
}

func (q *Queue) learnLocked(open []*wire.OpenStage) {
	for _, o := range open {
		// Keep the old pointer for an unchanged stage, because a batch compares pointers to list each stage once.
		if k := q.known[o.GetSegment()]; k.GetStage() != o.GetStage() || !k.AssignsLike(o) {
			q.known[o.GetSegment()] = o
			q.lease.span = q.lease.span.With(o.GetAllocation())
			q.lease.unsettled |= o.ClosedArms()
		}
	}
}

// tail returns the batch that takes new writes.
func (q *Queue) tail() *batch {
	if n := len(q.batches); n > 0 && q.batches[n-1].open(q.perBatch.Load()) {
		return q.batches[n-1]
	}
	q.sequence++
	q.wrote.Store(true)
	now := time.Now()
	b := &batch{sequence: q.sequence, openedAt: now, ops: q.spare, clock: q.clock.Load().forBatch(now), busy: q.busy}
	q.spare = nil
	switch q.batches = append(q.batches, b); {
	case len(q.batches) == 1:
		q.due.Reset(ops.Gather) // a timer costs the caller much less than waking the sender now
	case len(q.batches) <= maxInFlight+1:
		// Do not wake the sender of a longer queue. It is sending, or waits for a turn and would lose its place.
		retry.Wake(q.wake)
	}
	return b
}

// admit returns the batch for one more operation, or nil if it must be dropped.
// always ignores the limit. It is for enrolments in a healthy queue, whose callers wait and so cannot overfill it.
func (q *Queue) admit(always bool) *batch {
	q.offered.Add(1)
	if q.closed {
		q.lose(1)
		return nil
	}
	if !q.set.makeRoom(q, always) {
		q.Count(Dropped, 1)
		return nil
	}
	b := q.tail()
	if b.size++; b.size == 1 {
		q.noteWrites(b)
	}
	return b
}

// Track queues an event. It never blocks.
func (q *Queue) Track(e ops.Event, at time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if b := q.admit(false); b != nil {
		b.ops = b.ops.Track(e, q.clock.Load().in(b, at))
	}
}

// queueCounters makes sure that a batch will carry the counters. For a flush it
// returns what closes when all that is queued has been delivered, or nil.
func (q *Queue) queueCounters(flush bool) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queueCountersLocked()
	if !flush || len(q.batches) == 0 {
		return nil
	}
	last := q.batches[len(q.batches)-1]
	if len(q.batches) == 1 && q.hurried < last.sequence {
		retry.Wake(q.wake)
	}
	q.hurried = last.sequence
	return last.done()
}

func (q *Queue) queueCountersLocked() {
	for c := range q.counters {
		if q.counters[c].Load() != 0 && !q.closed {
			q.tail()
		}
	}
}

// Retire lets the queue end once it is empty.
func (q *Queue) Retire() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.restLocked()
	q.retired = true
	retry.Wake(q.wake)
}

// close turns away later writes, and sends waiting callers to their fallback.
func (q *Queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queueCountersLocked()
	q.restLocked()
	q.closed = true
	q.releaseAll()
}

func (q *Queue) releaseAll() {
	q.awaited = 0
	for _, b := range q.batches {
		b.release()
	}
}
