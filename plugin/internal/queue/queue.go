// Package queue holds a host's writes until Redis has them.
//
// Each run has a [Queue] of numbered batches, sent in order. Whatever is queued
// while one is away becomes the next, so there is no timer to wait for. A batch
// leaves the queue only when Redis has it, and Redis ignores a number that it
// has seen, so each write counts exactly once whatever crashes. A host's queues
// make up a [Set], and share its limit and its spool.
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
	healthy  mode = iota
	down          // callers fall back without waiting
	readOnly      // the same, but lookups work
)

var errSlow = errors.New("no answer within the timeout")

// A Queue holds one run's writes. It is safe for concurrent use.
type Queue struct {
	set    *Set
	id     *wire.RunID
	writer string
	wake   chan struct{}

	wrote    atomic.Bool
	breaker  atomic.Int32
	counters [counterCount]atomic.Int64

	mu       sync.Mutex
	batches  []*batch // the first few may be in flight
	sequence uint64
	known    []knownStage // by segment
	problem  error
	alarm    retry.Alarm
	// A retired queue ends when it is empty. A closed one takes nothing more.
	retired, closed bool
}

type knownStage struct {
	stage      int
	allocation float64
}

func (q *Queue) mode() mode { return mode(q.breaker.Load()) }

// Healthy reports whether Redis is keeping up with the queue.
func (q *Queue) Healthy() bool { return q.mode() == healthy }

// Allocation returns a segment's last known allocation.
func (q *Queue) Allocation(segment int) float64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.known[segment].allocation
}

func (q *Queue) holdsWrites() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.ContainsFunc(q.batches, func(b *batch) bool { return b.size > 0 })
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
		q.known[o.GetSegment()] = knownStage{int(o.GetStage()), o.GetAllocation()}
	}
}

// tail returns the batch that takes new writes.
func (q *Queue) tail() *batch {
	if n := len(q.batches); n > 0 && q.batches[n-1].open() {
		return q.batches[n-1]
	}
	q.sequence++
	q.wrote.Store(true)
	b := &batch{sequence: q.sequence}
	q.batches = append(q.batches, b)
	retry.Wake(q.wake)
	return b
}

// admit returns the batch for one more operation, or nil if it must be dropped.
func (q *Queue) admit() *batch {
	if q.closed {
		return nil
	}
	s := q.set
	queued, limit := s.queued.Add(1), int64(s.config.QueueLimit)
	if s.spool != nil && queued > limit/2 {
		retry.Wake(s.overflow)
		// Writing to disk takes a moment, for which a small limit leaves no room.
		limit = max(limit, spillHeadroom)
	}
	if queued > limit {
		s.queued.Add(-1)
		q.Count(Dropped, 1)
		return nil
	}
	b := q.tail()
	b.size++
	return b
}

// Track queues an event. It never blocks.
func (q *Queue) Track(e ops.Event, at time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if b := q.admit(); b != nil {
		b.ops = b.ops.Track(e, at)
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
	if last.delivered == nil {
		last.delivered = make(chan struct{})
	}
	return last.delivered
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
	q.retired = true
	retry.Wake(q.wake)
}

// close turns away later writes, and sends waiting callers to their fallback.
func (q *Queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.queueCountersLocked()
	q.closed = true
	q.releaseAll()
}

func (q *Queue) releaseAll() {
	for _, b := range q.batches {
		b.release()
	}
}
