package plan

import (
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// This file follows the allocation, which decides how a run's units are split between the arms.

// A split is the number of units in control, in the first treatment, and in all its rivals. No treatment has been dropped.
type split struct{ control, treatment, rivals int64 }

// allocate returns the next allocation, given the totals of control with each live treatment.
func allocate(design neyman.Design, pairs ...neyman.Arms) float64 {
	if design.Treatments = len(pairs); len(pairs) == 1 {
		return design.Next(pairs[0])
	}
	stages, comparisons := make([]neyman.AgedStage, len(pairs)), make([][]neyman.AgedStage, len(pairs))
	for i := range pairs {
		stages[i].Arms, comparisons[i] = pairs[i], stages[i:i+1]
	}
	return design.PlanAmong(comparisons, &atOnce)
}

// atOnce says that no outcome is late.
var atOnce neyman.Arrival

// next returns the allocation that follows a split, while so many treatments are live. z is as in [truth.tilted].
func (w truth) next(design neyman.Design, live int, s split, z float64) float64 {
	pairs := [experiment.MaxTreatments]neyman.Arms{w.tilted(s, z)}
	for i := 1; i < live; i++ {
		pairs[i] = neyman.Arms{Control: pairs[0].Control, Treatment: w.rival.expected(s.treatment, 0)}
	}
	return allocate(design, pairs[:live]...)
}

// tilts are the middles of seven equally likely parts of a normal distribution.
var tilts = []float64{-1.47, -0.79, -0.37, 0, 0.37, 0.79, 1.47}

// splits returns some equally likely splits for each look, with the typical one in the middle. The last look has so
// many units. One split would not do: chance can tilt a small run's allocation, and an interval then needs more outcomes.
func (w truth) splits(design neyman.Design, last float64) [][]split {
	all, treatments := make([][]split, lookCount), max(1, design.Treatments)
	for _, tilt := range tilts {
		var s split
		var before, treated float64
		for i := range all {
			units := last / math.Pow(growth, float64(lookCount-1-i))
			treated, before = treated+(units-before)*w.next(design, treatments, s, tilt), units
			s.treatment = int64(math.Round(treated / float64(treatments)))
			s.rivals = int64(math.Round(treated)) - s.treatment
			s.control = int64(math.Round(units)) - s.treatment - s.rivals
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

// expected returns the average sums of control and the first treatment, with a covariate that removes a share of the variance.
func (w truth) expected(s split, removed float64) neyman.Arms {
	return neyman.Arms{Control: w.control.expected(s.control, removed), Treatment: w.treatment.expected(s.treatment, removed)}
}
