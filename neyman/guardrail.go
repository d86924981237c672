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
// A ratio has only the first test. So has a percentile, which stands in for the mean.
type Guardrail struct {
	Harm   Harm
	Binary bool
	// Margin is harm that is acceptable, so that only more counts. An outcome that is not Binary
	// then has only the first test, since more units may have one while its mean stays within the margin.
	Margin Margin
	// harmed are the units in the bad state, and spared those in the good one.
	harmed, spared excess
}

// Add takes in a stage. The order does not matter.
func (g *Guardrail) Add(stage Stage) {
	c, t, p, n := stage.Control, stage.Treatment, stage.Allocation, float64(stage.Units())
	absolute, relative := g.Margin.Absolute, g.Margin.Relative
	// With acceptable harm, so many more units may be in some state than chance would put
	// there. A rate is at most 1, so a relative margin is never more than the same absolute one.
	moreTreated, moreControls := p*(absolute+relative), (1-p)*(absolute+relative)
	// fall takes the units with an outcome, if the treatment may keep a share of control's rate.
	fall := func(kept float64) {
		g.spared.add(c.NonZero, t.NonZero, (1-p)/(1-p+p*kept*max(0, 1-relative)), n, (1-p)*absolute)
	}
	switch {
	case g.Margin != Margin{} && !g.Binary:
	case g.Harm == Higher:
		g.harmed.add(t.NonZero, c.NonZero, p*(1+relative)/(1+p*relative), n, p*absolute)
		g.spared.add(c.N-c.NonZero, t.N-t.NonZero, 1-p, n, moreControls)
	case !g.Binary:
		// Fewer buyers may each pay more, so only a collapse shows that amounts fell.
		fall(0.2)
	case g.Harm == Halved:
		fall(0.5)
	default:
		g.harmed.add(t.N-t.NonZero, c.N-c.NonZero, p, n, moreTreated)
		fall(1)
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
	// Harm is a positive sign × (effect + allowed).
	sign, allowed := -1.0, g.Margin
	switch g.Harm {
	case Higher:
		sign, allowed = 1, allowed.Times(-1)
	case Halved:
		allowed = allowed.Times(0.5)
		allowed.Relative += 0.5
	}
	if p := s.Percentiles; p != nil {
		if !p.Ready() {
			return false
		}
		_, harm := p.Difference(allowed, Anytime{alpha, guardrailUnits}.Factor(p.Size()))
		return min(sign*harm[0], sign*harm[1]) > 0
	}
	harm := sign * s.EstimatePlus(allowed).ATE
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
	return harm > z*w.EstimatePlus(allowed).SE
}

// odds are the sizes of harm that an excess looks for, as odds ratios.
var odds = [...]float64{1.25, 2, 4, 16}

// An excess holds a log likelihood ratio for each of the odds: that units fall
// in the suspect arm that much more often than chance allows.
type excess [len(odds)]float64

// add takes the units of a stage that are in some state. Each had the given chance of being in the
// suspect arm, except that up to a further share of all the stage's units may be there and in that state.
func (e *excess) add(suspect, other int64, chance, all, further float64) {
	if suspect+other == 0 && further == 0 {
		return
	}
	for i, theta := range odds {
		e[i] += float64(suspect)*math.Log(theta) - float64(suspect+other)*math.Log1p(chance*(theta-1))
		// This takes off what those further units would add to each unit's expected likelihood ratio.
		e[i] -= all * math.Log1p(further*(theta/(1+chance*(theta-1))-1))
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
