package plan

import (
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
)

// driftFor returns the effect, in standard errors at the horizon, that is shipped
// with the given power.
func driftFor(alpha, power float64) float64 {
	lo, hi := 0.0, 20.0
	for range 16 {
		if mid := (lo + hi) / 2; chanceToShip(alpha, mid) < power {
			lo = mid
		} else {
			hi = mid
		}
	}
	return hi
}

// chanceToShip carries the distribution of z√t, among the runs that are still
// going, from each look to the next (Armitage, McPherson and Rowe, 1969).
func chanceToShip(alpha, drift float64) (chance float64) {
	const (
		horizon = 1 << 30
		width   = 0.02 // of a cell of that distribution
		growth  = 1 + 1.0/neyman.StageGrowth
		// The last stage that fits ends half a stage short, on average. The looks go
		// back to a tenth of the horizon, since earlier ones hardly change the result.
		lastLook, looks = 1 - 0.5/neyman.StageGrowth, 116
	)
	type cell struct{ at, mass float64 }
	spec := experiment.Spec{Alpha: alpha, Horizon: horizon, Metrics: make([]experiment.Metric, 1)}
	test, going, before := judge.ForDecision(&spec, 0, judge.Look{Step: 1 - 1/growth}), []cell{{0, 1}}, 0.0
	for i := looks; i >= 0; i-- {
		t := lastLook / math.Pow(growth, float64(i))
		hi, lo, _ := test.Boundaries(int64(t * horizon))
		sd := math.Sqrt(t - before)
		next := make([]cell, max(0, int((hi-lo)/width)+1))
		step := (hi - lo) / float64(len(next))
		for k := range next {
			next[k].at = lo + (float64(k)+0.5)*step
		}
		for _, c := range going {
			mean := c.at + drift*(t-before)
			chance += c.mass * math.Erfc((hi-mean)/sd/math.Sqrt2) / 2
			for k := max(0, int((mean-6*sd-lo)/step)); k < len(next) && next[k].at < mean+6*sd; k++ {
				z := (next[k].at - mean) / sd
				next[k].mass += c.mass * step * math.Exp(-z*z/2) / (sd * math.Sqrt(2*math.Pi))
			}
		}
		going, before = next, t
	}
	return chance
}
