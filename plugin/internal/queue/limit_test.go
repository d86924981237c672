package queue

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/child"
)

func TestAQueueThatKeepsMakingRoomDoesNotGrow(t *testing.T) {
	const limit, burst, bursts = 5000, 2000, 30
	ctx, stop := context.WithCancel(t.Context())
	s := NewSet(ctx, Config{Conn: func() *child.Conn { return nil }, QueueLimit: limit, Logger: slog.New(slog.DiscardHandler)})
	stop()
	q := s.Add(experiment.Run{Spec: experiment.Spec{Metrics: []experiment.Metric{{Kind: experiment.Binary}}}})
	for range bursts {
		for q.size.Load() < limit {
			q.Track(ops.Event{}, time.Now())
		}
		q.dropLatest(burst)
	}
	var bytes int
	for _, b := range q.batches {
		bytes += cap(b.ops)
	}
	if len(q.batches) > limit/ops.MaxPerList || bytes > 40*limit || s.Dropped() != burst*bursts {
		t.Errorf("%d batches hold %d bytes, and %d writes were dropped", len(q.batches), bytes, s.Dropped())
	}
	if err := s.Close(); err != nil {
		t.Error(err)
	}
}
