package neyman

import "math"

// This file has what nothing in clipsmt calls any more. Its values never change.

// Guess returns the prediction for a stage, given the totals of the stages
// before it. Using the stage's own units would bias the estimate.
//
// Deprecated: it follows drift badly. Use [Scorer.Guess].
func (e Estimator) Guess(earlier Arms) Guess {
	if e == AHT || earlier.Units() == 0 {
		return Guess{}
	}
	var b float64
	if e == AIPW {
		b = earlier.Slope()
	}
	// One imagined unit at the pooled mean gives an empty arm a sane guess.
	pooled := (earlier.Control.Sum + earlier.Treatment.Sum) / float64(earlier.Units())
	intercept := func(s Sums) float64 { return (s.Sum+pooled)/float64(s.N+1) - b*s.mean(s.X) }
	return Guess{intercept(earlier.Control), intercept(earlier.Treatment), b}
}

// A Series scores the stages of one segment, in order. The zero value is an
// empty AIPW series.
//
// Deprecated: it suits only steady traffic, and one covariate at most. Use [Scorer], as reports do.
type Series struct {
	Estimator Estimator
	Scores
}

// Add scores the next stage.
func (s *Series) Add(stage Stage) {
	s.Merge(Score(stage, s.Estimator.Guess(s.Totals)))
}

// Steady returns the wanted allocation if it is clearly better than the current one,
// and otherwise the current one. So the allocations of a run span a narrow range.
// totals are those of all units so far.
//
// Deprecated: it often moves by chance. Use [Design.Worthwhile].
func (d Design) Steady(current, wanted float64, totals Arms) float64 {
	noise, k := laterNoise, float64(totals.Informative(d.Binary))
	if current == 0.5 {
		noise = 0.5 // the first move needs more evidence
	}
	return d.moveBeyond(leastMove+noise/math.Sqrt(k+1), current, wanted)
}
