package queue

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const leftoverScanEvery = 5 * time.Second

// leftovers is how callers reach the worker that delivers the spool files of processes that have ended.
type leftovers struct {
	mu sync.Mutex
	// wake is nil until the worker starts.
	wake chan struct{}
	// next is nil unless someone waits for a scan that has not begun.
	next *Scan
}

// A Scan is one delivery of all that other processes have left.
type Scan struct {
	// Done closes at its end. It is nil if there is nothing to wait for.
	Done chan struct{}
	// Kept then says which files stay, because Redis has lost their runs.
	Kept error
}

// SpooledRuns lists the runs that the spool's folder has writes for.
func (s *Set) SpooledRuns() []*wire.RunID {
	if s.spool == nil {
		return nil
	}
	return s.spool.Runs()
}

// DeliverLeftovers begins to deliver, now and from time to time, the spool files
// of processes that have ended. Call it once, when the runs have their queues.
func (s *Set) DeliverLeftovers() {
	if s.spool != nil {
		s.leftovers.mu.Lock()
		defer s.leftovers.mu.Unlock()
		s.leftovers.wake = make(chan struct{}, 1)
		s.workers.Go(s.scanSpool)
	}
}

// CatchUp asks for a scan that begins after this call.
func (s *Set) CatchUp() *Scan {
	l := &s.leftovers
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.wake == nil {
		return &Scan{}
	}
	if l.next == nil {
		l.next = &Scan{Done: make(chan struct{})}
	}
	retry.Wake(l.wake)
	return l.next
}

func (l *leftovers) takeNext() (scan *Scan) {
	l.mu.Lock()
	defer l.mu.Unlock()
	scan, l.next = l.next, nil
	return scan
}

func (s *Set) scanSpool() {
	c := courier{sender: sender{set: s}, delivered: map[string]uint64{}, reported: map[string]bool{}}
	defer c.reset()
	delay := retry.Backoff(10*time.Millisecond, time.Second)
	for waiting := (*Scan)(nil); ; {
		if waiting == nil {
			waiting = s.leftovers.takeNext()
		}
		wait := leftoverScanEvery
		if c.scan(); c.failed {
			wait = delay.NextBackOff()
		} else if delay.Reset(); waiting != nil {
			waiting.Kept = c.kept
			close(waiting.Done)
			// Someone may have asked for another meanwhile.
			if waiting = s.leftovers.takeNext(); waiting != nil {
				continue
			}
		}
		select {
		case <-time.After(wait):
		case <-s.leftovers.wake:
		case <-s.ctx.Done():
			return
		}
	}
}

// A courier delivers other processes' batches. A run that cannot take its own
// holds up no other's.
type courier struct {
	sender
	// delivered has each writer's last batch, while any file is kept for later.
	delivered map[string]uint64
	// reported has the troubles that were logged.
	reported map[string]bool

	// These are of the last scan. stuck is by salt. failed says that a run is
	// stuck for another reason than being lost.
	stuck     map[string]bool
	discarded map[string]discards
	failed    bool
	kept      error
}

type discards struct {
	run    *wire.RunID
	writes int
}

func (c *courier) scan() {
	s := c.set
	c.stuck, c.discarded, c.failed, c.kept = map[string]bool{}, map[string]discards{}, false, nil
	for _, owner := range s.spool.OtherOwners() {
		c.report(owner, s.spool.Recover(owner, c.deliver))
	}
	for _, d := range c.discarded {
		s.logDiscarded(d.run, d.writes)
	}
	if len(c.stuck) == 0 {
		clear(c.delivered)
	}
}

// report logs an error, once for each subject.
func (c *courier) report(subject string, err error) {
	if err != nil && c.set.ctx.Err() == nil && !c.reported[subject] {
		c.reported[subject] = true
		c.set.config.Logger.Error("clipsmt: cannot deliver all spooled writes", "error", err)
	}
}

func (c *courier) deliver(batch *wire.Batch) error {
	s, salt := c.set, batch.GetRun().GetSalt()
	switch {
	case c.stuck[salt]:
		return spool.ErrKeep
	case batch.GetSequence() <= c.delivered[batch.GetWriter()]:
		return nil
	}
	batch.Busy = false // its writer has ended, and has lost nothing
	receipt, err := c.exchange(batch)
	switch {
	case receipt.GetStatus() == wire.Receipt_LOST:
		err = fmt.Errorf("files in SpoolDir are kept: %w", err)
		c.stuck[salt], c.kept = true, errors.Join(c.kept, err)
		c.report(salt, err)
		return spool.ErrKeep
	case err != nil:
		c.stuck[salt], c.failed = true, true
		return spool.ErrKeep
	case receipt.GetStatus() == wire.Receipt_GONE:
		writes := ops.List(batch.GetOps()).Len()
		s.dropped.Add(int64(writes))
		c.discarded[salt] = discards{batch.GetRun(), c.discarded[salt].writes + writes}
	}
	c.delivered[batch.GetWriter()] = batch.GetSequence()
	for _, q := range s.all() {
		if q.id.GetSalt() == salt {
			q.wrote.Store(true)
			q.Count(crossed, q.crossings(batch.GetOps(), batch.GetKnown(), receipt))
		}
	}
	return nil
}
