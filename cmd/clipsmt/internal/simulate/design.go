package simulate

import (
	"math"

	"github.com/clipsmt/clipsmt/neyman"
)

// OGD is the ClipOGD design of Dai, Gradu and Harshaw, with the step size and
// clipping that their analysis suggests.
type OGD struct {
	// Exponent gives round t its bound, neyman.ClipBound(t, Exponent).
	Exponent float64
	step     float64
}

// NewOGD tunes the design to the number of units, at least 2.
func NewOGD(units int64) OGD {
	t := float64(units)
	return OGD{Exponent: 1 / math.Sqrt(5*math.Log(t)), step: 1 / math.Sqrt(t)}
}

// Descend returns the next allocation, before clipping, after a round with
// allocation p. Of the squared outcomes, that of the arm not played is 0.
func (o OGD) Descend(p, control, treatment float64) float64 {
	if treatment != 0 {
		return p + o.step*treatment/(p*p*p)
	}
	q := 1 - p
	return p - o.step*control/(q*q*q)
}

// ExploreRounds returns the number of rounds for which ETC allocates evenly.
func ExploreRounds(units int64) int64 { return int64(math.Round(math.Cbrt(float64(units)))) }

// ScoreCommitted is neyman.Score for a stage whose allocation may be 0 or 1. The
// empty arm then adds nothing, which biases the estimate.
func ScoreCommitted(stage neyman.Stage, g neyman.Guess) neyman.Scores {
	stage.Allocation = uncommitted(stage.Allocation)
	return neyman.Score(stage, g)
}

func uncommitted(allocation float64) float64 { return neyman.Clip(allocation, 1e-12) }

// next returns the allocation and the size of a segment's next stage.
func (m *model) next(s *segment) (allocation float64, size int64) {
	before := s.seen.Units()
	switch m.Design {
	case Paper:
		if allocation = m.rule.Next(s.seen); !m.decides() {
			return allocation, 1
		}
	case ClipOGD:
		if before == 0 {
			return 0.5, 1
		}
		p := m.ogd.Descend(s.open.Allocation, s.previous.Control.SumSquares, s.previous.Treatment.SumSquares)
		return neyman.Clip(p, neyman.ClipBound(before+1, m.ogd.Exponent)), 1
	case ETC:
		if before == 0 {
			return 0.5, ExploreRounds(m.Units)
		}
		if before > ExploreRounds(m.Units) {
			return s.open.Allocation, neyman.StageSize(before)
		}
		allocation = neyman.SecondMomentShare(s.seen)
	case Balanced:
		allocation = 0.5
	case Neyman:
		allocation = m.bestAllocation(s.law, neyman.AHT, 1)
	case Centered:
		allocation = s.plan
	default:
		allocation = m.rule.Next(s.seen)
	}
	return allocation, neyman.StageSize(before)
}
