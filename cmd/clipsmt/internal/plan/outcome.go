package plan

import (
	"cmp"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// An outcome is the distribution that a plan assumes for one arm. A unit
// has the rare value at some rate, and otherwise the usual one.
type outcome struct{ usual, rare, rate float64 }

func (o outcome) mean() float64 { return o.usual + o.rate*(o.rare-o.usual) }
func (o outcome) variance() float64 {
	return o.rate * (1 - o.rate) * (o.rare - o.usual) * (o.rare - o.usual)
}

// third returns the third central moment.
func (o outcome) third() float64 { return o.variance() * (1 - 2*o.rate) * (o.rare - o.usual) }

// nonZero returns the share of the units whose outcome is not 0.
func (o outcome) nonZero() float64 {
	if o.usual == 0 {
		return o.rate
	}
	return 1
}

// sums returns those of n units, of which k have the rare value. k need not be whole.
func (o outcome) sums(n int64, k float64) neyman.Sums {
	rest := float64(n) - k
	s := neyman.Sums{N: n, Sum: k*o.rare + rest*o.usual, SumSquares: k*o.rare*o.rare + rest*o.usual*o.usual, NonZero: n}
	if o.usual == 0 {
		s.NonZero = int64(math.Round(k))
	}
	return s
}

// expected returns the average sums of n units, whose covariate has
// mean 0 and slope 1, and removes a share of the variance.
func (o outcome) expected(n int64, removed float64) neyman.Sums {
	s := o.sums(n, float64(n)*o.rate)
	s.XX = float64(n) * removed * o.variance()
	s.XY = s.XX
	return s
}

// A truth is how the units of each arm behave. With several treatments, all but the first are rivals.
type truth struct{ control, treatment, rival outcome }

func (w truth) of(arm experiment.Arm) outcome {
	return [...]outcome{w.control, w.treatment, w.rival}[min(arm, 2)]
}

// planned returns the truth under which a run should ship its first treatment.
func (q Question) planned() truth {
	w := q.truth(q.Effect, cmp.Or(q.TreatmentSD, q.SD))
	w.rival = q.unwanted().treatment
	return w
}

// unwanted returns the truth under which it should not: no effect or, under aim no_harm, harm equal to the margin.
func (q Question) unwanted() truth {
	if q.noHarm() {
		return q.truth(q.harm(), cmp.Or(q.TreatmentSD, q.SD))
	}
	return q.truth(0, q.SD)
}

// truth takes amounts to be 0 or one other value, which gives as few non-zero outcomes as a
// positive metric can have. If either mean is not positive, they lie evenly on both sides of it.
func (q Question) truth(effect, treatmentSD float64) truth {
	arm := func(mean, sd float64) outcome {
		switch square := mean*mean + sd*sd; {
		case q.binary():
			return outcome{0, 1, mean}
		case min(q.Baseline, q.Baseline+effect) > 0:
			return outcome{0, square / mean, mean * mean / square}
		}
		// The usual value is the one that cannot be 0.
		away := math.Copysign(sd, mean)
		return outcome{mean + away, mean - away, 0.5}
	}
	treated := arm(q.Baseline+effect, treatmentSD)
	return truth{arm(q.Baseline, q.SD), treated, treated}
}
