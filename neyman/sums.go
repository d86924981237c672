package neyman

// Sums describes the units of one arm for one metric. y is a unit's outcome
// and x its covariate; without a covariate X, XX and XY stay 0.
type Sums struct {
	N          int64   `json:"n"`
	Sum        float64 `json:"sum"`         // of y
	SumSquares float64 `json:"sum_squares"` // of y²
	NonZero    int64   `json:"nonzero"`     // units with y ≠ 0
	X          float64 `json:"x,omitempty"`
	XX         float64 `json:"xx,omitempty"`
	XY         float64 `json:"xy,omitempty"`
}

// Observe adds one unit with outcome y and covariate x.
func (s *Sums) Observe(y, x float64) {
	s.N++
	s.Sum += y
	s.SumSquares += y * y
	if y != 0 {
		s.NonZero++
	}
	s.X += x
	s.XX += x * x
	s.XY += x * y
}

// Add adds the units of o.
func (s *Sums) Add(o Sums) {
	s.N += o.N
	s.Sum += o.Sum
	s.SumSquares += o.SumSquares
	s.NonZero += o.NonZero
	s.X += o.X
	s.XX += o.XX
	s.XY += o.XY
}

// mean divides a total over these units by their number; it is 0 for none.
func (s Sums) mean(total float64) float64 {
	if s.N == 0 {
		return 0
	}
	return total / float64(s.N)
}

// dispersion is the non-zero outcomes' mean square over their squared mean: 1
// for a rate, and larger for a heavier tail.
func (s Sums) dispersion() float64 {
	if s.NonZero == 0 || s.SumSquares <= 0 {
		return 1
	}
	return float64(s.NonZero) * s.SumSquares / (s.Sum * s.Sum)
}

// residuals returns the sums of r, r² and r·x, where r = y - (c + b·x).
func (s Sums) residuals(c, b float64) (r, rr, rx float64) {
	n := float64(s.N)
	r = s.Sum - n*c - b*s.X
	rr = s.SumSquares - 2*c*s.Sum + n*c*c + b*(b*s.XX+2*c*s.X-2*s.XY)
	rx = s.XY - c*s.X - b*s.XX
	return r, rr, rx
}

// Arms holds the sums of both arms.
type Arms struct {
	Control   Sums `json:"control"`
	Treatment Sums `json:"treatment"`
}

// Add adds the units of o, arm by arm.
func (a *Arms) Add(o Arms) {
	a.Control.Add(o.Control)
	a.Treatment.Add(o.Treatment)
}

// Units returns the number of units in both arms.
func (a Arms) Units() int64 { return a.Control.N + a.Treatment.N }

// Informative counts the outcomes that say something about spread: the
// non-zero ones or, for a binary metric, the rarer of zeros and ones.
func (a Arms) Informative(binary bool) int64 {
	k := a.Control.NonZero + a.Treatment.NonZero
	if binary {
		return min(k, a.Units()-k)
	}
	return k
}

const (
	// minUnitsForSlope keeps a slope fitted to a few units from adding noise.
	minUnitsForSlope = 100
	// roundoff is the share of a sum of squares below which what is left after
	// subtracting the mean is floating-point noise, not spread.
	roundoff = 1e-12
)

// Slope returns the pooled within-arm regression slope of the outcome on the
// covariate. It is 0 before 100 units, and while the covariate has not varied.
func (a Arms) Slope() float64 {
	c, t := a.Control, a.Treatment
	xx := c.XX - c.X*c.mean(c.X) + t.XX - t.X*t.mean(t.X)
	if a.Units() < minUnitsForSlope || xx <= roundoff*(c.XX+t.XX) {
		return 0
	}
	return (c.XY - c.X*c.mean(c.Sum) + t.XY - t.X*t.mean(t.Sum)) / xx
}

// A Stage is a run of consecutive enrolments that share one allocation.
type Stage struct {
	// Allocation is the probability of treatment, strictly between 0 and 1.
	Allocation float64 `json:"allocation"`
	Arms
	// Others is nil unless the stage has more arms than these two. Allocation is then the
	// probability of treatment for a unit that is in one of the two.
	Others *Others `json:"others,omitempty"`
}

// Others describes a stage's units that are in neither of the two arms which are compared.
//
// They are scored too, by their guesses alone. Otherwise a stage or a segment would count for more
// where the two arms have more of its units, and the estimate would not be that of the average effect.
type Others struct {
	// Chance is the probability of being one of them.
	Chance float64 `json:"chance"`
	N      int64   `json:"n"`
	// X and XX are the sums of their covariates, as in [JointSums]. They may be nil if there are none.
	X  []float64 `json:"x,omitempty"`
	XX []float64 `json:"xx,omitempty"`
}

// along returns the units with the one covariate slopes·x.
func (o *Others) along(slopes []float64) Sums {
	switch {
	case o == nil:
		return Sums{}
	case o.X == nil:
		return Sums{N: o.N}
	}
	return Sums{N: o.N, X: dot(slopes, o.X), XX: form(slopes, o.XX, slopes)}
}

// AllUnits counts the units of both arms, and any others.
func (s Stage) AllUnits() int64 {
	if s.Others == nil {
		return s.Units()
	}
	return s.Units() + s.Others.N
}

// weights returns the inverse of each arm's probability.
func (s *Stage) weights() [2]float64 {
	w := [2]float64{1 / (1 - s.Allocation), 1 / s.Allocation}
	if s.Others != nil {
		w[0], w[1] = w[0]/(1-s.Others.Chance), w[1]/(1-s.Others.Chance)
	}
	return w
}

// asItFell returns a stage whose probabilities are the shares that its arms turned out to have. Neither arm may be empty.
func asItFell(a Arms, others int64) Stage {
	stage := Stage{Allocation: float64(a.Treatment.N) / float64(a.Units()), Arms: a}
	if others > 0 {
		stage.Others = &Others{Chance: float64(others) / float64(others+a.Units()), N: others}
	}
	return stage
}

// StageGrowth sets the size of stages: each adds one part in this many to the
// units before it.
const StageGrowth = 50

// StageSize returns the number of units at which a stage closes, given the
// number that enrolled before it. So the number of stages grows with the
// logarithm of the units: ten million units make about 700.
func StageSize(before int64) int64 { return max(1, before/StageGrowth) }
