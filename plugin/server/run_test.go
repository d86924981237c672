package server

import (
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/store"
)

func TestAGuardrailsOutcomesInOneArmHurryTheReport(t *testing.T) {
	spec := app.PriceSpec("f").WithDefaults()
	spec.Design, spec.Metrics = neyman.Fixed, spec.Metrics[:1]
	spec.Metrics[0].Guardrail = true
	// progress gives each arm 1,000 units, of which so many have the outcome.
	progress := func(version int64, outcomes ...int64) store.Progress {
		segment := store.Segment{Allocation: 0.5, Metrics: make([]neyman.Arms, 1)}
		for arm, n := range outcomes {
			sums := neyman.Sums{N: 1000, NonZero: n}
			segment.ByArm = append(segment.ByArm, experiment.ArmSums{Metrics: []neyman.Sums{sums}})
			(&experiment.Stage{Metrics: segment.Metrics}).Sums(0, experiment.Arm(arm)).Add(sums)
		}
		now := time.Now()
		return store.Progress{At: now, Version: version, Published: 1, PublishedAt: now.Add(-2 * guardedReportAge), Segments: map[int]store.Segment{0: segment}}
	}
	for outcomes, want := range map[int64]bool{11: false, 13: true} {
		head := store.Head{Run: experiment.Run{Spec: spec}, Progress: progress(1, 10, 300, 300, 300, 10)}
		r := newRun(head)
		r.read(head, time.Now())
		r.wrote(progress(2, 10, 300, 300, 300, outcomes), time.Now())
		if !r.due() || r.outgrown() != want {
			t.Errorf("after the last arm's outcomes rose from 10 to %d, due is %t and outgrown is %t", outcomes, r.due(), r.outgrown())
		}
	}
}

func TestTheOffsetOfAClockDoesNotFallAfterASlowFirstCall(t *testing.T) {
	for _, truth := range []time.Duration{-time.Hour, time.Hour} {
		head := store.Head{Run: experiment.Run{Spec: app.Spec("f").WithDefaults()}}
		r := newRun(head)
		// call takes so long on the way to Redis, and as long on the way back.
		call := func(way time.Duration) time.Duration {
			now := time.Now()
			head.At = now.Add(truth - way)
			r.read(head, now.Add(-2*way))
			return r.offset
		}
		if first, second := call(time.Minute), call(0); second < first || (second-truth).Abs() > time.Minute/2 {
			t.Errorf("the offset of %v was learnt as %v, and then as %v", truth, first, second)
		}
	}
}
