package queue

import (
	"context"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

func TestABatchTellsWhichArmEachFallbackWasEvenIfAStagesNumberIsReused(t *testing.T) {
	// The set's workers end at once, so the batches stay in the queue.
	ended, end := context.WithCancel(t.Context())
	end()
	set := NewSet(ended, Config{Conn: func() *child.Conn { return nil }, Timeout: time.Minute, QueueLimit: 1000, Logger: slog.New(slog.DiscardHandler)})
	q := set.Add(experiment.Run{Spec: experiment.Spec{
		Treatments: map[string]experiment.Value{"a": experiment.Int(1), "b": experiment.Int(2), "c": experiment.Int(3)},
		Metrics:    []experiment.Metric{{Name: "conversion", Kind: experiment.Binary}},
	}})
	set.workers.Wait()
	q.breaker.Store(int32(down))

	const each = 30
	var served []byte
	for _, stage := range []*wire.OpenStage{{Stage: 70_000, Closed: 1 << 1}, {Stage: 70_001, Closed: 1 << 3}, {Stage: 70_000, Closed: 1 << 2}} {
		stage.Allocation = 0.75
		q.Learn([]*wire.OpenStage{stage})
		for range each {
			served = append(served, 1+byte(q.Enrol(t.Context(), ops.Enrolment{Unit: experiment.Identify("salt", strconv.Itoa(len(served)))}).Arm))
		}
	}
	if len(q.batches) != 2 || q.batches[1].enrolments != each {
		t.Fatalf("there are %d batches, and the first has %d enrolments", len(q.batches), q.batches[0].enrolments)
	}
	for _, b := range q.batches {
		recorded := served[:b.enrolments]
		served = served[b.enrolments:]
		if n := q.crossings(b.ops, b.known, &wire.Receipt{Arms: recorded}); n != 0 {
			t.Errorf("%d units crossed, though each is in the arm that it was served", n)
		}
		for i := range recorded {
			recorded[i] = 1 + recorded[i]%4
		}
		if n := q.crossings(b.ops, b.known, &wire.Receipt{Arms: recorded}); n != int64(len(recorded)) {
			t.Errorf("%d units crossed, though all %d are in the next arm", n, len(recorded))
		}
	}
}
