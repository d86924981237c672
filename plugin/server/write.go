package server

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// A delivery is one batch of a stream.
type delivery struct {
	*wire.Batch
	before *delivery
	// due is when it sets out for Redis at the latest.
	due time.Time
	// done closes once the host has been answered, or never will be.
	done chan struct{}
	// settled says that the batch need not be sent again. Read it only after done has closed.
	settled bool
}

// spacing is the longest that a batch waits for the receipt of the one before it. A slow link
// can then carry several batches at once, far enough apart that they seldom overtake each other.
const spacing = time.Millisecond

// endsBy waits until a delivery has ended, and reports whether that was by some time.
func (d *delivery) endsBy(t time.Time) bool {
	select {
	case <-d.done:
		return true
	default:
	}
	wait := time.Until(t)
	if wait <= 0 {
		return false
	}
	select {
	case <-d.done:
		return true
	case <-time.After(wait):
		return false
	}
}

func (e *engine) Write(stream grpc.BidiStreamingServer[wire.Batch, wire.Receipt]) error {
	// Each batch in flight has a worker, and a host has only a few in flight. Workers are
	// reused, because a new goroutine would have to grow its stack again for each batch.
	var workers sync.WaitGroup
	defer workers.Wait()
	idle := make(chan *delivery)
	defer close(idle)
	last := &delivery{done: make(chan struct{}), settled: true}
	for close(last.done); ; {
		batch, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		d := &delivery{Batch: batch, before: last, due: time.Now(), done: make(chan struct{})}
		if next := last.due.Add(spacing); next.After(d.due) && !last.endsBy(d.due) {
			d.due = next
		}
		select {
		case idle <- d:
		default:
			workers.Go(func() {
				for d := d; d != nil; d = <-idle {
					e.answer(stream, d)
				}
			})
		}
		last = d
	}
}

func (e *engine) answer(stream grpc.BidiStreamingServer[wire.Batch, wire.Receipt], d *delivery) {
	defer close(d.done)
	if receipt := e.deliver(stream.Context(), d); receipt != nil && stream.Send(receipt) == nil {
		d.settled = receipt.GetStatus() == wire.Receipt_APPLIED || receipt.GetStatus() == wire.Receipt_GONE
	}
	d.before = nil // or all of the stream's batches would stay in memory
}

// deliver returns a batch's receipt, once the batch before it has had its own. If that one
// failed, it returns nil and applies nothing, or Redis would ignore the failed one's next try.
func (e *engine) deliver(ctx context.Context, d *delivery) *wire.Receipt {
	var receipt *wire.Receipt
	batch, before, err := d.Batch, d.before, store.ErrEarly
	// While the batch before is still on its way, send this one to be applied only after it. If it
	// arrives first, try once more: waiting for the other's receipt would delay every later batch too.
	for try := 0; try < 2 && errors.Is(err, store.ErrEarly) && before.GetWriter() == batch.GetWriter() && !before.endsBy(d.due); try++ {
		receipt, err = e.write(ctx, batch, before.GetSequence())
	}
	if <-before.done; !before.settled {
		return nil
	}
	if errors.Is(err, store.ErrEarly) {
		receipt, err = e.write(ctx, batch, 0)
	}
	switch {
	case errors.Is(err, store.ErrNotFound):
		// Only the first such batch has the catalog read the flag again.
		if e.forget(batch.GetRun()) {
			e.reread(batch.GetRun().GetFlag())
		}
		return e.missing(ctx, batch.GetRun(), err)
	case errors.Is(err, store.ErrReadOnly):
		return &wire.Receipt{Status: wire.Receipt_READ_ONLY, Problem: err.Error()}
	case err != nil:
		return &wire.Receipt{Status: wire.Receipt_FAILED, Problem: err.Error()}
	}
	return receipt
}

// write applies a batch. Unless follows is 0, Redis refuses it until it has the batch with that number.
func (e *engine) write(ctx context.Context, b *wire.Batch, follows uint64) (*wire.Receipt, error) {
	return withRun(ctx, e, b.GetRun(), func(r *run) (*wire.Receipt, error) { return e.writeTo(ctx, r, b, follows) })
}

func (e *engine) writeTo(ctx context.Context, r *run, b *wire.Batch, follows uint64) (*wire.Receipt, error) {
	st := e.store.Load()
	target, offset, allocations := r.plan()
	if !r.permitted.Load() {
		if err := st.CheckPermissions(ctx, r.flag); err != nil {
			return nil, err
		}
	}
	known, closed := make(map[int]float64, len(b.GetKnown())), map[int]experiment.ArmSet{}
	for _, stage := range b.GetKnown() {
		known[int(stage.GetStage())] = stage.GetAllocation()
		if set := stage.ClosedArms(); set != 0 {
			closed[int(stage.GetStage())] = set
		}
	}
	if clock := b.GetClock(); clock != nil {
		offset = time.Duration(clock.GetOffsetMilli()) * time.Millisecond
	}
	sent := time.Now()
	receipt, err := st.WriteTo(ctx, target, store.Batch{
		Writer: b.GetWriter(), Sequence: b.GetSequence(), Follows: follows, Ops: b.GetOps(), Counters: b.GetCounters(),
		Deadline: time.UnixMilli(b.GetDeadlineUnixMilli()), ClockOffset: offset, Allocations: allocations,
		Known: known, KnownClosed: closed, Runs: e.runCount(), Prompt: b.GetPrompt(), Busy: b.GetBusy(),
	})
	if errors.Is(err, store.ErrEarly) || errors.Is(err, store.ErrOutdated) {
		return nil, err
	}
	r.permitted.Store(err == nil)
	r.failing.Store(err != nil)
	if err != nil {
		return nil, err
	}
	if r.wrote(receipt.Progress, sent); r.outgrown() {
		retry.Wake(e.outgrown)
	}
	if receipt.Revision > target.Run.Revision {
		e.reread(r.flag)
	}
	out := &wire.Receipt{
		Arms: make([]byte, len(receipt.Places)), Allocations: make([]float64, len(receipt.Places)),
		Open: openStages(receipt.Segments), Clock: r.clock(),
	}
	for i, place := range receipt.Places {
		out.Arms[i], out.Allocations[i] = armCode(place), place.Allocation
	}
	return out, nil
}
