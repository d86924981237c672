package queue

import (
	"cmp"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/retry"
)

// The queues share one limit. Once it is reached, the room for a short queue's
// write is taken from the longest, so a run that is stuck cannot crowd out another.

// spillHeadroom is the least room that the queues have while a spill is under way.
const spillHeadroom = 100_000

// limit returns how many writes may be in memory.
func (s *Set) limit() int64 {
	if s.spool != nil {
		// Writing to disk takes a moment, for which a small limit leaves no room.
		return int64(max(s.config.QueueLimit, spillHeadroom))
	}
	return int64(s.config.QueueLimit)
}

// makeRoom counts one more write in a queue's size, unless there is no room for it.
func (s *Set) makeRoom(q *Queue, always bool) bool {
	size, queued := q.size.Add(1), s.queued.Add(1)
	longest := s.longest.Load()
	if longest != q && (longest == nil || size > longest.size.Load()) {
		longest = q
		s.longest.Store(q)
	}
	// Refuse the write unless this queue is clearly shorter than the longest, or similar queues would keep dropping each other's writes.
	if queued > s.limit() && !always && size+size/8 >= longest.size.Load() {
		q.shrink(1)
		return false
	}
	if queued > s.limit() || s.spool != nil && queued > int64(s.config.QueueLimit/2) {
		retry.Wake(s.overflow)
	}
	return true
}

// shrink counts writes out of memory.
func (q *Queue) shrink(writes int) {
	q.size.Add(-int64(writes))
	q.set.queued.Add(-int64(writes))
}

// keepLimit moves writes to disk when the queues are half full, and drops the
// latest of the longest queue when they are over the limit all the same.
func (s *Set) keepLimit() {
	for nextSpill := time.Now(); ; {
		select {
		case <-s.ctx.Done():
			return
		case <-s.overflow:
		}
		if s.spool != nil && s.queued.Load() > int64(s.config.QueueLimit/2) && time.Now().After(nextSpill) {
			if err := s.spill(s.longestFirst(), int64(s.config.QueueLimit/4)); err != nil {
				s.config.Logger.Error("clipsmt: the queue cannot go to disk, and will drop writes once it is full", "error", err)
				nextSpill = time.Now().Add(time.Second)
			}
		}
		if excess := s.queued.Load() - s.limit(); excess > 0 {
			if queues := s.longestFirst(); len(queues) > 0 {
				s.longest.Store(queues[0])
				queues[0].dropLatest(int(excess))
			}
		}
	}
}

func (s *Set) longestFirst() []*Queue {
	queues, sizes := s.all(), map[*Queue]int64{}
	for _, q := range queues {
		sizes[q] = q.size.Load()
	}
	slices.SortFunc(queues, func(a, b *Queue) int { return cmp.Compare(sizes[b], sizes[a]) })
	return queues
}

// dropLatest drops up to n of the latest writes. It spares those that were sent or spooled, or that a caller waits for.
func (q *Queue) dropLatest(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for i, b := range slices.Backward(q.batches) {
		if n == 0 || b.sealed || b.sequence <= q.awaited {
			return
		}
		dropped := min(n, b.size)
		n, b.size = n-dropped, b.size-dropped
		b.ops, b.enrolments = b.ops.First(b.size), 0
		for range b.ops.Enrolments() {
			b.enrolments++
		}
		q.shrink(dropped)
		q.Count(Dropped, int64(dropped))
		// The sender may be about to send one of the first few.
		if b.size == 0 && i >= maxInFlight && b.delivered == nil && b.counters == nil {
			q.batches = slices.Delete(q.batches, i, i+1)
		} else if b.size == 0 {
			b.ops = nil
		}
	}
}
