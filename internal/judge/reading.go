package judge

import (
	"iter"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Reading is what a [Test] makes of one set of scores.
type Reading struct {
	test Test
	// wide has the variance from which the estimate's standard error comes.
	wide     neyman.Scores
	estimate neyman.Estimate
	// The interval reaches so many standard errors below and above. For a mean, neither is less than factor.
	factor, below, above float64
	// exact is a percentile's interval. An end of that is often exactly 0, where roundoff must not decide.
	exact *neyman.Interval
}

// Read needs scores that have a [Test.Estimate]. Its interval can be trusted once they are [Test.Ready].
func (t Test) Read(s *neyman.Scores) (r Reading) {
	if s.Percentiles != nil {
		return t.readPercentile(s, neyman.Margin{})
	}
	h, ends := t.sequence.(neyman.Horizon)
	if ends && t.final {
		h.Units = max(h.Units, s.Units())
		t.sequence = h
	}
	r.test, r.factor = t, t.sequence.Factor(s.Units())
	r.wide = s.Widened(t.Alpha, r.factor, t.binary())
	r.estimate = r.wide.Estimate()
	r.below, r.above = s.Reach(r.factor, t.binary())
	if strain := s.Strain(); ends && strain > leastStrain {
		// The horizon's boundary takes every unit to add the same variance. Once later ones add more,
		// each look says more that is new, and has a better chance to err. Simulation chose this power.
		more := math.Pow(strain, 0.25)
		r.below, r.above = more*r.below, more*r.above
	}
	return r
}

// leastStrain is more than an allocation that adapts by itself causes.
const leastStrain = 1.1

// AgainstMargin returns the reading of the effect, less a harm as large as the metric's margin. More
// is still better, so it is above zero if the margin is met. It has no lift.
func (r *Reading) AgainstMargin() *Reading {
	against, margin := *r, r.test.Metric.AcceptableHarm().Times(r.test.good())
	if r.wide.Percentiles != nil {
		return new(r.test.readPercentile(&r.wide, margin))
	}
	against.estimate = r.wide.EstimatePlus(margin)
	return &against
}

// good returns the sign of an effect that is good.
func (t Test) good() float64 {
	if t.Metric.Goal != experiment.Increase {
		return -1
	}
	return 1
}

// Overshoot returns about how much too far from zero the estimate lies, if the run has ended because it lay far from zero.
func (r *Reading) Overshoot() float64 { return r.estimate.SE * r.estimate.SE / r.estimate.ATE }

// Z returns the estimate in standard errors, signed so that more is better. It is
// scaled so that it passes the sequence's factor just as the interval leaves zero.
func (r *Reading) Z() float64 {
	reach := r.above
	if r.estimate.ATE > 0 {
		reach = r.below
	}
	return r.test.good() * r.estimate.ATE / r.estimate.SE * (r.factor / reach)
}

// Interval returns the interval of the effect.
func (r *Reading) Interval() neyman.Interval {
	if r.exact != nil {
		return *r.exact
	}
	return neyman.Interval{r.estimate.ATE - r.estimate.SE*r.below, r.estimate.ATE + r.estimate.SE*r.above}
}

// LiftInterval returns the interval of the lift. ok is false while it has no bounds.
func (r *Reading) LiftInterval() (_ neyman.Interval, ok bool) {
	if p := r.wide.Percentiles; p != nil {
		_, interval, ok := p.Lift(r.factor)
		return interval, ok
	}
	lower, hasLower := r.wide.LiftInterval(r.below)
	if r.above == r.below {
		return lower, hasLower
	}
	upper, hasUpper := r.wide.LiftInterval(r.above)
	return neyman.Interval{lower[0], upper[1]}, hasLower && hasUpper
}

// PValue is below the run's alpha exactly when the interval excludes zero.
func (r *Reading) PValue() float64 {
	return min(1, r.test.comparisons*r.test.sequence.PValue(r.Z(), r.estimate.Units))
}

// Hopeless reports whether the metric has next to no chance of being shown to be
// better by its horizon. A metric without a horizon is never hopeless.
func (r *Reading) Hopeless() bool {
	h, ends := r.test.sequence.(neyman.Horizon)
	return ends && r.estimate.Units <= h.Units && r.Z() < r.test.futility(h, r.estimate.Units)
}

func (t Test) futility(h neyman.Horizon, units int64) float64 {
	if t.mustPass == 0 {
		return h.Futility(units)
	}
	return h.StraightFutility(units, t.mustPass)
}

// WorseAtOneLook reports whether a test that is read once would call the metric worse.
func (r *Reading) WorseAtOneLook() bool { return -r.Z() > neyman.FixedInterval(0, 1, r.test.Alpha)[1] }

// reversal is the greatest chance of harm showing by the horizon at which a run may ship before it.
const reversal = 1.0 / 3

// Suspect reports whether a metric that is not shown to be worse should delay a decision to ship.
func (r *Reading) Suspect() bool {
	if r.WorseAtOneLook() {
		return true
	}
	// A headline that ends with the decision gets no second chance, and a noisy
	// metric takes longer to show harm than the first does to show gain.
	h, ends := r.test.sequence.(neyman.Horizon)
	return ends && h.ChanceOfWorse(r.Z(), r.estimate.Units) > reversal
}

// Boundaries returns the values of z√t above which a run of so many units is better, and below which
// it is hopeless. t is its share of the horizon. Below -better it is worse. ok is false without a horizon.
func (t Test) Boundaries(units int64) (better, hopeless float64, ok bool) {
	h, ok := t.sequence.(neyman.Horizon)
	if !ok {
		return 0, 0, false
	}
	root := math.Sqrt(float64(units) / float64(h.Units))
	return h.Factor(units) * root, t.futility(h, units) * root, true
}

// Uneven reports whether the arms lose events unevenly, by more than z standard errors.
// Each tilt is what one unit, or one group of units, lost in treatment less what it lost in
// control, weighted by inverse propensity. With even losses a tilt is 0 on average.
func Uneven(tilts iter.Seq[float64], z float64) bool {
	var sum, squares float64
	for tilt := range tilts {
		sum, squares = sum+tilt, squares+tilt*tilt
	}
	return math.Abs(sum) > z*math.Sqrt(squares)
}
