package neyman

import "math"

// Scores holds sums over units' scores. Those of disjoint sets of units, such
// as segments, pool with [Scores.Merge].
type Scores struct {
	// Totals are the raw sums of the same units. Their plain means are biased
	// when traffic drifts while the allocation moves; use Estimate.
	// A ratio has its numerator's, with no more NonZero than its Denominator.
	Totals, Denominator Arms
	// Percentiles is nil for any metric but a percentile. That has no scores, and
	// its Totals have each unit's number of events as the outcome.
	Percentiles *Percentiles
	// linear is nil for any metric but a ratio.
	linear *[2]residuals

	effect, effectSquares   float64 // treatment score minus control score
	control, controlSquares float64
	cross                   float64 // effect × control
	weighted                [2]moments
	expected, expectedVar   float64 // of the number of treated units
	// asAllocated is about what the variance of the sum of the effect's scores is, and asNow
	// what it would be if every unit had had its segment's latest allocation. asEven is that at 50/50.
	asAllocated, asNow, asEven float64
	// unscored counts the units of segments in which an arm is still empty. They
	// say nothing of the effect yet.
	unscored int64
	// others counts the units that are in neither arm.
	others int64
}

// Units counts all the units, with those of any arms but the two that are compared.
func (s *Scores) Units() int64 { return s.Totals.Units() + s.others }

// Count takes in a stage's units with no scores, as a percentile's are.
func (s *Scores) Count(stage Stage) {
	s.Totals.Add(stage.Arms)
	s.others += stage.AllUnits() - stage.Units()
}

// Score sums the scores of one stage's units. A unit's score for an arm is the
// guess for that arm plus, if it is in that arm, its residual divided by the
// probability of being there.
func Score(stage Stage, g Guess) Scores { return score(&stage, stage.Others.along([]float64{1}), g) }

// score takes the stage's other units with the covariate that the guess is by.
func score(stage *Stage, others Sums, g Guess) Scores {
	c, t := stage.Control, stage.Treatment
	inArms, n := float64(stage.Units()), float64(stage.AllUnits())
	if n == 0 {
		return Scores{}
	}
	w := stage.weights()
	w0, w1 := w[0], w[1]
	r0, rr0, rx0 := c.residuals(g.Control, g.Slope)
	r1, rr1, rx1 := t.residuals(g.Treatment, g.Slope)
	d, r := g.Treatment-g.Control, w1*r1-w0*r0
	q0, q1 := w0*w0*rr0, w1*w1*rr1

	// The control score, which the lift needs, varies with x through its guess.
	x, xx := c.X+t.X+others.X, c.XX+t.XX+others.XX
	guess := n*g.Control + g.Slope*x
	guessSquares := n*g.Control*g.Control + g.Slope*(2*g.Control*x+g.Slope*xx)
	gr0, gr1 := w0*(g.Control*r0+g.Slope*rx0), w1*(g.Control*r1+g.Slope*rx1)
	control := guess + w0*r0

	return Scores{
		Totals:         stage.Arms,
		effect:         n*d + r,
		effectSquares:  n*d*d + 2*d*r + q1 + q0,
		control:        control,
		controlSquares: guessSquares + 2*gr0 + q0,
		cross:          d*control + gr1 - gr0 - q0,
		weighted:       [2]moments{weigh(c, w0), weigh(t, w1)},
		expected:       inArms * stage.Allocation,
		expectedVar:    inArms * stage.Allocation * (1 - stage.Allocation),
		others:         others.N,
	}
}

// scored returns the number of units that the sums of scores are over.
func (s *Scores) scored() float64 { return float64(s.Units() - s.unscored) }

// Varies reports whether any outcome differs from the rest. The scores' own
// spread cannot tell, since aHT's differ with the arm.
func (s *Scores) Varies() bool {
	if s.linear != nil {
		return s.scored() > 0 && s.linear[0].second+s.linear[1].second > 0
	}
	all := s.Totals.Control
	all.Add(s.Totals.Treatment)
	return scatter(all.Sum, all.SumSquares, float64(all.N)) > 0
}

// Negated returns the scores of the outcomes with their signs changed. Totals stay as they are.
func (s *Scores) Negated() Scores {
	out := *s
	out.effect, out.control = -s.effect, -s.control
	return out
}

// moments are an arm's sums of 1, y and y², weighted by inverse propensity.
type moments struct{ w, y, yy float64 }

func weigh(s Sums, w float64) moments { return moments{w * float64(s.N), w * s.Sum, w * s.SumSquares} }

