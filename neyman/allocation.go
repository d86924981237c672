package neyman

import "math"

// A Rule names a way to choose the allocation.
type Rule string

const (
	// Centered tracks each arm's spread about its mean, which is what the
	// variance of the AIPW estimate depends on.
	Centered Rule = "centered"
	// Paper is ClipSMT as published: it tracks uncentered second moments, which
	// is what the variance of the adaptive Horvitz-Thompson estimate depends on.
	Paper Rule = "paper"
	// Fixed never adapts.
	Fixed Rule = "fixed"
)

// DefaultExponent is the rate at which clipping relaxes; the paper shows that
// it ends the clipping phase soonest in the worst case.
const DefaultExponent = 1.0 / 3

// shrinkage is the number of informative outcomes at which Centered moves
// halfway from 1/2 to its estimate of the Neyman allocation.
const shrinkage = 20

// A Design is a rule with its settings.
type Design struct {
	Rule Rule
	// Binary says that outcomes are 0 or 1. Centered only.
	Binary bool
	// Min and Max bound the allocation; a zero Max means 1. Centered only.
	Min, Max float64
	// Exponent is the clipping exponent; zero means DefaultExponent. Paper only.
	Exponent float64
	// Allocation is the constant allocation; zero means 1/2. Fixed only.
	Allocation float64
	// Treatments is how many treatments share the treated units evenly, and Cost
	// what a treated unit costs over what a control does. Zero means 1. Centered only.
	Treatments int
	Cost       float64
}

// Next returns the probability of treatment for the next stage, given the
// totals of all units so far. It suits outcomes that are known at once; see [Design.Plan].
func (d Design) Next(totals Arms) float64 {
	switch d.Rule {
	case Fixed:
		return or(d.Allocation, 0.5)
	case Paper:
		return Clip(SecondMomentShare(totals), ClipBound(totals.Units()+1, or(d.Exponent, DefaultExponent)))
	default:
		return d.bound(d.tilted(centered(totals, d.Binary)))
	}
}

// tilted turns the allocation for one treatment that costs what control does into the design's own.
//
// With k treatments, each comparison has the variance σ₀²/(1-p) + kσ₁²/p, and a unit costs 1 - p + p·cost. The product of
// the two is least when the odds of being treated are √(k/cost) σ₁/σ₀ (Cochran, Sampling Techniques, 1977, section 5.5).
func (d Design) tilted(p float64) float64 {
	tilt := math.Sqrt(float64(max(d.Treatments, 1)) / or(d.Cost, 1))
	if tilt == 1 {
		return p
	}
	return tilt * p / (tilt*p + 1 - p)
}

func (d Design) bound(p float64) float64 { return min(max(p, d.Min), or(d.Max, 1)) }

// Estimator returns the estimator whose variance the design minimises.
func (d Design) Estimator() Estimator {
	if d.Rule == Paper {
		return AHT
	}
	return AIPW
}

// SecondMomentShare returns the paper's unclipped plug-in allocation,
// m₁/(m₀+m₁), where m is the root mean square of an arm's outcomes.
func SecondMomentShare(totals Arms) float64 {
	rms := func(s Sums) float64 { return math.Sqrt(max(0, s.mean(s.SumSquares))) }
	return share(rms(totals.Control), rms(totals.Treatment))
}

// ClipBound returns the paper's clipping sequence, t^(-exponent)/2.
func ClipBound(t int64, exponent float64) float64 {
	return math.Pow(float64(t), -exponent) / 2
}

// Clip keeps p within [c, 1-c].
func Clip(p, c float64) float64 {
	// Simulations call this billions of times, and min and max are slower.
	switch {
	case p < c:
		return c
	case p > 1-c:
		return 1 - c
	}
	return p
}

func centered(totals Arms, binary bool) float64 {
	if totals.Control.N == 0 || totals.Treatment.N == 0 {
		return 0.5
	}
	b := totals.Slope()
	return trust(share(spread(totals.Control, b), spread(totals.Treatment, b)), float64(totals.Informative(binary)), caution(totals))
}

// trust moves from 1/2 towards q, as far as the k informative outcomes that q rests on can bear.
func trust(q, k, caution float64) float64 {
	weight := k / (k + shrinkage*caution)
	return Clip(0.5+(q-0.5)*weight, ClipBound(max(int64(k), 1), DefaultExponent))
}

// caution returns how many times more outcomes than usual it takes to learn the
// spread of heavy-tailed amounts. Without it, the arm that first meets a huge
// outcome draws units from the other, whose own huge outcomes then stay hidden.
func caution(totals Arms) float64 {
	const ordinary, most = 3, 50
	both := totals.Control
	both.Add(totals.Treatment)
	// A lognormal's kurtosis grows as the fourth power of its dispersion.
	d := both.dispersion()
	if !(d > ordinary) {
		return 1
	}
	return min(math.Pow(d/ordinary, 4), most)
}

// spread returns the standard deviation of y - b·x.
func spread(s Sums, b float64) float64 {
	_, rr, _ := s.residuals(s.mean(s.Sum-b*s.X), b)
	if rr <= roundoff*s.SumSquares {
		return 0
	}
	return math.Sqrt(s.mean(rr))
}

func share(control, treatment float64) float64 {
	if control+treatment == 0 {
		return 0.5
	}
	return treatment / (control + treatment)
}

func or(v, fallback float64) float64 {
	if v == 0 {
		return fallback
	}
	return v
}
