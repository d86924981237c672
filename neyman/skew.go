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
	c, t := s.outcomes()
	all := c
	all.Add(t)
	second, fourth := centralSums(all)
	if c.N == 0 || t.N == 0 || second == 0 {
		return 0
	}
	// The third central moment is the second times this size. No third powers are
	// stored, so an amount's is a lognormal's. A cap makes the true one less, but a
	// tail that has not yet been seen makes this less too.
	size := math.Copysign(math.Sqrt(fourth/second)*tailWeight(all), all.Sum)
	if binary {
		size = 1 - 2*all.mean(all.Sum)
	}
	n0, n1 := float64(c.N), float64(t.N)
	given := func(variance0, variance1 float64) float64 {
		v := or(variance0/n0+variance1/n1, 1)
		return size * (variance1/(n1*n1) - variance0/(n0*n0)) / (v * math.Sqrt(v))
	}
	alike := given(second/(n0+n1), second/(n0+n1))
	own := given(scatter(c.Sum, c.SumSquares, n0)/n0, scatter(t.Sum, t.SumSquares, n1)/n1)
	if alike*own <= 0 {
		return 0
	}
	// The expansion means nothing beyond 1.
	return math.Copysign(min(math.Abs(alike), math.Abs(own), 1), own)
}
