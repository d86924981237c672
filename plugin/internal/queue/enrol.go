package queue

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// An Assignment is a unit's arm. plugin.Assignment is its public form, and explains its fields.
type Assignment struct {
	Enrolled        bool
	Arm             experiment.Arm
	Allocation      float64
	Fallback, Local bool
}

func assignment(code byte, allocation float64) Assignment {
	if code == 0 {
		return Assignment{}
	}
	return Assignment{Enrolled: true, Arm: experiment.Arm(code - 1), Allocation: allocation}
}

// longQueue is a number of full batches that takes Redis a good part of the usual timeout.
const longQueue = 2

// Enrol returns a unit's arm, enrolling it if it is new. If Redis does not
// answer in time, the arm comes from the last known stage, and the enrolment
// is queued against that stage.
func (q *Queue) Enrol(ctx context.Context, e ops.Enrolment) Assignment {
	began, unit := time.Now(), e.Unit
	answer, settled := q.enrolLocally(ctx, e, began)
	if answer.Local {
		return answer
	}
	// While the queue is long or Redis refuses writes, a lookup still finds a returning unit at once.
	// A unit that the lease settles needs no lookup, because its fallback is the right arm.
	lookedUp := !settled && (q.mode() == behind || q.size.Load() > longQueue*q.perBatch.Load())
	if lookedUp {
		if found := q.lookup(ctx, unit.Key, began); found.Enrolled {
			return found
		}
	}
	t := q.enrol(e, began)
	if t.answered == nil {
		return t.fallback
	}
	if done := ctx.Done(); done == nil {
		<-t.answered
	} else {
		select {
		case <-t.answered:
		case <-done:
		}
	}
	if !lookedUp && !settled && q.mode() == behind {
		if found := q.lookup(ctx, unit.Key, began); found.Enrolled {
			return found
		}
	}
	return q.collect(t)
}

// Lookup returns a unit's arm without enrolling it.
func (q *Queue) Lookup(ctx context.Context, key experiment.Key) Assignment {
	return q.lookup(ctx, key, time.Now())
}

// Peek is Lookup for work that nobody waits for: its failure does not open the breaker.
func (q *Queue) Peek(ctx context.Context, key experiment.Key) Assignment {
	a, _ := q.find(ctx, key, time.Now()) // the Assignment says that it failed
	return a
}

func (q *Queue) lookup(ctx context.Context, key experiment.Key, began time.Time) Assignment {
	a, err := q.find(ctx, key, began)
	if err != nil && ctx.Err() == nil {
		q.fail(down, err)
	}
	return a
}

func (q *Queue) find(ctx context.Context, key experiment.Key, began time.Time) (Assignment, error) {
	conn := q.set.config.Conn()
	if conn == nil || q.mode() == down {
		return Assignment{Fallback: true}, nil
	}
	// Do not derive the call from ctx, or its values, such as gRPC metadata, would be sent to the plugin.
	call, cancel := context.WithDeadline(context.Background(), began.Add(q.set.config.Timeout))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	place, err := conn.Lookup(call, &wire.LookupRequest{Run: q.id, Key: key[:]})
	if status.Code(err) == codes.DeadlineExceeded {
		err = errSlow
	}
	if err != nil {
		return Assignment{Fallback: true}, err
	}
	return assignment(byte(place.GetArm()), place.GetAllocation()), nil
}

// addLocked queues an enrolment against the last known stage. The ticket has no batch if there was no room.
func (q *Queue) addLocked(e ops.Enrolment, at time.Time, always bool) ticket {
	known := q.known[e.Segment]
	e.KnownStage, e.KnownArm = int(known.GetStage()), e.Unit.ArmAmong(known.GetAllocation(), q.treatments, known.ClosedArms())
	t := ticket{fallback: Assignment{Enrolled: true, Arm: e.KnownArm, Allocation: known.GetAllocation(), Fallback: true}}
	if n := len(q.batches); n > 0 && q.batches[n-1].contradicts(known) {
		q.batches[n-1].sealed = true
	}
	b := q.admit(always)
	if b == nil {
		return t
	}
	t.batch, t.index, t.offset = b, b.enrolments, len(b.ops)
	b.ops = b.ops.Enrol(e, q.clock.Load().in(b, at))
	b.enrolments++
	if !slices.Contains(b.known, known) {
		b.known = append(b.known, known)
	}
	return t
}

func (q *Queue) enrol(e ops.Enrolment, at time.Time) ticket {
	q.mu.Lock()
	defer q.mu.Unlock()
	waits := q.Healthy()
	t := q.addLocked(e, at, waits)
	b := t.batch
	if !waits || b == nil {
		q.fallBack(t)
		return t
	}
	if b.waiting++; b.answered == nil {
		b.answered, b.deadline = make(chan struct{}), at.Add(q.set.config.Timeout)
		b.timer = time.AfterFunc(time.Until(b.deadline), func() { q.expire(b) })
		q.awaited = b.sequence
	}
	if b.waiting == 1 || b.waiting == maxWaiting {
		retry.Wake(q.wake)
	}
	t.answered = b.answered
	return t
}

// collect returns Redis's answer if it has come, and otherwise falls back.
func (q *Queue) collect(t ticket) Assignment {
	r := t.batch.receipt.Load()
	if r == nil {
		q.mu.Lock()
		defer q.mu.Unlock()
		if r = t.batch.receipt.Load(); r == nil {
			q.fallBack(t)
			return t.fallback
		}
	}
	if t.index >= len(r.GetArms()) {
		return Assignment{} // the run is gone
	}
	return assignment(r.GetArms()[t.index], r.GetAllocations()[t.index])
}

func (q *Queue) fallBack(t ticket) {
	q.Count(fallback, 1)
	// The enrolment cannot be marked if it has gone to disk, or was dropped to make room for another queue.
	if t.batch != nil && t.batch.spooled == nil && t.offset < len(t.batch.ops) {
		t.batch.ops.At(t.offset).MarkServed()
	}
}

func (q *Queue) expire(b *batch) {
	q.mu.Lock()
	waiting := !b.released
	q.mu.Unlock()
	if waiting {
		q.fail(down, errSlow)
	}
}
