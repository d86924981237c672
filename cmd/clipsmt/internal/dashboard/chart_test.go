package dashboard

import (
	"math"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func TestTicksAreRoundAndInPlace(t *testing.T) {
	for _, c := range []struct{ got, want []tick }{
		{axis{0, 20000}.ticks(5, compact), []tick{{0, "0"}, {25, "5k"}, {50, "10k"}, {75, "15k"}, {100, "20k"}}},
		{axis{0.035, -0.015}.ticks(3, effectLabel(display.ScaleOf(experiment.Binary, nil))), []tick{{70, "0"}, {30, "+2 pp"}}},
		{axis{-0.4, 0.4}.ticks(3, effectLabel(display.ScaleOf(experiment.Sum, nil))), []tick{{50, "0"}}},
		{axis{-2e6, 2e6}.ticks(2, effectLabel(display.ScaleOf(experiment.Sum, nil))), []tick{{0, "-2M"}, {50, "0"}, {100, "+2M"}}},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("got %v, want %v", c.got, c.want)
		}
	}
}

func TestEffectChartPlacesTheInterval(t *testing.T) {
	c := effectChart(report.Metric{}, []report.Point{
		{Units: 10},
		{Units: 50, ATE: new(4.0), Interval: &neyman.Interval{-2, 10}},
		{Units: 100, ATE: new(5.0), Interval: &neyman.Interval{3, 7}},
	})
	// The axis runs from 11 at the top to -3 at the bottom.
	if c.Line != "50,50 100,42.86 " || c.Band != "50,7.14 100,28.57 100,57.14 50,92.86 " || c.Baseline != 78.57 {
		t.Errorf("%+v", c)
	}
}

func TestThePicturesAgreeWithTheReport(t *testing.T) {
	s := newSnapshot(tallytest.Checkout(20000))
	if got, want := s.view().AllocationChart.End.Y, 100*(1-s.report.Allocation); math.Abs(got-want) > 0.01 {
		t.Errorf("the allocation ends at height %v, want %v", got, want)
	}
	seen := map[report.Verdict]bool{}
	collecting := newSnapshot(rates("a", 70, 0.1, 0.1))
	for _, card := range slices.Concat(s.view().Cards, collecting.view().Cards) {
		for _, row := range card.Forest.Rows {
			drawn := report.Inconclusive
			switch {
			case !row.Drawn:
				drawn = report.Collecting
			case row.Lo > 50:
				drawn = card.Forest.Right
			case row.Hi < 50:
				drawn = card.Forest.Left
			}
			if seen[drawn] = true; drawn != row.Verdict || row.Lo < 0 || row.Hi > 100 {
				t.Errorf("%s, %s: drawn from %v to %v, but %s", card.Name, row.Label, row.Lo, row.Hi, row.Verdict)
			}
		}
	}
	if errors := s.view().Cards[2].Forest; len(seen) != 3 || errors.Left != report.Better {
		t.Errorf("verdicts %v; fewer errors is %s", seen, errors.Left)
	}
}
