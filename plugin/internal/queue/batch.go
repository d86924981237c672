package queue

import (
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A batch is a queue's unit of delivery. The queue's lock guards it.
type batch struct {
	sequence   uint64
	openedAt   time.Time
	ops        ops.List
	size       int // operations
	enrolments int
	counters   map[string]int64
	// known has the stages that its enrolments name.
	known []*wire.OpenStage
	// sealed batches may have been seen by Redis or the disk, and never grow.
	sealed bool
	// sent batches keep their ops in memory, to be compared with the receipt.
	sent bool
	// spooled is where the batch is on disk.
	spooled *spool.Entry

	// All of a batch's callers share one timer and one channel, made for the
	// first of them. answered closes on a receipt, or when they are released.
	answered chan struct{}
	timer    *time.Timer
	deadline time.Time
	released bool

	receipt *wire.Receipt
	// delivered is made for a Flush, and closes on a receipt.
	delivered chan struct{}
}

// maxWaiting splits a crowd of callers into batches that are at different steps at once.
const maxWaiting = 96

func (b *batch) open(most int) bool {
	return !b.sealed && !b.released && b.size < most && (b.answered == nil || b.enrolments < maxWaiting)
}

// release ends the callers' wait.
func (b *batch) release() {
	if b.answered != nil && !b.released {
		b.released = true
		b.timer.Stop()
		close(b.answered)
	}
}

// A ticket is a caller's claim on the result of its enrolment.
type ticket struct {
	// answered is nil if there is nothing to wait for.
	answered      <-chan struct{}
	batch         *batch
	index, offset int
	fallback      Assignment
}
