package plugin

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// spillHeadroom is the least room that the queue has while a spill is under way.
const spillHeadroom = 100_000

// spillOverflow moves the queue to disk whenever it is half full.
func (c *Client) spillOverflow() {
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.spool.overflow:
		}
		if c.queued.Load() <= int64(c.config.QueueLimit/2) {
			continue
		}
		if err := c.spill(c.allLanes()); err != nil {
			c.config.Logger.Error("clipsmt: the queue cannot go to disk, and will drop writes once it is full", "error", err)
			sleep(c.ctx, time.Second)
		}
	}
}

// spill moves the lanes' batches from memory to disk. They keep their places in the queue.
func (c *Client) spill(lanes []*lane) error {
	for _, l := range lanes {
		l.mu.Lock()
		batches := slices.DeleteFunc(slices.Clone(l.queue), func(b *batch) bool { return b.spooled != nil })
		l.mu.Unlock()
		if len(batches) == 0 {
			continue
		}
		messages := make([]*wire.Batch, len(batches))
		for i, b := range batches {
			messages[i], _ = l.message(b) // only a spooled batch can fail
		}
		entries, err := c.spool.write(messages)
		if err != nil {
			return fmt.Errorf("write to SpoolDir: %w", err)
		}
		for i, b := range batches {
			if !l.moveToDisk(b, entries[i]) {
				entries[i].done()
			}
		}
	}
	return nil
}

// moveToDisk returns false if the batch was delivered meanwhile.
func (l *lane) moveToDisk(b *batch, entry *spoolEntry) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if b.receipt != nil {
		return false
	}
	b.spooled, b.ops = entry, nil
	l.client.queued.Add(-int64(b.size))
	return true
}
