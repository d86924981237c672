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

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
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
	// overflow wakes keepLimit.
	overflow chan struct{}
	// turns has an entry for each queue that is sending what no caller waits for.
	turns     chan struct{}
	leftovers leftovers

	// unlogged counts the writes lost to the limit since that was last logged.
	queued, dropped, unlogged atomic.Int64
	// longest is about the queue with the most writes in memory.
	longest atomic.Pointer[Queue]

	mu     sync.Mutex
	queues map[*Queue]struct{} // also those of earlier runs, until they drain
}

// NewSet returns an empty set, which delivers until ctx ends. Then call [Set.Close].
func NewSet(ctx context.Context, config Config) *Set {
	s := &Set{
		config: config, ctx: ctx, queues: map[*Queue]struct{}{},
		overflow: make(chan struct{}, 1), turns: make(chan struct{}, maxTurns),
	}
	if config.SpoolDir != "" {
		s.spool = spool.New(config.SpoolDir)
	}
	s.workers.Go(s.keepLimit)
	s.workers.Go(s.sendCounters)
	return s
}

// Add returns a new queue for a run.
func (s *Set) Add(run experiment.Run) *Queue {
	q := &Queue{
		set: s, id: &wire.RunID{Flag: run.Spec.Flag, Number: uint32(run.Number), Salt: run.Salt},
		treatments: run.Spec.TreatmentCount(), writer: rand.Text(), wake: make(chan struct{}, 1), known: make([]*wire.OpenStage, len(run.Spec.SegmentNames())),
	}
	q.Fit(run.Spec)
	q.due = time.AfterFunc(ops.Gather, func() { retry.Wake(q.wake) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queues[q] = struct{}{}
	s.workers.Go(q.deliver)
	return q
}

// Fit sizes the batches for a spec. Call it again when the run changes, since it may have gained metrics.
func (q *Queue) Fit(spec experiment.Spec) { q.perBatch.Store(int64(ops.PerList(spec))) }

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

// Pending sends what the wanted queues have gathered, and returns channels that
// have all closed once Redis has everything that is in them now.
func (s *Set) Pending(wanted func(*Queue) bool) (delivered []<-chan struct{}) {
	for _, q := range s.all() {
		if !wanted(q) {
			continue
		}
		if last := q.queueCounters(true); last != nil {
			delivered = append(delivered, last)
		}
	}
	return delivered
}

// Used is some queues, with how many writes each had lost at one time.
type Used map[*Queue]int64

// UsedBy calls write, and returns the queues that were offered a write meanwhile.
func (s *Set) UsedBy(write func()) Used {
	type counts struct{ offered, lost int64 }
	before, used := map[*Queue]counts{}, Used{}
	for _, q := range s.all() {
		before[q] = counts{q.offered.Load(), q.lost.Load()}
	}
	write()
	// Some may have begun or ended meanwhile.
	for _, q := range slices.AppendSeq(s.all(), maps.Keys(before)) {
		if q.offered.Load() > before[q].offered {
			used[q] = before[q].lost
		}
	}
	return used
}

// Has reports whether a queue is one of them.
func (u Used) Has(q *Queue) bool {
	_, ok := u[q]
	return ok
}

// Lost counts the writes that they have lost since just before they were used.
func (u Used) Lost() (lost int64) {
	for q, before := range u {
		lost += q.lost.Load() - before
	}
	return lost
}

// Dismiss lets Redis forget the writers of the queues that are done, so that
// processes which come and go leave nothing behind.
func (s *Set) Dismiss(ctx context.Context) {
	conn := s.config.Conn()
	var calls errgroup.Group
	calls.SetLimit(16)
	for _, q := range s.all() {
		if writer := q.replaceWriter(); writer != "" && conn != nil {
			calls.Go(func() error {
				_, err := conn.Dismiss(ctx, &wire.Writer{Run: q.id, Name: writer})
				return err
			})
		}
	}
	if err := calls.Wait(); err != nil && ctx.Err() == nil && status.Code(err) != codes.Unimplemented {
		s.config.Logger.Warn("clipsmt: Redis keeps this process's entry in each run's writers", "error", status.Convert(err).Message())
	}
}

// replaceWriter returns the queue's writer, and takes another for any later
// write, if none of its batches can reach Redis again.
func (q *Queue) replaceWriter() (old string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == 0 && q.sequence > 0 && !q.copied {
		old, q.writer = q.writer, rand.Text()
	}
	return old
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
	return errors.Join(s.spill(queues, -1), s.spool.Release())
}

// sendCounters delivers health counters that no write has taken along, and logs drops.
func (s *Set) sendCounters() {
	for retry.Sleep(s.ctx, time.Second) {
		for _, q := range s.all() {
			q.queueCounters(false)
			q.restIfIdle(busyWithin)
		}
		if dropped := s.unlogged.Swap(0); dropped > 0 {
			s.config.Logger.Error("clipsmt: the queue is full, and writes were dropped; set SpoolDir or raise QueueLimit", "dropped", dropped)
		}
	}
}