func (m moments) variance() float64 {
	if m.w == 0 {
		return 0
	}
	return scatter(m.y, m.yy, m.w) / m.w
}

// scatter returns the sum of squared deviations from the mean.
func scatter(sum, squares, n float64) float64 {
	if v := squares - sum*sum/n; v > roundoff*squares {
		return v
	}
	return 0
}

// Merge adds the units of o.
func (s *Scores) Merge(o Scores) {
	s.Totals.Add(o.Totals)
	s.effect += o.effect
	s.effectSquares += o.effectSquares
	s.control += o.control
	s.controlSquares += o.controlSquares
	s.cross += o.cross
	for arm, m := range o.weighted {
		s.weighted[arm].w += m.w
		s.weighted[arm].y += m.y
		s.weighted[arm].yy += m.yy
	}
	s.unscored += o.unscored
	s.others += o.others
	s.expected += o.expected
	s.expectedVar += o.expectedVar
	s.asAllocated += o.asAllocated
	s.asNow += o.asNow
	s.asEven += o.asEven
}

// An Estimate is the average treatment effect with its standard error.
type Estimate struct {
	Units                      int64
	ControlMean, TreatmentMean float64
	ATE, SE                    float64
}

// Estimate returns the mean scores. With no units it is the zero Estimate.
func (s *Scores) Estimate() Estimate {
	n := s.scored()
	if n == 0 {
		control, treatment := s.WeightedMeans()
		return Estimate{Units: s.Units(), ControlMean: control, TreatmentMean: treatment}
	}
	return Estimate{
		Units:         s.Units(),
		ControlMean:   s.control / n,
		TreatmentMean: (s.control + s.effect) / n,
		ATE:           s.effect / n,
		SE:            math.Sqrt(scatter(s.effect, s.effectSquares, n)) / n,
	}
}

// WeightedMeans returns each arm's mean outcome, weighted by inverse propensity
// (Hájek). Unlike a mean score, it always lies among the outcomes.
func (s *Scores) WeightedMeans() (control, treatment float64) {
	return s.weighted[0].y / or(s.weighted[0].w, 1), s.weighted[1].y / or(s.weighted[1].w, 1)
}

// Lift returns the effect over the size of the control mean, and its
// delta-method standard error. It is undefined, and ok is false, until a
// control unit has had a non-zero outcome.
func (s *Scores) Lift() (lift, se float64, ok bool) {
	if s.Totals.Control.NonZero == 0 || s.control == 0 {
		return 0, 0, false
	}
	// effect - ratio × control has mean zero, so its scatter is its sum of squares.
	ratio := s.effect / s.control
	squares := s.effectSquares - 2*ratio*s.cross + ratio*ratio*s.controlSquares
	size := math.Abs(s.control)
	return s.effect / size, math.Sqrt(max(0, squares)) / size, true
}

// VarianceRatio returns the estimate's variance over that of a difference in
// means from a 50/50 test of as many units. ok is false while an arm is empty
// or no outcome differs from its arm's mean.
func (s *Scores) VarianceRatio() (ratio float64, ok bool) {
	balanced := 2 * (s.weighted[0].variance() + s.weighted[1].variance())
	if balanced == 0 || s.Totals.Control.N == 0 || s.Totals.Treatment.N == 0 {
		return 0, false
	}
	e := s.Estimate()
	return e.SE * e.SE * float64(e.Units) / balanced, true
}

// SplitRatio is about what [Scores.VarianceRatio] would be with no covariates and no noise. So it shows what the allocations alone have done.
func (s *Scores) SplitRatio() (ratio float64, ok bool) {
	if _, ok = s.VarianceRatio(); !ok || s.asAllocated == 0 {
		return 0, false
	}
	return s.asAllocated / s.asEven, true
}

// SampleRatio returns the number of treated units that the allocations
// predict, and by how many standard deviations the real number exceeds it.
func (s *Scores) SampleRatio() (expected, z float64) {
	if s.expectedVar == 0 {
		return 0, 0
	}
	return s.expected, (float64(s.Totals.Treatment.N) - s.expected) / math.Sqrt(s.expectedVar)
}

// Strain returns how many times as much variance a unit adds at the latest allocation as
// the units so far did on average. It is near 1 unless somebody has moved the allocation.
func (s *Scores) Strain() float64 {
	if s.asAllocated == 0 {
		return 1
	}
	return s.asNow / s.asAllocated
}
