package neyman

const (
	// openingUnits is how many units each arm needs before there is a guess.
	openingUnits = 5
	// A guess forgets over a twentieth of its arm's units, and at least so many.
	// In steady traffic that costs under half a percent of the variance.
	memoryShare, leastMemory = 20, 100
)

// An Estimator names how a unit's outcome is guessed before it is weighted.
// All are unbiased; a better guess gives a smaller variance.
type Estimator int

const (
	// AIPW is augmented inverse propensity weighting. It guesses from earlier
	// stages, with the covariate if there is one.
	AIPW Estimator = iota
	// UnadjustedAIPW is AIPW without the covariate.
	UnadjustedAIPW
	// AHT is the paper's adaptive Horvitz-Thompson estimator. It guesses 0.
	AHT
)

// A Guess predicts the outcome of a unit with covariate x as Control + Slope·x
// in one arm and Treatment + Slope·x in the other.
type Guess struct{ Control, Treatment, Slope float64 }

// A Scorer scores the stages of one segment, in order, as reports do. Its AIPW
// guess is made to do well in many kinds of traffic:
//
//   - The opening stages, which have nothing to guess from, count as a plain
//     difference in means. A guess of 0 would swamp outcomes that lie far from 0.
//   - The guess follows recent stages, since early units are often unlike later ones.
//   - It takes several covariates, and shrinks the slopes of those that are
//     sparse, alike or useless.
//   - It takes a ratio, whose numerator and denominator it scores side by side.
//
// The zero value is an empty AIPW scorer. Copying one forks it.
type Scorer struct {
	Estimator Estimator
	scores    Scores
	recent    [2]recent
	earlier   regression
	// latestWeights are each arm's inverse propensity in the latest stage, and allWeights the sums of those over all units.
	latestWeights, allWeights [2]float64
	// ratio is nil for any other metric. It is never changed in place.
	ratio *ratio
}

// recent is an arm's sums of 1 and y, in which older units weigh less.
type recent struct{ n, y float64 }

// add returns the weight that the units before keep.
func (r *recent) add(s *Sums, earlier int64) (keep float64) {
	memory, n := max(leastMemory, float64(earlier)/memoryShare), float64(s.N)
	keep = memory / (memory + n)
	*r = recent{keep*r.n + n, keep*r.y + s.Sum}
	return keep
}

// Scores returns the scores of all the stages so far. Those of a ratio cannot be
// merged with others: use [Pool].
func (s *Scorer) Scores() Scores { return Pool(s) }

// Pool returns the scores of all the stages of one metric's scorers.
func Pool(scorers ...*Scorer) (all Scores) {
	var parts *ratio
	for _, s := range scorers {
		all.Merge(s.scores)
		for arm, m := range s.scores.weighted {
			variance := m.variance()
			all.asAllocated += variance * s.allWeights[arm]
			all.asNow += variance * s.latestWeights[arm] * float64(s.scores.Units())
			all.asEven += variance * 2 * float64(s.scores.Units())
		}
		if s.ratio != nil {
			parts = s.ratio.merged(parts)
		}
	}
	if parts != nil {
		return parts.linearised(&all)
	}
	return all
}

// Guess returns the prediction for the next stage that takes no account of
// covariates. ok is false during the opening stages.
func (s *Scorer) Guess() (g Guess, ok bool) {
	earlier := &s.scores.Totals
	switch {
	case s.Estimator == AHT:
		return Guess{}, true
	case min(earlier.Control.N, earlier.Treatment.N) < openingUnits:
		return Guess{}, false
	}
	return Guess{Control: s.recent[0].y / s.recent[0].n, Treatment: s.recent[1].y / s.recent[1].n}, true
}

// Add scores the next stage, whose sums may have one covariate.
func (s *Scorer) Add(stage Stage) { s.AddJoint(stage, nil) }

// AddJoint scores the next stage. j may be nil, if it is for every stage.
func (s *Scorer) AddJoint(stage Stage, j *Joint) {
	if stage.AllUnits() == 0 {
		return
	}
	if j == nil && s.Estimator == AIPW && (stage.Control.XX+stage.Treatment.XX != 0 || s.earlier.xy != nil) {
		j = lone(&stage.Arms)
	}
	s.latestWeights = stage.weights()
	addTimes(s.allWeights[:], s.latestWeights[:], float64(stage.AllUnits()))
	p := s.add(&stage, j)
	if j != nil && j.Ratio {
		s.ratio = s.ratio.with(&stage, j, p, s)
	}
}

// A prediction is a [Guess] whose one covariate is slopes·x.
type prediction struct {
	Guess
	slopes []float64
	// made is false during the opening stages.
	made bool
}

// add scores one outcome, and returns what was predicted for it.
func (s *Scorer) add(stage *Stage, j *Joint) (p prediction) {
	totals, adjusted, scored := &s.scores.Totals, j != nil && s.Estimator == AIPW, *stage
	if p.Guess, p.made = s.Guess(); p.made && adjusted {
		p.slopes = s.earlier.slopes(totals, stage, j)
	}
	if p.slopes != nil {
		scored.Arms, p.Slope = j.project(stage.Arms, p.slopes), 1
		p.Control -= dot(p.slopes, s.earlier.recent[0]) / s.recent[0].n
		p.Treatment -= dot(p.slopes, s.earlier.recent[1]) / s.recent[1].n
	}
	keep := [2]float64{s.recent[0].add(&stage.Control, totals.Control.N), s.recent[1].add(&stage.Treatment, totals.Treatment.N)}
	if adjusted {
		s.earlier = s.earlier.with(j, keep)
	}
	scores := score(&scored, stage.Others.along(p.slopes), p.Guess)
	scores.Totals = stage.Arms
	if s.scores.Merge(scores); !p.made {
		expected, variance := s.scores.expected, s.scores.expectedVar
		s.scores = differenceInMeans(s.scores.Totals, s.scores.others)
		s.scores.expected, s.scores.expectedVar = expected, variance
	}
	return p
}

// differenceInMeans scores units by their own arms' means and sizes.
func differenceInMeans(a Arms, others int64) Scores {
	c, t := a.Control, a.Treatment
	if c.N == 0 || t.N == 0 {
		return Scores{Totals: a, weighted: [2]moments{weigh(c, 1), weigh(t, 1)}, unscored: a.Units() + others, others: others}
	}
	n, n0, n1 := float64(a.Units()), float64(c.N), float64(t.N)
	s := Score(asItFell(a, others), Guess{Control: c.Sum / n0, Treatment: t.Sum / n1})
	// Each arm's own mean takes up one unit's variance, which is all of it in an
	// arm of one. Both arms together say how much that is.
	pooled := (scatter(c.Sum, c.SumSquares, n0) + scatter(t.Sum, t.SumSquares, n1)) / max(n-2, 1)
	s.addVariance(pooled, pooled)
	return s
}
