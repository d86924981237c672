package queue

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// Config configures a [Set].
type Config struct {
	// Conn returns the plugin process, or nil while there is none.
	Conn func() *child.Conn
	// Timeout is the longest that a caller waits for Redis.
	Timeout time.Duration
	// QueueLimit is the number of writes that all queues may hold in memory.
	QueueLimit int
	// SpoolDir is empty, or a folder from spool.Prepare.
	SpoolDir string
	Logger   *slog.Logger
}

// A Set is all of a host's queues.
type Set struct {
	config  Config
	ctx     context.Context // ends the workers
	workers sync.WaitGroup

	spool *spool.Spool // nil without Config.SpoolDir
	// overflow asks for a spill.
	overflow, caughtUp chan struct{}

	queued, dropped atomic.Int64

	mu     sync.Mutex
	queues map[*Queue]struct{} // also those of earlier runs, until they drain
}

// NewSet returns an empty set, which delivers until ctx ends. Then call [Set.Close].
func NewSet(ctx context.Context, config Config) *Set {
	s := &Set{config: config, ctx: ctx, overflow: make(chan struct{}, 1), queues: map[*Queue]struct{}{}}
	if config.SpoolDir != "" {
		s.spool = spool.New(config.SpoolDir)
		s.workers.Go(s.spillOverflow)
	}
	s.workers.Go(s.sendCounters)
	return s
}

// Add returns a new queue for a run.
func (s *Set) Add(run experiment.Run) *Queue {
	q := &Queue{
		set: s, id: &wire.RunID{Flag: run.Spec.Flag, Number: uint32(run.Number), Salt: run.Salt},
		writer: rand.Text(), wake: make(chan struct{}, 1), known: make([]knownStage, len(run.Spec.SegmentNames())),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queues[q] = struct{}{}
	s.workers.Go(q.deliver)
	return q
}

func (s *Set) remove(q *Queue) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.queues, q)
}

func (s *Set) all() []*Queue {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.queues))
}

// Queued counts the writes that wait in memory.
func (s *Set) Queued() int64 { return s.queued.Load() }

// Dropped counts the writes that were lost.
func (s *Set) Dropped() int64 { return s.dropped.Load() }

// Err returns what holds up one of the queues, or nil.
func (s *Set) Err() error {
	for _, q := range s.all() {
		if err := q.err(); err != nil {
			return err
		}
	}
	return nil
}

// Written says of each queue's flag whether this host has written to it.
func (s *Set) Written() map[string]bool {
	written := map[string]bool{}
	for _, q := range s.all() {
		written[q.id.GetFlag()] = written[q.id.GetFlag()] || q.wrote.Load()
	}
	return written
}

// Pending returns channels that have all closed once Redis has everything that
// is queued now. Unless counts is set, it leaves out queues that hold only
// health counters, which are not worth sitting out an outage for.
func (s *Set) Pending(counts bool) (delivered []<-chan struct{}) {
	for _, q := range s.all() {
		if !counts && !q.holdsWrites() {
			continue
		}
		if last := q.queueCounters(true); last != nil {
			delivered = append(delivered, last)
		}
	}
	return delivered
}

// Close waits for the workers, whose context must have ended, turns away later
// writes, and moves what is still queued to the spool, if there is one.
func (s *Set) Close() error {
	s.workers.Wait()
	queues := s.all()
	for _, q := range queues {
		q.close()
	}
	if s.spool == nil {
		return nil
	}
	return errors.Join(s.spill(queues), s.spool.Release())
}

// sendCounters delivers health counters that no write has taken along, and logs drops.
func (s *Set) sendCounters() {
	for logged := int64(0); retry.Sleep(s.ctx, time.Second); {
		for _, q := range s.all() {
			q.queueCounters(false)
		}
		if dropped := s.dropped.Load(); dropped > logged {
			s.config.Logger.Error("clipsmt: the queue is full, and writes were dropped; set SpoolDir or raise QueueLimit", "dropped", dropped-logged)
			logged = dropped
		}
	}
}
