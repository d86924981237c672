package queue

import (
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// spill moves the queues' batches from memory to disk, a queue at a time, until
// no more than so many writes are left. The batches keep their places.
func (s *Set) spill(queues []*Queue, left int64) error {
	for _, q := range queues {
		if s.queued.Load() <= left {
			break
		}
		q.mu.Lock()
		batches := slices.DeleteFunc(slices.Clone(q.batches), func(b *batch) bool { return b.spooled != nil })
		q.mu.Unlock()
		if len(batches) == 0 {
			continue
		}
		messages := make([]*wire.Batch, len(batches))
		for i, b := range batches {
			q.mu.Lock()
			messages[i], q.copied = q.sealLocked(b), true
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
	if b.receipt.Load() != nil {
		return false
	}
	if b.spooled = entry; !b.sent {
		b.ops = nil
	}
	q.shrink(b.size)
	return true
}
