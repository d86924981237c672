package neyman

const (
	// openingUnits is how many units each arm needs before there is a guess.
	openingUnits = 5
	// A guess forgets over a twentieth of its arm's units, and at least so many.
	// In steady traffic that costs under half a percent of the variance.
	memoryShare, leastMemory = 20, 100
)

// A Scorer scores the stages of one segment, in order, as reports do. It is a
// [Series] whose AIPW guess does well in more kinds of traffic:
//
//   - The opening stages, which have nothing to guess from, count as a plain
//     difference in means. A guess of 0 would swamp outcomes that lie far from 0.
//   - The guess follows recent stages, since early units are often unlike later ones.
//   - The slope is held back where a covariate is sparse.
//
// The zero value is an empty AIPW scorer. Copying one forks it.
type Scorer struct {
	Estimator Estimator
	scores    Scores
	recent    [2]recent
}

// recent is an arm's sums of 1, y and x, in which older units weigh less.
type recent struct{ n, y, x float64 }

func (r *recent) add(s Sums, earlier int64) {
	memory, n := max(leastMemory, float64(earlier)/memoryShare), float64(s.N)
	keep := memory / (memory + n)
	*r = recent{keep*r.n + n, keep*r.y + s.Sum, keep*r.x + s.X}
}

// Scores returns the scores of all the stages so far.
func (s *Scorer) Scores() Scores { return s.scores }

// Guess returns the prediction for the next stage, of which it reads only the
// covariates, taking both arms together. Those do not depend on the arms, so the
// estimate stays unbiased. ok is false during the opening stages.
func (s *Scorer) Guess(stage Arms) (g Guess, ok bool) {
	earlier := &s.scores.Totals
	switch {
	case s.Estimator == AHT:
		return Guess{}, true
	case min(earlier.Control.N, earlier.Treatment.N) < openingUnits:
		return Guess{}, false
	case s.Estimator == AIPW:
		g.Slope = warySlope(earlier, &stage)
	}
	c, t := s.recent[0], s.recent[1]
	g.Control, g.Treatment = (c.y-g.Slope*c.x)/c.n, (t.y-g.Slope*t.x)/t.n
	return g, true
}

// Add scores the next stage.
func (s *Scorer) Add(stage Stage) {
	if stage.Units() == 0 {
		return
	}
	g, guessed := s.Guess(stage.Arms)
	s.recent[0].add(stage.Control, s.scores.Totals.Control.N)
	s.recent[1].add(stage.Treatment, s.scores.Totals.Treatment.N)
	if s.scores.Merge(Score(stage, g)); !guessed {
		expected, variance := s.scores.expected, s.scores.expectedVar
		s.scores = differenceInMeans(s.scores.Totals)
		s.scores.expected, s.scores.expectedVar = expected, variance
	}
}

// differenceInMeans scores units by their own arms' means and sizes.
func differenceInMeans(a Arms) Scores {
	c, t := a.Control, a.Treatment
	if c.N == 0 || t.N == 0 {
		return Scores{Totals: a, weighted: [2]moments{weigh(c, 1), weigh(t, 1)}, unscored: a.Units()}
	}
	n, n0, n1 := float64(a.Units()), float64(c.N), float64(t.N)
	s := Score(Stage{n1 / n, a}, Guess{Control: c.Sum / n0, Treatment: t.Sum / n1})
	// Each arm's own mean takes up one unit's variance, which is all of it in an
	// arm of one. Both arms together say how much that is.
	pooled := (scatter(c.Sum, c.SumSquares, n0) + scatter(t.Sum, t.SumSquares, n1)) / max(n-2, 1)
	s.addVariance(pooled, pooled)
	return s
}

// warySlope is the earlier stages' slope, shrunk as far as the next stage's
// covariates lie further out than theirs. A slope that rests on a few small
// values would otherwise be multiplied by the first large one. The idea is that
// of the Vovk-Azoury-Warmuth forecaster.
func warySlope(earlier, next *Arms) float64 {
	c, t := &earlier.Control, &earlier.Treatment
	if c.XX+t.XX == 0 {
		return 0
	}
	slope := earlier.Slope()
	if slope == 0 {
		return 0
	}
	before, n := float64(earlier.Units()), float64(next.Units())
	mean, seen := (c.X+t.X)/before, scatter(c.X+t.X, c.XX+t.XX, before)
	coming := next.Control.XX + next.Treatment.XX - mean*(2*(next.Control.X+next.Treatment.X)-n*mean)
	surprise := coming - 2*seen*n/before
	if surprise <= 0 {
		return slope
	}
	// A slope is halved for a surprise of a fifth of all that was seen. One that
	// rests on many values can bear up to five times as much.
	values := (c.X + t.X) * (c.X + t.X) / (c.XX + t.XX)
	surprise /= seen * min(max(values/50, 0.2), 1)
	return slope / (1 + surprise*surprise)
}
