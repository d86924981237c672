package queue

import (
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
)

// This file decides when a queue sends.

const (
	// Only maxTurns queues at a time send batches that no caller waits for, so that in
	// Redis a waiting caller is never behind more than a few of them. A turn ends after
	// turnTime, even if its run's node does not answer.
	maxTurns = 4
	turnTime = 100 * time.Millisecond
)

// A turn lets a queue send batches that no caller waits for. A nil turn is none.
type turn struct {
	turns chan struct{}
	timer *time.Timer
	over  atomic.Bool
}

func (t *turn) lasts() bool { return t != nil && !t.over.Load() }

func (t *turn) giveBack() {
	if !t.over.Swap(true) {
		<-t.turns
	}
}

func (t *turn) end() {
	if t != nil {
		t.timer.Stop()
		t.giveBack()
	}
}

// await waits until the oldest batch should be sent, and returns the turn that
// it took, if it needed one. It returns false when the queue's work is over.
func (q *Queue) await() (*turn, bool) {
	s := q.set
	for {
		var turns chan struct{}
		switch need, wait := q.need(); need {
		case needsToEnd:
			s.remove(q)
			return nil, false
		case needsToSend:
			return nil, true
		case needsTurn:
			turns = s.turns
		case needsTime:
			q.due.Reset(wait)
		}
		select {
		case turns <- struct{}{}:
			t := &turn{turns: turns}
			t.timer = time.AfterFunc(turnTime, t.giveBack)
			return t, true
		case <-q.wake:
		case <-s.ctx.Done():
			return nil, false
		}
	}
}

// A need is what a queue with nothing in flight does next.
type need int

const (
	needsWrites need = iota
	needsTime
	needsTurn
	needsToSend
	needsToEnd
)

// need returns what the queue does next and, for needsTime, how long it waits.
func (q *Queue) need() (_ need, wait time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == 0 && q.retired {
		q.queueCountersLocked()
		q.closed = len(q.batches) == 0
	} else if len(q.batches) == 0 && q.mode() != healthy {
		q.tail() // sending an empty batch finds out whether Redis is back
	}
	if len(q.batches) == 0 {
		if q.closed {
			return needsToEnd, 0
		}
		return needsWrites, 0
	}
	b := q.batches[0]
	if b.sequence <= q.awaited || q.mode() == down {
		return needsToSend, 0
	}
	if wait = ops.Gather - time.Since(b.openedAt); wait > 0 && b.open(q.perBatch.Load()) && b.sequence > q.hurried && q.mode() == healthy && !q.retired {
		return needsTime, wait
	}
	return needsTurn, 0
}

// ready returns the batch at a place in the queue, if it should be sent now.
func (q *Queue) ready(place int, t *turn) *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if place >= len(q.batches) {
		return nil
	}
	b := q.batches[place]
	if place == 0 || !b.open(q.perBatch.Load()) && (t.lasts() || b.sequence <= q.awaited) {
		return b
	}
	return nil
}
