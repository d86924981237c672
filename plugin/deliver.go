package plugin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// deliver sends the lane's batches in order, each until it has a receipt.
func (l *lane) deliver() {
	c := l.client
	s := sender{client: c}
	defer s.reset()
	delay := newBackoff(10*time.Millisecond, 500*time.Millisecond)
	var discarded int
	defer func() { c.logDiscarded(l.id, discarded) }()
	for {
		b := l.next()
		if b == nil {
			return
		}
		message, err := l.message(b)
		if errors.Is(err, errDamaged) || errors.Is(err, fs.ErrNotExist) {
			c.config.Logger.Error("clipsmt: spooled writes cannot be read back, and are lost", "lost", b.size, "error", err)
			l.count(Dropped, int64(b.size))
			l.acknowledge(b, nil, &wire.Receipt{}, false)
			continue
		}
		began := time.Now()
		var receipt *wire.Receipt
		if err == nil { // an outage may have used up the file descriptors for a while
			receipt, err = s.send(message)
		}
		if err == nil {
			if receipt.GetStatus() == wire.Receipt_GONE {
				discarded += b.size
			}
			delay.Reset()
			l.acknowledge(b, message.GetOps(), receipt, time.Since(began) < c.config.Timeout)
			continue
		}
		if c.ctx.Err() != nil {
			return
		}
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

func (c *Client) logDiscarded(run *wire.RunID, writes int) {
	if writes > 0 {
		c.config.Logger.Warn("clipsmt: discarded the writes of a run that Redis does not have", "flag", run.GetFlag(), "run", run.GetNumber(), "discarded", writes)
	}
}

// next waits for the oldest batch. It returns nil when the lane's work is over.
func (l *lane) next() *batch {
	c := l.client
	for {
		l.mu.Lock()
		if len(l.queue) == 0 && l.retired {
			l.queueCountersLocked()
			l.closed = len(l.queue) == 0
		} else if len(l.queue) == 0 && l.mode() != healthy {
			l.tail() // an empty batch finds out when the way is clear
		}
		if len(l.queue) > 0 {
			defer l.mu.Unlock()
			return l.queue[0]
		}
		closed := l.closed
		l.mu.Unlock()
		if closed {
			c.mu.Lock()
			defer c.mu.Unlock()
			delete(c.lanes, l)
			return nil
		}
		select {
		case <-l.wake:
		case <-c.ctx.Done():
			return nil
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

// A sender sends batches one at a time, over a stream that it opens as needed.
type sender struct {
	client *Client
	conn   *connection
	stream grpc.BidiStreamingClient[wire.Batch, wire.Receipt]
	cancel context.CancelFunc
}

// send returns an error, and perhaps a receipt too, if the batch must be sent again.
func (s *sender) send(b *wire.Batch) (receipt *wire.Receipt, err error) {
	if conn := s.client.conn.Load(); conn == nil {
		return nil, errNoPlugin
	} else if conn != s.conn {
		s.reset()
		var ctx context.Context
		ctx, s.cancel = context.WithCancel(s.client.ctx)
		s.conn = conn
		s.stream, err = conn.Write(ctx)
	}
	if err == nil {
		err = s.stream.Send(b)
	}
	if err == nil {
		receipt, err = s.stream.Recv()
	}
	switch {
	case err != nil:
		s.reset()
		return nil, fmt.Errorf("%w: %s", errNoPlugin, status.Convert(err).Message())
	case receipt.GetStatus() == wire.Receipt_APPLIED || receipt.GetStatus() == wire.Receipt_GONE:
		return receipt, nil
	default:
		return receipt, errors.New(receipt.GetProblem())
	}
}

func (s *sender) reset() {
	if s.cancel != nil {
		s.cancel()
	}
	s.conn, s.stream, s.cancel = nil, nil, nil
}
