package neyman_test

import (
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
