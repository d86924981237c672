package queue

import (
	"sync/atomic"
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
	waiting    int // callers
	counters   map[string]int64
	// known has the stages that its enrolments name.
	known []*wire.OpenStage
	// clock is nil if the plugin is to choose one.
	clock *wire.Clock
	busy  bool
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

	// receipt may be read without the lock, so that callers who wake together do not queue for it.
	receipt atomic.Pointer[wire.Receipt]
	// delivered is nil until someone asks for it.
	delivered chan struct{}
}

// maxWaiting is the most callers that wait for one batch. More callers make several
// batches, so that Redis can work on one while this process fills or answers another.
const maxWaiting = 128

// open reports whether the batch takes more writes, given the most that it may have.
func (b *batch) open(most int64) bool {
	return !b.sealed && !b.released && int64(b.size) < most && b.waiting < maxWaiting
}

// contradicts reports whether the batch names another stage by this one's number, as it may
// after a failover. An enrolment has only the number, so one batch cannot name both.
func (b *batch) contradicts(stage *wire.OpenStage) bool {
	for _, named := range b.known {
		if named != stage && named.GetStage() == stage.GetStage() && !named.AssignsLike(stage) {
			return true
		}
	}
	return false
}

// done returns what closes on the batch's receipt.
func (b *batch) done() <-chan struct{} {
	if b.delivered == nil {
		b.delivered = make(chan struct{})
	}
	return b.delivered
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
