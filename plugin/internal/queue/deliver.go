package queue

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const (
	// maxInFlight lets the plugin start on a batch as soon as the last is done,
	// so that Redis works while this process wakes the last one's callers.
	maxInFlight = 3
	// minFollower is the size from which a batch is worth sending behind another.
	minFollower = 32
)

// deliver sends the queue's batches in order, each until it has a receipt.
func (q *Queue) deliver() {
	set := q.set
	s := sender{set: set}
	defer s.reset()
	delay := retry.Backoff(10*time.Millisecond, 500*time.Millisecond)
	var inFlight, discarded int
	defer func() { set.logDiscarded(q.id, discarded) }()
	for inFlight > 0 || q.await() {
		began := time.Now()
		var receipt *wire.Receipt
		var err error
		if inFlight, err = q.sendMore(&s, inFlight); err == nil && inFlight > 0 {
			receipt, err = s.receive()
		}
		switch {
		case err == nil && receipt == nil:
		case err == nil:
			delay.Reset()
			inFlight--
			if writes := q.acknowledge(receipt, time.Since(began) < set.config.Timeout); receipt.GetStatus() == wire.Receipt_GONE {
				discarded += writes
			}
		case set.ctx.Err() != nil:
			return
		default:
			// The plugin applies nothing after a batch that failed, so all go again.
			inFlight = 0
			if receipt.GetStatus() == wire.Receipt_READ_ONLY {
				q.fail(readOnly, err)
			} else {
				q.fail(down, err)
			}
			if !retry.Sleep(set.ctx, delay.NextBackOff()) {
				return
			}
		}
	}
}

// sendMore sends the batches that come after those in flight, as far as there
// is room, and returns how many are in flight then.
func (q *Queue) sendMore(s *sender, inFlight int) (int, error) {
	for inFlight < maxInFlight {
		b := q.ready(inFlight)
		if b == nil {
			break
		}
		message, err := q.outgoing(b)
		switch {
		case err == nil:
			if err := s.send(message, inFlight > 0); err != nil {
				return inFlight, err
			}
			inFlight++
		case inFlight > 0:
			return inFlight, nil // it is dealt with when it is the oldest
		case errors.Is(err, spool.ErrDamaged) || errors.Is(err, fs.ErrNotExist):
			q.set.config.Logger.Error("clipsmt: spooled writes cannot be read back, and are lost", "lost", b.size, "error", err)
			q.Count(Dropped, int64(b.size))
			q.acknowledge(&wire.Receipt{}, false)
		default:
			return inFlight, err // an outage may have used up the file descriptors for a while
		}
	}
	return inFlight, nil
}

// ready returns the batch at a place in the queue, if it should be sent now.
func (q *Queue) ready(place int) *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if place >= len(q.batches) || place > 0 && q.batches[place].open() && q.batches[place].size < minFollower {
		return nil
	}
	return q.batches[place]
}

func (s *Set) logDiscarded(run *wire.RunID, writes int) {
	if writes > 0 {
		s.config.Logger.Warn("clipsmt: discarded the writes of a run that Redis does not have", "flag", run.GetFlag(), "run", run.GetNumber(), "discarded", writes)
	}
}

// await waits for a batch. It returns false when the queue's work is over.
func (q *Queue) await() bool {
	s := q.set
	for {
		q.mu.Lock()
		if len(q.batches) == 0 && q.retired {
			q.queueCountersLocked()
			q.closed = len(q.batches) == 0
		} else if len(q.batches) == 0 && q.mode() != healthy {
			q.tail() // an empty batch finds out when the way is clear
		}
		queued, closed := len(q.batches) > 0, q.closed
		q.mu.Unlock()
		if queued {
			return true
		}
		if closed {
			s.remove(q)
			return false
		}
		select {
		case <-q.wake:
		case <-s.ctx.Done():
			return false
		}
	}
}

// outgoing returns a batch as it is to be sent, from memory or from the spool.
func (q *Queue) outgoing(b *batch) (*wire.Batch, error) {
	q.mu.Lock()
	b.sent = true
	entry := b.spooled
	if entry == nil {
		defer q.mu.Unlock()
		return q.sealLocked(b), nil
	}
	q.mu.Unlock()
	m, err := entry.Read()
	q.mu.Lock()
	defer q.mu.Unlock()
	b.ops = m.GetOps()
	return m, err
}

// sealLocked ends the growth of a batch in memory, and returns a copy of it.
func (q *Queue) sealLocked(b *batch) *wire.Batch {
	if !b.sealed {
		b.sealed = true
		for c, name := range counterNames {
			if n := q.counters[c].Swap(0); n != 0 {
				b.count(name, n)
			}
		}
	}
	m := &wire.Batch{Run: q.id, Writer: q.writer, Sequence: b.sequence, Ops: bytes.Clone(b.ops), Counters: b.counters}
	if b.answered != nil && !b.released {
		m.DeadlineUnixMilli = b.deadline.UnixMilli()
	}
	return m
}

// acknowledge takes the oldest batch off the queue, and returns its number of writes.
func (q *Queue) acknowledge(receipt *wire.Receipt, quick bool) (writes int) {
	q.mu.Lock()
	b := q.batches[0]
	q.batches[0], q.batches = nil, q.batches[1:]
	b.receipt = receipt
	if b.spooled == nil {
		q.set.queued.Add(-int64(b.size))
	}
	q.Count(crossed, crossings(b.ops, receipt))
	q.learnLocked(receipt.GetOpen())
	var cleared bool
	if q.problem != nil && quick && len(q.batches) <= 1 {
		q.problem, cleared = nil, q.alarm.Clear()
		q.breaker.Store(int32(healthy))
	}
	b.release()
	if b.delivered != nil {
		close(b.delivered)
	}
	entry := b.spooled
	q.mu.Unlock()

	if entry != nil {
		entry.Done()
	}
	if cleared {
		q.set.config.Logger.Info("clipsmt: writes are being delivered in time again", "flag", q.id.GetFlag())
	}
	return b.size
}

// crossings counts the units that were served one arm and are enrolled in the other.
func crossings(sent ops.List, receipt *wire.Receipt) (n int64) {
	arms := receipt.GetArms()
	for i, op := range sent.Enrolments() {
		if arm, served := op.Served(); served && i < len(arms) && arms[i] != 0 && arms[i] != 1+byte(arm) {
			n++
		}
	}
	return n
}

// fail opens the breaker: every waiting caller falls back now, and later ones do not wait.
func (q *Queue) fail(m mode, cause error) {
	err := fmt.Errorf("writes to %q are held up: %s", q.id.GetFlag(), status.Convert(cause).Message())
	q.mu.Lock()
	raised := q.alarm.Raise(err.Error())
	q.problem = err
	q.breaker.Store(int32(m))
	q.releaseAll()
	q.mu.Unlock()
	retry.Wake(q.wake)
	if raised {
		q.set.config.Logger.Warn("clipsmt: queueing writes, and answering from the last known allocation", "error", err)
	}
}
