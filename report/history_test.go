package report_test

import (
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func TestHistoryIsTheReportOfEachPrefix(t *testing.T) {
	tally := tallytest.Checkout(4000)
	stages := tally.Stages
	tally.Stages = append(tally.Stages, experiment.Stage{Allocation: 0.5, Metrics: make([]neyman.Arms, 3)})
	points := report.History(tally, 1)
	if len(points) != len(stages) {
		t.Fatalf("%d points for %d stages with units", len(points), len(stages))
	}
	if first, last := points[0], points[len(points)-1]; first.ATE != nil || first.Interval != nil || last.Interval == nil {
		t.Errorf("first point %+v, last %+v", first, last)
	}
	for i := len(points) - 1; i > 0; i -= 23 {
		tally.Stages = stages[:i+1]
		r, p := report.Build(tally), points[i]
		want := r.Metrics[1].Provisional
		if p.Units != want.Units || p.Allocation != r.Allocation || p.At.Before(points[i-1].At) ||
			!same(p.ATE, want.ATE) || !same(p.Interval, want.Interval) {
			t.Errorf("point %d = %+v, want %+v", i, p, want)
		}
	}
}

func same[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

// With only the usual 25 outcomes, 31 of these runs find an effect.
func TestALopsidedSplitRarelyFindsAnEffectThatIsNotThere(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.05 })
	const runs = 200
	var judged, missed int
	for seed := range uint64(runs) {
		var last, miss bool
		for _, p := range report.History(tallytest.Simulate(spec, 6000, seed, tallytest.Rates(0.04, 0.04)), 0) {
			last = p.Interval != nil
			miss = miss || last && !p.Interval.Contains(0)
		}
		if last {
			judged++
		}
		if miss {
			missed++
		}
	}
	if judged < runs*9/10 || missed > runs/20 {
		t.Errorf("of %d runs, %d were judged and %d ever missed", runs, judged, missed)
	}
}
