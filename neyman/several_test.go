package neyman

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestTheFirstAllocationSuitsTheTreatmentsAndTheirCost(t *testing.T) {
	for _, c := range []struct {
		treatments int
		cost, want float64
	}{{0, 0, 0.5}, {1, 1, 0.5}, {4, 0, 2.0 / 3}, {0, 9, 0.25}, {4, 4, 0.5}, {0, 1e6, 0.05}} {
		d := Design{Min: 0.05, Treatments: c.treatments, Cost: c.cost}
		if got, planned := d.Next(Arms{}), d.Plan(nil, new(Arrival)); math.Abs(got-c.want) > 1e-15 || planned != got {
			t.Errorf("%+v begins at %v, and plans %v", c, got, planned)
		}
	}
}

func TestAPlanTakesTheRootMeanSquareOfTheTreatmentsSpreads(t *testing.T) {
	arm := func(spread float64) Sums {
		const n = 1e6
		return Sums{N: n, NonZero: n, Sum: 100 * n, SumSquares: n * (100*100 + spread*spread)}
	}
	var comparisons [][]AgedStage
	for _, spread := range []float64{1, 7} {
		comparisons = append(comparisons, []AgedStage{{Arms: Arms{arm(2), arm(spread)}}})
	}
	// The spreads' root mean square is 5, so the odds are √2 × 5 / (2 × √8).
	if got := (Design{Treatments: 2, Cost: 8}).PlanAmong(comparisons, new(Arrival)); math.Abs(got/(1-got)-1.25) > 1e-3 {
		t.Errorf("the odds of being treated are %v, want 1.25", got/(1-got))
	}
}

// The effect is +1 where the two arms have most units, and -1 where they have few.
func TestTwoOfSeveralArmsAreScoredOverAllUnits(t *testing.T) {
	stage := func(effect, others float64) (s Scorer) {
		n := int64(500 * (1 - others))
		for range 3 {
			arms := Arms{Sums{N: n}, Sums{N: n, NonZero: n, Sum: effect * float64(n), SumSquares: float64(n)}}
			s.Add(Stage{Allocation: 0.5, Arms: arms, Others: &Others{Chance: others, N: 1000 - 2*n}})
		}
		return s
	}
	most, few := stage(1, 0.25), stage(-1, 0.75)
	scores := Pool(&most, &few)
	if e := scores.Estimate(); math.Abs(e.ATE) > 1e-12 || e.Units != 6000 {
		t.Errorf("got %+v, want no effect over 6000 units", e)
	}
	if _, z := scores.SampleRatio(); z != 0 {
		t.Errorf("the two arms are %v standard deviations from even", z)
	}
}

func TestTheLuckOfLeadingTakesOutMostOfTheBias(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, gap := range []float64{0, 1, 2, 4} {
		const runs = 100_000
		var raw, mended float64
		for range runs {
			a, b := rng.NormFloat64(), rng.NormFloat64()
			noise := b
			if a+gap > b {
				noise = a
			}
			raw += noise / runs
			mended += (noise - LuckOfLeading(Estimate{ATE: a + gap - b, SE: math.Sqrt2})) / runs
		}
		if math.Abs(mended) > max(raw/3, 0.08) {
			t.Errorf("at a gap of %v standard errors of an arm, a bias of %.3f becomes %.3f", gap, raw, mended)
		}
	}
}
