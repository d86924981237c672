package neyman

import "math"

// Reach returns how many standard errors an interval of z must reach below and
// above the estimate, so that each side misses no more often than z says.
//
// A small arm that lacks its rare outcomes looks both low and steady, so an
// uneven split errs mostly one way. That side gets the first term of the
// Cornish-Fisher expansion for a studentised mean (Hall, The Bootstrap and
// Edgeworth Expansion, 1992). The other keeps z.
func (s *Scores) Reach(z float64, binary bool) (below, above float64) {
	more := s.skewness(binary) * (2*z*z + 1) / 6
	return z + max(0, -more), z + max(0, more)
}

// skewness returns that of the difference in the arms' means, as far as an uneven
// split causes it. An even split has none, and nor has one that suits the arms'
// spreads. Each spread is noisy, so both of those must be ruled out.
func (s *Scores) skewness(binary bool) float64 {
	c, t := s.Totals.Control, s.Totals.Treatment
	if c.N == 0 || t.N == 0 {
		return 0
	}
	n0, n1 := float64(c.N), float64(t.N)
	second, byArm, size := s.shape(binary)
	if second == 0 {
		return 0
	}
	given := func(variance0, variance1 float64) float64 {
		v := or(variance0/n0+variance1/n1, 1)
		return size * (variance1/(n1*n1) - variance0/(n0*n0)) / (v * math.Sqrt(v))
	}
	alike := given(second/(n0+n1), second/(n0+n1))
	own := given(byArm[0]/n0, byArm[1]/n1)
	if alike*own <= 0 {
		return 0
	}
	// The expansion means nothing beyond 1.
	return math.Copysign(min(math.Abs(alike), math.Abs(own), 1), own)
}

// shape returns the outcomes' sum of squares about their mean, over both arms and
// by arm. Their third central moment is the second times size.
func (s *Scores) shape(binary bool) (second float64, byArm [2]float64, size float64) {
	if s.linear != nil {
		both := s.linear[0].plus(s.linear[1])
		return both.second, [2]float64{s.linear[0].second, s.linear[1].second}, both.third / or(both.second, 1)
	}
	all := s.Totals.Control
	all.Add(s.Totals.Treatment)
	for arm, sums := range s.Totals.both() {
		byArm[arm] = scatter(sums.Sum, sums.SumSquares, float64(sums.N))
	}
	second, fourth := centralSums(all)
	if binary {
		return second, byArm, 1 - 2*all.mean(all.Sum)
	}
	// No third powers are stored, so an amount's is a lognormal's. A cap makes the
	// true one less, but a tail that has not yet been seen makes this less too.
	return second, byArm, math.Copysign(math.Sqrt(fourth/or(second, 1))*tailWeight(all), all.Sum)
}
