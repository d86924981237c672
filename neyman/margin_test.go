package neyman

import (
	"math"
	"math/rand/v2"
	"testing"
)

func ones(k, n int64) Sums { return Sums{N: n, Sum: float64(k), SumSquares: float64(k), NonZero: k} }

func TestAMarginAddsToTheEffect(t *testing.T) {
	s := Score(Stage{Allocation: 0.5, Arms: Arms{Control: ones(200, 1000), Treatment: ones(180, 1000)}}, Guess{Control: 0.2, Treatment: 0.18})
	for margin, want := range map[Margin]Estimate{
		{Absolute: 0.05}: {ATE: 0.03, SE: math.Sqrt((0.18*0.82 + 0.2*0.8) / 1000)},
		{Relative: 0.25}: {ATE: 0.03, SE: math.Sqrt((0.18*0.82 + 0.75*0.75*0.2*0.8) / 1000)},
	} {
		if got := s.EstimatePlus(margin); math.Abs(got.ATE-want.ATE) > 1e-12 || math.Abs(got.SE-want.SE) > 1e-12 {
			t.Errorf("%+v gives %+v, want %+v", margin, got, want)
		}
	}
}

func TestTheStraightBound(t *testing.T) {
	h := Horizon{Alpha: 0.05, Units: 1000}
	// The planned drift is 3.03, so half-way the line is at 3.03/3 - (2.72 + 1.5 ln tests)/3.03.
	for tests, want := range map[int]float64{1: 0.112, 3: -0.431} {
		if got := h.StraightFutility(500, tests) * math.Sqrt(0.5); math.Abs(got-want) > 0.002 {
			t.Errorf("for %d tests it is %v, want %v", tests, got, want)
		}
	}
}

func TestAGuardrailSeldomStopsHarmThatEqualsItsMarginAndStopsMore(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	stops := func(g Guardrail, allocation, control, treatment float64) bool {
		var scorer Scorer
		for range 60 {
			stage := Stage{Allocation: allocation}
			for range 50 {
				arm, rate := &stage.Control, control
				if rng.Float64() < allocation {
					arm, rate = &stage.Treatment, treatment
				}
				if arm.N++; rng.Float64() < rate {
					arm.Add(ones(1, 0))
				}
			}
			g.Add(stage)
			if scorer.Add(stage); g.Test(new(scorer.Scores()), 0.05) {
				return true
			}
		}
		return false
	}
	for _, c := range []struct {
		harm                Harm
		margin              Margin
		control, at, beyond float64
	}{
		{Higher, Margin{Absolute: 0.02}, 0.001, 0.021, 0.1},
		{Higher, Margin{Relative: 2}, 0.02, 0.06, 0.25},
		{Higher, Margin{Relative: 0.1}, 0.8, 0.88, 1},
		{Lower, Margin{Absolute: 0.02}, 0.999, 0.979, 0.9},
		{Lower, Margin{Absolute: 0.1}, 0.2, 0.1, 0.01},
		{Lower, Margin{Relative: 0.6}, 0.3, 0.12, 0.02},
		{Halved, Margin{Absolute: 0.1}, 0.5, 0.2, 0.05},
	} {
		for _, allocation := range []float64{0.3, 0.7} {
			const runs = 100
			g, stopped := Guardrail{Harm: c.harm, Binary: true, Margin: c.margin}, 0
			for range runs {
				if stops(g, allocation, c.control, c.at) {
					stopped++
				}
			}
			if stopped > runs/20 || !stops(g, allocation, c.control, c.beyond) {
				t.Errorf("%+v at an allocation of %v: %d of %d runs at the margin were stopped, or the one beyond was not", c, allocation, stopped, runs)
			}
		}
	}
}
