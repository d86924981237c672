package queue

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// spillHeadroom is the least room that the queue has while a spill is under way.
const spillHeadroom = 100_000

// spillOverflow moves the queue to disk whenever it is half full.
func (s *Set) spillOverflow() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.overflow:
		}
		if s.queued.Load() <= int64(s.config.QueueLimit/2) {
			continue
		}
		if err := s.spill(s.all()); err != nil {
			s.config.Logger.Error("clipsmt: the queue cannot go to disk, and will drop writes once it is full", "error", err)
			retry.Sleep(s.ctx, time.Second)
		}
	}
}

// spill moves the queues' batches from memory to disk. They keep their places.
func (s *Set) spill(queues []*Queue) error {
	for _, q := range queues {
		q.mu.Lock()
		batches := slices.DeleteFunc(slices.Clone(q.batches), func(b *batch) bool { return b.spooled != nil })
		q.mu.Unlock()
		if len(batches) == 0 {
			continue
		}
		messages := make([]*wire.Batch, len(batches))
		for i, b := range batches {
			q.mu.Lock()
			messages[i] = q.sealLocked(b)
			q.mu.Unlock()
		}
		entries, err := s.spool.Write(messages)
		if err != nil {
			return fmt.Errorf("write to SpoolDir: %w", err)
		}
		for i, b := range batches {
			if !q.moveToDisk(b, entries[i]) {
				entries[i].Done()
			}
		}
	}
	return nil
}

// moveToDisk returns false if the batch was delivered meanwhile.
func (q *Queue) moveToDisk(b *batch, entry *spool.Entry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if b.receipt != nil {
		return false
	}
	if b.spooled = entry; !b.sent {
		b.ops = nil
	}
	q.set.queued.Add(-int64(b.size))
	return true
}
