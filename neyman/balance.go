package neyman

import "math"

// A Balance compares a covariate between the arms, stage by stage. They differ
// only by chance if it was fixed before the units were assigned.
type Balance struct {
	// surplus is what the treated units have beyond their share. Its variance is
	// expected by the allocations, and observed from the arms as they fell.
	surplus, expected, observed float64
}

// Add takes in a stage, of whose sums it reads N, X and XX.
func (b *Balance) Add(stage Arms) {
	c, t, n := stage.Control, stage.Treatment, float64(stage.Units())
	if c.N == 0 || t.N == 0 {
		return
	}
	mean, p := (c.X+t.X)/n, float64(t.N)/n
	about := func(s Sums) float64 { return max(0, s.XX-mean*(2*s.X-float64(s.N)*mean)) }
	b.surplus += t.X - float64(t.N)*mean
	b.expected += p * (1 - p) * (about(c) + about(t)) * n / (n - 1)
	b.observed += p*p*about(c) + (1-p)*(1-p)*about(t)
}

// Z returns the surplus in standard deviations. Taking the greater variance keeps
// one large value in a small arm from counting for much.
func (b *Balance) Z() float64 { return b.surplus / math.Sqrt(or(max(b.expected, b.observed), 1)) }
