package neyman_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/clipsmt/clipsmt/neyman"
)

func TestSteadyMovesOnlyForGoodReason(t *testing.T) {
	// With 99 informative outcomes the first move needs 0.075, and a later one 0.055.
	totals := neyman.Arms{Control: neyman.Sums{N: 1000, NonZero: 49}, Treatment: neyman.Sums{N: 1000, NonZero: 50}}
	centered := neyman.Design{Rule: neyman.Centered, Binary: true, Min: 0.05, Max: 0.7}
	for _, c := range []struct {
		design                neyman.Design
		current, wanted, want float64
	}{
		{centered, 0.5, 0.574, 0.5},
		{centered, 0.5, 0.424, 0.424},
		{centered, 0.6, 0.654, 0.6},
		{centered, 0.6, 0.656, 0.656},
		{centered, 0.71, 0.7, 0.7}, // its bound was lowered
		{neyman.Design{Rule: neyman.Fixed}, 0.5, 0.51, 0.51},
	} {
		if got := c.design.Steady(c.current, c.wanted, totals); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

// firstMoves returns in how many of so many runs the allocation leaves one half,
// and the mean number of units after which it does.
func firstMoves(runs, units int, binary bool, outcome func(r *rand.Rand, treated bool) float64) (moved int, after float64) {
	design := neyman.Design{Rule: neyman.Centered, Binary: binary, Min: 0.05, Max: 0.95}
	for run := range runs {
		r, totals := rand.New(rand.NewPCG(7, uint64(run))), neyman.Arms{}
		for n := 1; n <= units/2; n++ {
			totals.Control.Observe(outcome(r, false), 0)
			totals.Treatment.Observe(outcome(r, true), 0)
			if n%10 == 0 && design.Worthwhile(0.5, design.Next(totals), totals) != 0.5 {
				moved, after = moved+1, after+float64(2*n)
				break
			}
		}
	}
	return moved, after / float64(max(moved, 1))
}

func TestTheFirstMoveIsWorthItsWaits(t *testing.T) {
	const runs = 200
	rates := func(control, treatment float64) func(*rand.Rand, bool) float64 {
		return func(r *rand.Rand, treated bool) float64 {
			if x := r.Float64(); treated && x < treatment || !treated && x < control {
				return 1
			}
			return 0
		}
	}
	revenue := func(r *rand.Rand, treated bool) float64 {
		return rates(0.05, 0.055)(r, treated) * min(40*math.Exp(r.NormFloat64()), 500)
	}
	for _, c := range []struct {
		name        string
		binary      bool
		outcome     func(*rand.Rand, bool) float64
		least, most int
		within      float64
	}{
		{"5% v 5.5%", true, rates(0.05, 0.055), 0, 1, 71500},
		{"their revenue", false, revenue, 0, 1, 71500},
		{"5% v 15%", true, rates(0.05, 0.15), runs, runs, 3000},
		{"0.2% v 3%", true, rates(0.002, 0.03), runs, runs, 3000},
	} {
		moved, after := firstMoves(runs, 71500, c.binary, c.outcome)
		if t.Logf("%s: %d of %d runs moved, after %.0f units", c.name, moved, runs, after); moved < c.least || moved > c.most || after > c.within {
			t.Errorf("%s: want %d to %d runs to move, within %.0f units", c.name, c.least, c.most, c.within)
		}
	}
}
