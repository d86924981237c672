package plugin

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const (
	// maxInFlight lets the plugin start on a batch as soon as the last is done,
	// so that Redis works while this process wakes the last one's callers.
	maxInFlight = 3
	// minFollower is the size from which a batch is worth sending behind another.
	minFollower = 32
)

// A flight is a batch that was sent, with its operations as they were then.
type flight struct {
	*batch
	sent ops.List
}

// deliver sends the lane's batches in order, each until it has a receipt.
func (l *lane) deliver() {
	c := l.client
	s := sender{client: c}
	defer s.reset()
	delay := newBackoff(10*time.Millisecond, 500*time.Millisecond)
	var flights []flight
	var discarded int
	defer func() { c.logDiscarded(l.id, discarded) }()
	for len(flights) > 0 || l.await() {
		began := time.Now()
		var receipt *wire.Receipt
		var err error
		if flights, err = l.launch(&s, flights); err == nil && len(flights) > 0 {
			receipt, err = s.receive()
		}
		switch {
		case err == nil && receipt == nil:
		case err == nil:
			delay.Reset()
			if receipt.GetStatus() == wire.Receipt_GONE {
				discarded += flights[0].size
			}
			l.acknowledge(flights[0].batch, flights[0].sent, receipt, time.Since(began) < c.config.Timeout)
			flights = slices.Delete(flights, 0, 1)
		case c.ctx.Err() != nil:
			return
		default:
			// The plugin applies nothing after a batch that failed, so all go again.
			flights = nil
			if receipt.GetStatus() == wire.Receipt_READ_ONLY {
				l.fail(readOnly, err)
			} else {
				l.fail(down, err)
			}
			if !sleep(c.ctx, delay.NextBackOff()) {
				return
			}
		}
	}
}

// launch sends the batches that come after those in flight, as far as there is room.
func (l *lane) launch(s *sender, flights []flight) ([]flight, error) {
	for len(flights) < maxInFlight {
		b := l.ready(len(flights))
		if b == nil {
			break
		}
		message, err := l.message(b)
		switch {
		case err == nil:
			if err := s.send(message, len(flights) > 0); err != nil {
				return flights, err
			}
			flights = append(flights, flight{b, message.GetOps()})
		case len(flights) > 0:
			return flights, nil // it is dealt with when it is the oldest
		case errors.Is(err, errDamaged) || errors.Is(err, fs.ErrNotExist):
			l.client.config.Logger.Error("clipsmt: spooled writes cannot be read back, and are lost", "lost", b.size, "error", err)
			l.count(Dropped, int64(b.size))
			l.acknowledge(b, nil, &wire.Receipt{}, false)
		default:
			return flights, err // an outage may have used up the file descriptors for a while
		}
	}
	return flights, nil
}

// ready returns the batch at a place in the queue, if it should be sent now.
func (l *lane) ready(place int) *batch {
	l.mu.Lock()
	defer l.mu.Unlock()
	if place >= len(l.queue) || place > 0 && l.queue[place].open() && l.queue[place].size < minFollower {
		return nil
	}
	return l.queue[place]
}

func (c *Client) logDiscarded(run *wire.RunID, writes int) {
	if writes > 0 {
		c.config.Logger.Warn("clipsmt: discarded the writes of a run that Redis does not have", "flag", run.GetFlag(), "run", run.GetNumber(), "discarded", writes)
	}
}

// await waits for a batch. It returns false when the lane's work is over.
func (l *lane) await() bool {
	c := l.client
	for {
		l.mu.Lock()
		if len(l.queue) == 0 && l.retired {
			l.queueCountersLocked()
			l.closed = len(l.queue) == 0
		} else if len(l.queue) == 0 && l.mode() != healthy {
			l.tail() // an empty batch finds out when the way is clear
		}
		queued, closed := len(l.queue) > 0, l.closed
		l.mu.Unlock()
		if queued {
			return true
		}
		if closed {
			c.mu.Lock()
			defer c.mu.Unlock()
			delete(c.lanes, l)
			return false
		}
		select {
		case <-l.wake:
		case <-c.ctx.Done():
			return false
		}
	}
}

// message seals a batch and returns a copy of it to send or to spool.
func (l *lane) message(b *batch) (*wire.Batch, error) {
	l.mu.Lock()
	if entry := b.spooled; entry != nil {
		l.mu.Unlock()
		return entry.read()
	}
	defer l.mu.Unlock()
	if !b.sealed {
		b.sealed = true
		for c, name := range counterNames {
			if n := l.counters[c].Swap(0); n != 0 {
				if b.counters == nil {
					b.counters = map[string]int64{}
				}
				b.counters[name] = n
			}
		}
	}
	m := &wire.Batch{Run: l.id, Writer: l.writer, Sequence: b.sequence, Ops: bytes.Clone(b.ops), Counters: b.counters}
	if b.answered != nil && !b.released {
		m.DeadlineUnixMilli = b.deadline.UnixMilli()
	}
	return m, nil
}

// acknowledge takes the oldest batch off the queue. sent is its operations as they were sent.
func (l *lane) acknowledge(b *batch, sent ops.List, receipt *wire.Receipt, quick bool) {
	l.mu.Lock()
	l.queue[0], l.queue = nil, l.queue[1:]
	b.receipt = receipt
	if b.spooled == nil {
		sent = b.ops // callers may have fallen back since
		l.client.queued.Add(-int64(b.size))
	}
	l.count(crossed, crossings(sent, receipt))
	l.learnLocked(receipt.GetOpen())
	var cleared bool
	if l.problem != nil && quick && len(l.queue) <= 1 {
		l.problem, cleared = nil, l.alarm.clear()
		l.breaker.Store(int32(healthy))
	}
	b.release()
	if b.delivered != nil {
		close(b.delivered)
	}
	entry := b.spooled
	l.mu.Unlock()

	if entry != nil {
		entry.done()
	}
	if cleared {
		l.client.config.Logger.Info("clipsmt: writes are being delivered in time again", "flag", l.id.GetFlag())
	}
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
func (l *lane) fail(m mode, cause error) {
	err := fmt.Errorf("writes to %q are held up: %s", l.id.GetFlag(), status.Convert(cause).Message())
	l.mu.Lock()
	raised := l.alarm.raise(err.Error())
	l.problem = err
	l.breaker.Store(int32(m))
	l.releaseAll()
	l.mu.Unlock()
	signal(l.wake)
	if raised {
		l.client.config.Logger.Warn("clipsmt: queueing writes, and answering from the last known allocation", "error", err)
	}
}
