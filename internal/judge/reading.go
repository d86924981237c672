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
	// The interval reaches so many standard errors below and above. Neither is less than factor.
	factor, below, above float64
}

// Read needs scores that have a [Test.Estimate]. Its interval can be trusted once they are [Test.Ready].
func (t Test) Read(s *neyman.Scores) (r Reading) {
	r.test, r.factor = t, t.sequence.Factor(s.Totals.Units())
	r.wide = s.Widened(t.Alpha, r.factor, t.binary())
	r.estimate, r.below, r.above = r.wide.Estimate(), r.factor, r.factor
	if t.AllowForSkew {
		r.below, r.above = s.Reach(r.factor, t.binary())
	}
	return r
}

// Z returns the estimate in standard errors, signed so that more is better. It is
// scaled so that it passes the sequence's factor just as the interval leaves zero.
func (r *Reading) Z() float64 {
	reach := r.above
	if r.estimate.ATE > 0 {
		reach = r.below
	}
	z := r.estimate.ATE / r.estimate.SE * (r.factor / reach)
	if r.test.Metric.Goal != experiment.Increase {
		return -z
	}
	return z
}

// Interval returns the interval of the effect.
func (r *Reading) Interval() neyman.Interval {
	return neyman.Interval{r.estimate.ATE - r.estimate.SE*r.below, r.estimate.ATE + r.estimate.SE*r.above}
}

// LiftInterval returns the interval of the lift. ok is false while it has no bounds.
func (r *Reading) LiftInterval() (_ neyman.Interval, ok bool) {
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
	return ends && r.Z() < h.Futility(r.estimate.Units)
}

// reversal is the greatest chance of harm showing by the horizon at which a run may ship before it.
const reversal = 1.0 / 3

// Suspect reports whether a metric that is not shown to be worse should delay a decision to ship.
func (r *Reading) Suspect() bool {
	// A test that is read once would call it worse.
	if -r.Z() > neyman.FixedInterval(0, 1, r.test.Alpha)[1] {
		return true
	}
	// A headline that ends with the decision gets no second chance, and a noisy
	// metric takes longer to show harm than the first does to show gain.
	h, ends := r.test.sequence.(neyman.Horizon)
	return ends && h.ChanceOfWorse(r.Z(), r.estimate.Units) > reversal
}

// Boundaries returns the values of z√t above which a run of so many units is better, and
// below which it is hopeless. t is its share of the horizon. Below -better it is worse.
func Boundaries(h neyman.Horizon, units int64) (better, hopeless float64) {
	root := math.Sqrt(float64(units) / float64(h.Units))
	return h.Factor(units) * root, h.Futility(units) * root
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
