package neyman

import "math"

// A Margin is an amount of an outcome: Absolute, plus Relative times the size of control's mean.
type Margin struct{ Absolute, Relative float64 }

// Times returns the margin multiplied by k.
func (m Margin) Times(k float64) Margin { return Margin{k * m.Absolute, k * m.Relative} }

// Size returns the amount, given control's mean.
func (m Margin) Size(control float64) float64 { return m.Absolute + m.Relative*math.Abs(control) }

// EstimatePlus is [Scores.Estimate] with a margin added to the effect. A relative
// margin rests on control's mean, and the standard error allows for the noise in that.
func (s *Scores) EstimatePlus(m Margin) Estimate {
	e, n := s.Estimate(), s.scored()
	if n == 0 {
		return e
	}
	r := m.Relative * math.Copysign(1, s.control)
	sum, squares := s.effect+r*s.control, s.effectSquares+2*r*s.cross+r*r*s.controlSquares
	e.ATE, e.SE = sum/n+m.Absolute, math.Sqrt(scatter(sum, squares, n))/n
	return e
}
