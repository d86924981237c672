package server

import (
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/store"
)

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
