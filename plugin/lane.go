package plugin

import (
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A mode is the state of a lane's circuit breaker.
type mode int32

const (
	healthy  mode = iota
	down          // callers fall back without waiting
	readOnly      // the same, but lookups work
)

var errSlow = errors.New("no answer within the timeout")

// A lane is one run's queue of writes.
type lane struct {
	client *Client
	id     *wire.RunID
	writer string
	wake   chan struct{}

	breaker  atomic.Int32
	counters [counterCount]atomic.Int64

	mu       sync.Mutex
	queue    []*batch // the first few may be in flight
	sequence uint64
	known    []knownStage // by segment
	problem  error
	alarm    alarm
	// A retired lane ends when it is empty. A closed one takes nothing more.
	retired, closed bool
}

type knownStage struct {
	stage      int
	allocation float64
}

func (c *Client) newLane(run experiment.Run) *lane {
	l := &lane{
		client: c, id: &wire.RunID{Flag: run.Spec.Flag, Number: uint32(run.Number), Salt: run.Salt},
		writer: rand.Text(), wake: make(chan struct{}, 1), known: make([]knownStage, len(run.Spec.SegmentNames())),
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lanes[l] = struct{}{}
	c.workers.Go(l.deliver)
	return l
}

func (l *lane) mode() mode { return mode(l.breaker.Load()) }

func (l *lane) err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.problem
}

func (l *lane) wrote() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sequence > 0
}

func (l *lane) count(c Counter, n int64) {
	l.counters[c].Add(n)
	if c == Dropped {
		l.client.dropped.Add(n)
	}
}

func (l *lane) learn(open []*wire.OpenStage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.learnLocked(open)
}

func (l *lane) learnLocked(open []*wire.OpenStage) {
	for _, o := range open {
		l.known[o.GetSegment()] = knownStage{int(o.GetStage()), o.GetAllocation()}
	}
}

func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// tail returns the batch that takes new writes.
func (l *lane) tail() *batch {
	if n := len(l.queue); n > 0 && l.queue[n-1].open() {
		return l.queue[n-1]
	}
	l.sequence++
	b := &batch{sequence: l.sequence}
	l.queue = append(l.queue, b)
	signal(l.wake)
	return b
}

// admit returns the batch for one more operation, or nil if it must be dropped.
func (l *lane) admit() *batch {
	if l.closed {
		return nil
	}
	c := l.client
	queued, limit := c.queued.Add(1), int64(c.config.QueueLimit)
	if c.spool != nil && queued > limit/2 {
		signal(c.spool.overflow)
		// Writing to disk takes a moment, for which a small limit leaves no room.
		limit = max(limit, spillHeadroom)
	}
	if queued > limit {
		c.queued.Add(-1)
		l.count(Dropped, 1)
		return nil
	}
	b := l.tail()
	b.size++
	return b
}

func (l *lane) track(e ops.Event, at time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if b := l.admit(); b != nil {
		b.ops = b.ops.Track(e, at)
	}
}

func (l *lane) enrol(e ops.Enrolment, at time.Time) ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.known[e.Segment]
	e.KnownStage, e.KnownArm = known.stage, e.Unit.Arm(known.allocation)
	t := ticket{fallback: Assignment{Enrolled: true, Arm: e.KnownArm, Allocation: known.allocation, Fallback: true}}
	b := l.admit()
	if b == nil {
		l.count(fallback, 1)
		return t
	}
	t.batch, t.index, t.offset = b, b.enrolments, len(b.ops)
	b.ops = b.ops.Enrol(e, at)
	b.enrolments++
	if l.mode() != healthy {
		l.fallBack(t)
		return t
	}
	if b.answered == nil {
		b.answered, b.deadline = make(chan struct{}), at.Add(l.client.config.Timeout)
		b.timer = time.AfterFunc(time.Until(b.deadline), func() { l.expire(b) })
	}
	t.answered = b.answered
	return t
}

// collect returns Redis's answer if it has come, and otherwise falls back.
func (l *lane) collect(t ticket) Assignment {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := t.batch.receipt; r != nil {
		if t.index >= len(r.GetArms()) {
			return Assignment{} // the run is gone
		}
		return assignment(r.GetArms()[t.index], r.GetAllocations()[t.index])
	}
	l.fallBack(t)
	return t.fallback
}

func (l *lane) fallBack(t ticket) {
	l.count(fallback, 1)
	if t.batch.spooled == nil {
		t.batch.ops.At(t.offset).MarkServed()
	}
}

func (l *lane) expire(b *batch) {
	l.mu.Lock()
	waiting := !b.released
	l.mu.Unlock()
	if waiting {
		l.fail(down, errSlow)
	}
}

// queueCounters makes sure that a batch will carry the counters. For a flush it
// returns what closes when all that is queued has been delivered, or nil.
func (l *lane) queueCounters(flush bool) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queueCountersLocked()
	if !flush || len(l.queue) == 0 {
		return nil
	}
	last := l.queue[len(l.queue)-1]
	if last.delivered == nil {
		last.delivered = make(chan struct{})
	}
	return last.delivered
}

func (l *lane) queueCountersLocked() {
	for c := range l.counters {
		if l.counters[c].Load() != 0 && !l.closed {
			l.tail()
		}
	}
}

func (l *lane) retire() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retired = true
	signal(l.wake)
}

// close turns away later writes, and sends waiting callers to their fallback.
func (l *lane) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queueCountersLocked()
	l.closed = true
	l.releaseAll()
}

func (l *lane) releaseAll() {
	for _, b := range l.queue {
		b.release()
	}
}
