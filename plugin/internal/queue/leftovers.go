package queue

import (
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const leftoverScanEvery = 5 * time.Second

// DeliverLeftovers begins to deliver, now and from time to time, the spool files
// of processes that have ended. Call it once, when the runs have their queues.
func (s *Set) DeliverLeftovers() {
	if s.spool != nil {
		s.caughtUp = make(chan struct{})
		s.workers.Go(s.scanSpool)
	}
}

// CaughtUp closes when the files that DeliverLeftovers first found are done.
// It is nil if there is nothing to wait for.
func (s *Set) CaughtUp() <-chan struct{} { return s.caughtUp }

func (s *Set) scanSpool() {
	caughtUp := sync.OnceFunc(func() { close(s.caughtUp) })
	sender := sender{set: s}
	defer sender.reset()
	for reported := map[string]bool{}; ; {
		for _, owner := range s.spool.OtherOwners() {
			if err := s.recoverOwner(&sender, owner); err != nil && s.ctx.Err() == nil && !reported[owner] {
				reported[owner] = true
				s.config.Logger.Error("clipsmt: cannot deliver all spooled writes", "error", err)
			}
		}
		if s.ctx.Err() == nil {
			caughtUp()
		}
		if !retry.Sleep(s.ctx, leftoverScanEvery) {
			return
		}
	}
}

func (s *Set) recoverOwner(sender *sender, owner string) error {
	// The batches of one run come together, and so share a line in the log.
	var run *wire.RunID
	var discarded int
	defer func() { s.logDiscarded(run, discarded) }()
	return s.spool.Recover(owner, func(batch *wire.Batch) error {
		gone, err := s.deliverLeftover(sender, batch)
		if batch.GetRun().GetSalt() != run.GetSalt() {
			s.logDiscarded(run, discarded)
			run, discarded = batch.GetRun(), 0
		}
		if gone {
			discarded += ops.List(batch.GetOps()).Len()
		}
		return err
	})
}

func (s *Set) deliverLeftover(sender *sender, batch *wire.Batch) (gone bool, err error) {
	receipt, err := sender.exchange(batch)
	for delay := retry.Backoff(10*time.Millisecond, time.Second); err != nil; receipt, err = sender.exchange(batch) {
		if !retry.Sleep(s.ctx, delay.NextBackOff()) {
			return false, s.ctx.Err()
		}
	}
	for _, q := range s.all() {
		if q.id.GetSalt() == batch.GetRun().GetSalt() {
			q.wrote.Store(true)
			q.Count(crossed, crossings(batch.GetOps(), receipt))
		}
	}
	return receipt.GetStatus() == wire.Receipt_GONE, nil
}
