package neyman

import "math"

// An Interval is a lower and an upper bound.
type Interval [2]float64

// Contains reports whether v lies within the interval, ends included.
func (i Interval) Contains(v float64) bool { return i[0] <= v && v <= i[1] }

// Anytime is the asymptotic normal-mixture confidence sequence of
// Waudby-Smith et al. (arXiv 2103.06476). The chance that its interval ever
// misses, over all looks, is about Alpha at most.
type Anytime struct {
	Alpha float64
	// PlannedUnits is the number of units at which the interval is tightest.
	PlannedUnits int64
}

func (a Anytime) information(units int64) (x, l float64) {
	l = -2 * math.Log(a.Alpha)
	return float64(units) * (l + math.Log1p(l)) / float64(a.PlannedUnits), l
}

// Factor returns the interval's half-width in standard errors. units must be positive.
func (a Anytime) Factor(units int64) float64 {
	x, l := a.information(units)
	return math.Sqrt((1 + 1/x) * (math.Log1p(x) + l))
}

// Interval returns the interval around an estimate made from so many units.
func (a Anytime) Interval(estimate, se float64, units int64) Interval {
	return around(estimate, se*a.Factor(units))
}

// PValue returns the anytime-valid p-value of an estimate z standard errors
// from zero. It is below Alpha exactly when the interval excludes zero.
func (a Anytime) PValue(z float64, units int64) float64 {
	x, _ := a.information(units)
	return min(1, math.Sqrt(1+x)*math.Exp(-x*z*z/(2*(1+x))))
}

// FixedInterval returns the classical normal interval, which holds only for
// one look at a number of units chosen in advance.
func FixedInterval(estimate, se, alpha float64) Interval {
	return around(estimate, se*math.Sqrt2*math.Erfcinv(alpha))
}

func around(centre, halfWidth float64) Interval {
	return Interval{centre - halfWidth, centre + halfWidth}
}

// MinArmUnits is the number of units that each arm needs before an interval is given.
const MinArmUnits = 50

// MinInformative returns the number of informative outcomes (see
// [Arms.Informative]) needed before an interval is given. Skewed amounts take
// longer than rates to look normal.
func MinInformative(binary bool) int64 {
	if binary {
		return 25
	}
	return 200
}

// InformativeNeeded is MinInformative, raised when the split is lopsided until
// the smaller arm's fair share is a third of it. An arm with next to no
// informative outcomes makes the standard error far too small.
func InformativeNeeded(totals Arms, binary bool) int64 {
	smaller := max(1, min(totals.Control.N, totals.Treatment.N))
	return max(MinInformative(binary), MinInformative(binary)*totals.Units()/(3*smaller))
}

// Ready reports whether there is enough data to trust an interval.
func Ready(totals Arms, binary bool) bool {
	return min(totals.Control.N, totals.Treatment.N) >= MinArmUnits &&
		totals.Informative(binary) >= InformativeNeeded(totals, binary)
}
