package neyman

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

// Guess returns the prediction for a stage, given the totals of the stages
// before it. Using the stage's own units would bias the estimate.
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
type Series struct {
	Estimator Estimator
	Scores
}

// Add scores the next stage.
func (s *Series) Add(stage Stage) {
	s.Merge(Score(stage, s.Estimator.Guess(s.Totals)))
}

// Score sums the scores of one stage's units. A unit's score for an arm is the
// guess for that arm plus, if it is in that arm, its residual divided by the
// probability of being there.
func Score(stage Stage, g Guess) Scores {
	c, t := stage.Control, stage.Treatment
	n := float64(stage.Units())
	if n == 0 {
		return Scores{}
	}
	w0, w1 := 1/(1-stage.Allocation), 1/stage.Allocation
	r0, rr0, rx0 := c.residuals(g.Control, g.Slope)
	r1, rr1, rx1 := t.residuals(g.Treatment, g.Slope)
	d, r := g.Treatment-g.Control, w1*r1-w0*r0
	q0, q1 := w0*w0*rr0, w1*w1*rr1

	// The control score, which the lift needs, varies with x through its guess.
	x, xx := c.X+t.X, c.XX+t.XX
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
		expected:       n * stage.Allocation,
		expectedVar:    n * stage.Allocation * (1 - stage.Allocation),
	}
}
