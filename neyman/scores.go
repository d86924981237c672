package neyman

import "math"

// Scores holds sums over units' scores. Those of disjoint sets of units, such
// as segments, pool with [Scores.Merge].
type Scores struct {
	// Totals are the raw sums of the same units. Their plain means are biased
	// when traffic drifts while the allocation moves; use Estimate.
	// A ratio has its numerator's, with no more NonZero than its Denominator.
	Totals, Denominator Arms
	// linear is nil for any metric but a ratio.
	linear *[2]residuals

	effect, effectSquares   float64 // treatment score minus control score
	control, controlSquares float64
	cross                   float64 // effect × control
	weighted                [2]moments
	expected, expectedVar   float64 // of the number of treated units
	// unscored counts the units of segments in which an arm is still empty. They
	// say nothing of the effect yet.
	unscored int64
}

// scored returns the number of units that the sums of scores are over.
func (s *Scores) scored() float64 { return float64(s.Totals.Units() - s.unscored) }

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
	s.expected += o.expected
	s.expectedVar += o.expectedVar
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
		return Estimate{Units: s.Totals.Units(), ControlMean: control, TreatmentMean: treatment}
	}
	return Estimate{
		Units:         s.Totals.Units(),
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

// SampleRatio returns the number of treated units that the allocations
// predict, and by how many standard deviations the real number exceeds it.
func (s *Scores) SampleRatio() (expected, z float64) {
	if s.expectedVar == 0 {
		return 0, 0
	}
	return s.expected, (float64(s.Totals.Treatment.N) - s.expected) / math.Sqrt(s.expectedVar)
}
