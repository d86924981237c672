package plan

import (
	"math"

	"github.com/clipsmt/clipsmt/neyman"
)

// This file follows the allocation, which decides how a run's units are split between the arms.

// A split is the number of units in each arm.
type split struct{ control, treatment int64 }

// tilts are the middles of seven equally likely parts of a normal distribution.
var tilts = []float64{-1.47, -0.79, -0.37, 0, 0.37, 0.79, 1.47}

// splits returns some equally likely splits for each look, with the typical one in the middle. The last look has so
// many units. One split would not do: chance can tilt a small run's allocation, and an interval then needs more outcomes.
func (w truth) splits(design neyman.Design, last float64) [][]split {
	all := make([][]split, lookCount)
	for _, tilt := range tilts {
		var s split
		var before, treated float64
		for i := range all {
			units := last / math.Pow(growth, float64(lookCount-1-i))
			treated, before = treated+(units-before)*design.Next(w.tilted(s, tilt)), units
			s.treatment = int64(math.Round(treated))
			s.control = int64(math.Round(units)) - s.treatment
			all[i] = append(all[i], s)
		}
	}
	return all
}

// tilted returns the sums of a run in which the ratio of the arms' spreads is out by z standard errors.
func (w truth) tilted(s split, z float64) neyman.Arms {
	// An arm's spread rests on the count of its less common value, so the arm with fewer of those errs more.
	few := func(o outcome, n int64) float64 { return float64(n) * min(o.rate, 1-o.rate) }
	c, t := few(w.control, s.control), few(w.treatment, s.treatment)
	more := z * math.Sqrt(c*t/max(c+t, 1e-9))
	sums := func(o outcome, n int64, few float64) neyman.Sums {
		if few = min(max(few, 0), float64(n)); o.rate > 0.5 {
			return o.sums(n, float64(n)-few)
		}
		return o.sums(n, few)
	}
	return neyman.Arms{Control: sums(w.control, s.control, c-more), Treatment: sums(w.treatment, s.treatment, t+more)}
}

// expected returns the average sums of a split, with a covariate that removes a share of the variance.
func (w truth) expected(s split, removed float64) neyman.Arms {
	return neyman.Arms{Control: w.control.expected(s.control, removed), Treatment: w.treatment.expected(s.treatment, removed)}
}
