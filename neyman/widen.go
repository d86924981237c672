package neyman

import "math"

// Widened returns the scores with the variance that an interval of z standard
// errors should use. An arm that by chance lacks its rare outcomes looks both
// low and steady, so each arm gets the variance of z²/4 more of them, and at most
// 4. For a rate that is the term which Wilson's interval has and Wald's lacks.
// An alpha below 0.05 reaches further into a skewed tail, and gets more in
// proportion to its logarithm. The estimates stay as they are.
func (s *Scores) Widened(alpha, z float64, binary bool) Scores {
	c, t := s.Totals.Control, s.Totals.Treatment
	if c.N == 0 || t.N == 0 {
		return *s
	}
	sizes := [2]float64{1, 1}
	if s.linear != nil {
		both := s.linear[0].plus(s.linear[1]).rareSquare()
		sizes = [2]float64{max(both, s.linear[0].rareSquare()), max(both, s.linear[1].rareSquare())}
	} else if !binary {
		sizes = rareSquares(c, t)
	}
	wide, extra := *s, min(z*z/4, 4)*max(1, math.Log(alpha)/math.Log(0.05))
	wide.addVariance(extra*sizes[0], extra*sizes[1])
	return wide
}

// addVariance adds to the squared residuals of each arm, neither of which is empty.
func (s *Scores) addVariance(control, treatment float64) {
	w0, w1 := s.scored()/float64(s.Totals.Control.N), s.scored()/float64(s.Totals.Treatment.N)
	s.effectSquares += control*w0*w0 + treatment*w1*w1
	s.controlSquares += control * w0 * w0
	s.cross -= control * w0 * w0
}

// rareSquares returns, for each arm, the squared distance from its mean of the
// outcomes that make most of its variance. That is the ratio of the fourth central
// moment to the second: the arm's own, or both arms' if that is larger.
func rareSquares(c, t Sums) [2]float64 {
	c2, c4 := centralSums(c)
	t2, t4 := centralSums(t)
	if c2+t2 == 0 {
		gap := t.mean(t.Sum) - c.mean(c.Sum)
		return [2]float64{gap * gap, gap * gap}
	}
	both := (c4 + t4) / (c2 + t2)
	// Like tails cancel in a difference. A tail that is heavier in one arm does
	// not, and what has been seen of it is likely to be the smaller part.
	// A lognormal's size of this kind grows as the fifth power of its dispersion.
	h := min(max(tailWeight(t)/tailWeight(c), 0.5), 2)
	heavier := h * h * h * h * h
	return [2]float64{max(both, c4/or(c2, 1)*max(1, 1/heavier)), max(both, t4/or(t2, 1)*max(1, heavier))}
}

// tailWeight bounds the dispersion, since outcomes of both signs can have a mean of 0.
func tailWeight(s Sums) float64 { return min(s.dispersion(), 10) }

// centralSums returns the sums of the second and, roughly, the fourth powers of
// the outcomes' distances from their mean. No fourth powers are stored, so the
// non-zero outcomes' are inferred from their dispersion.
func centralSums(s Sums) (second, fourth float64) {
	if second = scatter(s.Sum, s.SumSquares, float64(s.N)); second == 0 || s.NonZero == 0 {
		return 0, 0
	}
	mean, k := s.mean(s.Sum), float64(s.NonZero)
	zeros := (float64(s.N) - k) * mean * mean
	rest := max(0, second-zeros)
	return second, zeros*mean*mean + rest*rest/k*tailWeight(s)
}

// LiftInterval returns Fieller's interval for [Scores.Lift]: the lifts from
// which the scores lie within z standard errors. It excludes zero exactly when
// the effect's interval does. ok is false while it has no bounds, which is until
// the control mean is z standard errors from zero.
func (s *Scores) LiftInterval(z float64) (_ Interval, ok bool) {
	n, z2 := s.scored(), z*z
	// The ratios r for which a·r² - 2b·r + c ≤ 0.
	a := s.control*s.control - z2*scatter(s.control, s.controlSquares, n)
	b := s.control*s.effect - z2*(s.cross-s.control*s.effect/n)
	c := s.effect*s.effect - z2*scatter(s.effect, s.effectSquares, n)
	if !(a > 0) || s.Totals.Control.NonZero == 0 {
		return Interval{}, false
	}
	// This form of the roots keeps the sign of the one near zero.
	q := b + math.Copysign(math.Sqrt(max(0, b*b-a*c)), b)
	sign := math.Copysign(1, s.control)
	far, near := sign*q/a, sign*c/or(q, 1)
	return Interval{min(far, near), max(far, near)}, !math.IsInf(far, 0) && !math.IsNaN(far+near)
}
