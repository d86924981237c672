package neyman

import "math"

// A Harm is what a guardrail watches for.
type Harm int

// The kinds of harm.
const (
	Higher Harm = iota // the treatment raises the outcome
	Lower              // it lowers it
	// Halved is a loss of more than half. Outcomes that take up to about twice
	// as long to arrive do not look like that, so it suits open windows.
	Halved
)

// guardrailUnits is where a guardrail's test of the means is tightest. Harm
// matters from the start, however long the run is planned to be.
const guardrailUnits = 2000

// A Guardrail tests for harm at any time, in two ways that share its alpha. One
// compares the arms' means, and needs as many outcomes as an interval does. The
// other asks only which arm the units with an outcome, and those without, fall
// in. It is exact, so it can act on the first few crashes. For it, more units
// with a bad outcome are harm whatever the amounts, which it takes to be positive.
// A ratio has only the first test.
type Guardrail struct {
	Harm   Harm
	Binary bool
	// harmed are the units in the bad state, and spared those in the good one.
	harmed, spared excess
}

// Add takes in a stage. The order does not matter.
func (g *Guardrail) Add(stage Stage) {
	c, t, p := stage.Control, stage.Treatment, stage.Allocation
	// Control's chance of a unit with an outcome, if the treatment keeps a share of its rate.
	controls := func(kept float64) float64 { return (1 - p) / (1 - p + p*kept) }
	switch {
	case g.Harm == Higher:
		g.harmed.add(t.NonZero, c.NonZero, p)
		g.spared.add(c.N-c.NonZero, t.N-t.NonZero, 1-p)
	case !g.Binary:
		// Fewer buyers may each pay more, so only a collapse shows that amounts fell.
		g.spared.add(c.NonZero, t.NonZero, controls(0.2))
	case g.Harm == Halved:
		g.spared.add(c.NonZero, t.NonZero, controls(0.5))
	default:
		g.harmed.add(t.N-t.NonZero, c.N-c.NonZero, p)
		g.spared.add(c.NonZero, t.NonZero, 1-p)
	}
}

// Merge takes in the stages of o, which must watch for the same harm.
func (g *Guardrail) Merge(o Guardrail) {
	for i := range odds {
		g.harmed[i] += o.harmed[i]
		g.spared[i] += o.spared[i]
	}
}

// Test reports whether the stages, whose scores are given, show the harm. With
// no harm, the chance that it ever does is at most alpha.
func (g *Guardrail) Test(s *Scores, alpha float64) bool {
	// Harm is a positive mean of sign × (effect - allowed × control).
	sign, allowed := -1.0, 0.0
	switch g.Harm {
	case Higher:
		sign = 1
	case Halved:
		allowed = -0.5
	}
	harm := sign * (s.effect - allowed*s.control)
	// More units may have an outcome while its mean moves the other way.
	if !(harm > 0) || g.Harm == Halved && s.control <= 0 {
		return false
	}
	// More units with a numerator may only mean more of the denominator.
	if s.linear == nil {
		if alpha /= 2; (g.harmed.evidence()+g.spared.evidence())/2 >= 1/alpha {
			return true
		}
	}
	if !Ready(s.Totals, g.Binary) {
		return false
	}
	z := Anytime{alpha, guardrailUnits}.Factor(s.Totals.Units())
	w := s.Widened(alpha, z, g.Binary)
	squares := w.effectSquares - 2*allowed*w.cross + allowed*allowed*w.controlSquares
	return harm > z*math.Sqrt(scatter(harm, squares, s.scored()))
}

// odds are the sizes of harm that an excess looks for, as odds ratios.
var odds = [...]float64{1.25, 2, 4, 16}

// An excess holds a log likelihood ratio for each of the odds: that units fall
// in the suspect arm that much more often than chance allows.
type excess [len(odds)]float64

// add takes units that each had the given chance of being in the suspect arm.
func (e *excess) add(suspect, other int64, chance float64) {
	if suspect+other == 0 {
		return
	}
	for i, theta := range odds {
		e[i] += float64(suspect)*math.Log(theta) - float64(suspect+other)*math.Log1p(chance*(theta-1))
	}
}

// evidence is the mean likelihood ratio. Under chance it is a martingale, so by
// Ville's inequality it ever reaches k with probability at most 1/k.
func (e *excess) evidence() (mean float64) {
	for _, log := range e {
		mean += math.Exp(log) / float64(len(e))
	}
	return mean
}
