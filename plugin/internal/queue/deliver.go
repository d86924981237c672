package queue

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// maxInFlight lets the plugin start on a batch as soon as the last is done,
// so that Redis works while this process wakes the last one's callers.
const maxInFlight = 3

// A batch that took longer than copyAfter may reach Redis twice, because the plugin's
// Redis client sends it again after a timeout. No such timeout is shorter than this.
const copyAfter = time.Second

// deliver sends the queue's batches in order, each until it has a receipt.
func (q *Queue) deliver() {
	set := q.set
	s := sender{set: set}
	defer s.reset()
	delay := retry.Backoff(10*time.Millisecond, 500*time.Millisecond)
	var discarded int
	defer func() { set.logDiscarded(q.id, discarded) }()
	for t, ok := q.await(); ok; t, ok = q.await() {
		m, err := q.sendRound(&s, t, &discarded)
		if t.end(); err == nil {
			delay.Reset()
			continue
		}
		if set.ctx.Err() != nil {
			return
		}
		q.fail(m, err)
		if !retry.Sleep(set.ctx, delay.NextBackOff()) {
			return
		}
	}
}

// sendRound sends batches until none is in flight. After an error it also returns the
// mode that the queue should take. Every batch without a receipt must then be sent
// again, which is safe because Redis applies none ahead of the one before it.
func (q *Queue) sendRound(s *sender, t *turn, discarded *int) (mode, error) {
	for inFlight, began := 0, time.Now(); ; {
		var err error
		if inFlight, err = q.sendMore(s, t, inFlight); err != nil || inFlight == 0 {
			return down, err
		}
		receipt, err := s.receive(q.wake)
		switch {
		case receipt == nil && err == nil:
			continue
		case receipt.GetStatus() == wire.Receipt_READ_ONLY:
			return behind, err
		case err != nil:
			return down, err
		}
		took := time.Since(began)
		began = began.Add(took)
		*discarded += q.acknowledge(receipt, took)
		// While the breaker is open no caller waits, so none can time out. Without this, a
		// Redis that has come back slow would still be reported by its earlier fault, or not at all.
		if m := q.mode(); m != healthy && took >= q.set.config.Timeout {
			q.fail(m, errSlow)
		}
		if inFlight--; inFlight == 0 {
			return healthy, nil
		}
	}
}

// sendMore sends the batches that come after those in flight, as far as there
// is room, and returns how many are in flight then.
func (q *Queue) sendMore(s *sender, t *turn, inFlight int) (int, error) {
	for inFlight < maxInFlight {
		b := q.ready(inFlight, t)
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
			q.acknowledge(&wire.Receipt{}, time.Hour)
		default:
			return inFlight, err // an outage may have used up the file descriptors for a while
		}
	}
	return inFlight, nil
}

func (s *Set) logDiscarded(run *wire.RunID, writes int) {
	if writes > 0 {
		s.config.Logger.Warn("clipsmt: discarded the writes of a deleted run", "flag", run.GetFlag(), "run", run.GetNumber(), "discarded", writes)
	}
}

// outgoing returns a batch as it is to be sent, from memory or from the spool.
func (q *Queue) outgoing(b *batch) (*wire.Batch, error) {
	q.mu.Lock()
	b.sent = true
	entry := b.spooled
	if entry == nil {
		defer q.mu.Unlock()
		m := q.sealLocked(b)
		m.Prompt = q.Healthy()
		return m, nil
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
	m := &wire.Batch{Run: q.id, Writer: q.writer, Sequence: b.sequence, Ops: bytes.Clone(b.ops), Counters: b.counters, Known: b.known, Clock: b.clock, Busy: b.busy}
	if b.answered != nil && !b.released {
		m.DeadlineUnixMilli = q.clock.Load().in(b, b.deadline).UnixMilli()
	}
	return m
}

// acknowledge takes the oldest batch off the queue, and returns how many of its writes were discarded.
func (q *Queue) acknowledge(receipt *wire.Receipt, took time.Duration) (discarded int) {
	q.mu.Lock()
	b := q.batches[0]
	q.batches[0], q.batches = nil, q.batches[1:]
	b.receipt.Store(receipt)
	if b.spooled == nil {
		q.shrink(b.size)
	}
	if receipt.GetStatus() == wire.Receipt_GONE {
		// A caller that still waits is given no arm, so its enrolment is no loss.
		if discarded = b.size; b.answered != nil && !b.released {
			discarded -= b.waiting
		}
		q.lose(int64(discarded))
	}
	q.copied = q.copied || took > copyAfter
	q.Count(crossed, q.crossings(b.ops, b.known, receipt))
	q.spare, b.ops = b.ops[:0], nil
	q.learnLocked(receipt.GetOpen())
	q.learnReceiptsClock(receipt.GetClock())
	var cleared bool
	switch {
	case q.problem == nil || took >= q.set.config.Timeout:
	case len(q.batches) > 1:
		q.breaker.Store(int32(behind))
	default:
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
	return discarded
}

// crossings counts the units that were served one arm and are enrolled in another. known has the stages that the enrolments name.
func (q *Queue) crossings(sent ops.List, known []*wire.OpenStage, receipt *wire.Receipt) (n int64) {
	arms := receipt.GetArms()
	for i, op := range sent.Enrolments() {
		arm, served := op.Served()
		if !served || i >= len(arms) || arms[i] == 0 {
			continue
		}
		// An enrolment says only whether its unit was treated, so pick the treatment again.
		if arm != experiment.Control && q.treatments > 1 {
			arm = op.Key().Pick(q.treatments, closedIn(known, op.KnownStage()))
		}
		if arms[i] != 1+byte(arm) {
			n++
		}
	}
	return n
}

func closedIn(known []*wire.OpenStage, number int) experiment.ArmSet {
	for _, stage := range known {
		if int(stage.GetStage()) == number {
			return stage.ClosedArms()
		}
	}
	return 0
}

// fail opens the breaker: every waiting caller falls back now, and later ones do not wait.
func (q *Queue) fail(m mode, cause error) {
	err := fmt.Errorf("writes to %q are held up: %s", q.id.GetFlag(), status.Convert(cause).Message())
	q.mu.Lock()
	raised := q.alarm.Raise(err.Error())
	q.problem, q.copied = err, true
	q.breaker.Store(int32(m))
	q.releaseAll()
	q.mu.Unlock()
	retry.Wake(q.wake)
	if raised {
		q.set.config.Logger.Warn("clipsmt: queueing writes, and answering from the last known allocation", "error", err)
	}
}
