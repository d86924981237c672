package neyman

import "math"

// A Horizon is a sequential test that ends by a planned number of units. Like
// [Anytime] it may be read as often as one likes. Since it need not hold for
// ever, it asks for about a seventh more units than a test that is read once, and
// usually ends sooner than that test would.
type Horizon struct {
	Alpha float64
	Units int64
	// Step is the share of a look's units that have come since the look before.
	// Zero allows a look after every unit. Looks that are apart need a little less evidence.
	Step float64
}

const (
	// earlyShare of alpha goes to a mixture that is tightest at that share of the
	// horizon, and so finds a very large effect early.
	earlyShare = 0.1
	// A run whose effect would end it this many standard errors beyond the level
	// crosses that, in time, with a chance of a little over 80%.
	plannedLead = 0.75
	// A run is hopeless when even the planned effect gives it under one chance in ten.
	hopelessQuantile = 1.28
	// futilityHead sets how far below zero the straight bound begins.
	futilityHead = 2.72
	// A path that is seen only in steps is beyond a level by this many of a step's
	// standard deviations, on average, when it is first seen there. So it is caught
	// as often at a level that much nearer (Siegmund, Sequential Analysis, 1985).
	overshoot = 0.5826
)

// share returns t, the part of the horizon that so many units make.
func (h Horizon) share(units int64) float64 { return float64(units) / float64(h.Units) }

func (h Horizon) early() Anytime {
	return Anytime{earlyShare * h.Alpha, max(1, int64(earlyShare*float64(h.Units)))}
}

// level returns c. z√t moves like Brownian motion, which by the reflection
// principle ever passes a level before t = 1 twice as often as it ends beyond it.
func (h Horizon) level() float64 { return math.Sqrt2 * math.Erfcinv((1-earlyShare)*h.Alpha/2) }

// allowance returns what Step takes off the factor. That holds for small steps,
// so a larger one than a stage's gets no more.
func (h Horizon) allowance() float64 { return overshoot * math.Sqrt(min(h.Step, 1.0/StageGrowth)) }

// Factor returns the interval's half-width in standard errors. units must be
// positive. Past the horizon only the mixture holds, so it is much wider.
func (h Horizon) Factor(units int64) float64 {
	mixture := h.early().Factor(units)
	if units > h.Units {
		return mixture
	}
	return min(h.level()/math.Sqrt(h.share(units))-h.allowance(), mixture)
}

// PValue returns the p-value of an estimate z standard errors from zero. It is
// below Alpha exactly when the interval excludes zero.
func (h Horizon) PValue(z float64, units int64) float64 {
	p := min(1, h.early().PValue(z, units)/earlyShare)
	if units > h.Units {
		return p
	}
	return min(p, 2*math.Erfc((math.Abs(z)+h.allowance())*math.Sqrt(h.share(units)/2))/(1-earlyShare))
}

// Futility returns the z, signed so that more is better, below which a run of so
// many units is hopeless. At the horizon it meets [Horizon.Factor]. Going on all
// the same does not make the interval miss more often. units must be positive.
func (h Horizon) Futility(units int64) float64 {
	c, t := h.level(), min(h.share(units), 1)
	// The level is infinite for an alpha below 1e-16, and the mixture's is not.
	c = min(c, h.early().Factor(h.Units))
	return min((c-(c+plannedLead)*(1-t)-hopelessQuantile*math.Sqrt(1-t))/math.Sqrt(t), h.Factor(min(units, h.Units)))
}

// StraightFutility is a bound to use in place of [Horizon.Futility]. It gives up sooner
// on a run with no effect, at about the same power. tests is the number of tests that
// must all succeed, and so share the chance of giving up wrongly. units must be positive.
func (h Horizon) StraightFutility(units int64, tests int) float64 {
	drift, t := min(h.level(), h.early().Factor(h.Units))+plannedLead, min(h.share(units), 1)
	// On the scale of z√t this is a line. A path with the planned drift gains on it by a
	// third of that drift, and so ever falls to it with a chance of exp(-2/3 × head).
	head := futilityHead + 1.5*math.Log(float64(tests))
	return min((2*drift*t/3-head/drift)/math.Sqrt(t), h.Factor(min(units, h.Units)))
}

// ChanceOfWorse returns the chance that a run with this z, signed so that more is
// better, would be worse at the horizon. It assumes nothing of the effect beyond
// what these units show.
func (h Horizon) ChanceOfWorse(z float64, units int64) float64 {
	t := min(h.share(units), 1)
	return math.Erfc((z+h.Factor(h.Units)*math.Sqrt(t))/math.Sqrt(2*max(1-t, 1e-12))) / 2
}
