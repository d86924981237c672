package queue

import "time"

// Redis cannot count writes that it never got, but it can tell that a host fell silent in
// the middle of its traffic. So a host whose batches follow each other closely says in
// them that it is busy, and it says when it is at rest again. The report names a host that
// stays busy and silent, as one does that is killed or that ends during an outage.

// busyWithin is the longest gap between batches of writes in a busy queue.
const busyWithin = time.Second

// noteWrites decides whether the queue is busy, when a batch gets its first write.
func (q *Queue) noteWrites(b *batch) {
	q.busy, q.wroteAt = b.openedAt.Sub(q.wroteAt) < busyWithin, b.openedAt
	b.busy = q.busy
}

// restLocked makes sure that the queue's last batch does not leave it busy.
func (q *Queue) restLocked() {
	if q.busy && !q.closed {
		q.busy = false
		q.tail().busy = false
	}
}

// restIfIdle is restLocked for a queue that has had no new batch of writes for so long.
func (q *Queue) restIfIdle(idle time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.wroteAt) >= idle {
		q.restLocked()
	}
}

// Rest tells Redis, along with what is queued, that this host may now end without loss.
func (s *Set) Rest() {
	for _, q := range s.all() {
		q.restIfIdle(0)
	}
}
