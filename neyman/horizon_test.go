package neyman_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

func TestAHorizonsBoundaries(t *testing.T) {
	h := neyman.Horizon{Alpha: 0.05, Units: 10000}
	early := neyman.Anytime{Alpha: 0.005, PlannedUnits: 1000}
	const c = 2.281819 // Φ⁻¹(1 - 0.9 × 0.05/4)
	for name, pair := range map[string][2]float64{
		"factor at the horizon":   {h.Factor(10000), c},
		"factor at 64%":           {h.Factor(6400), c / 0.8},
		"factor in steps of 1%":   {neyman.Horizon{Alpha: 0.05, Units: 10000, Step: 0.01}.Factor(6400), c/0.8 - 0.05826},
		"factor after a leap":     {neyman.Horizon{Alpha: 0.05, Units: 10000, Step: 1}.Factor(6400), c/0.8 - 0.5826/math.Sqrt(50)},
		"factor at 4%":            {h.Factor(400), early.Factor(400)},
		"factor past the horizon": {h.Factor(10001), early.Factor(10001)},
		"an even chance of worse": {h.ChanceOfWorse(-0.8*c, 6400), 0.5},
		"one error from that":     {h.ChanceOfWorse(-0.8*c+0.6, 6400), 0.158655},
		"worse at the horizon":    {h.ChanceOfWorse(-2.3, 10000), 1},
		"futility at 64%":         {h.Futility(6400), (c - 3.031819*0.36 - 1.28*0.6) / 0.8},
		"futility at the horizon": {h.Futility(10000), c},
	} {
		if math.Abs(pair[0]-pair[1]) > 1e-5 {
			t.Errorf("%s is %v, want %v", name, pair[0], pair[1])
		}
	}
}

func TestAHorizonsPValueIsAlphaAtItsBoundary(t *testing.T) {
	for _, alpha := range []float64{1e-6, 0.01, 0.05, 0.4} {
		h := neyman.Horizon{Alpha: alpha, Units: 50000, Step: 0.01}
		for units := int64(100); units < 3*h.Units; units += units / 3 {
			f := h.Factor(units)
			if p := h.PValue(-f, units); math.Abs(p/alpha-1) > 1e-6 || h.PValue(1.01*f, units) >= alpha || h.Futility(units) > f {
				t.Errorf("at alpha %v and %d units, the boundary %v has p = %v, and futility is %v", alpha, units, f, p, h.Futility(units))
			}
		}
	}
}

func TestAHorizonSpendsNearlyAllOfAlphaAndNoMore(t *testing.T) {
	const horizon = 1_000_000
	runs := testenv.Runs(40_000, 2_000_000)
	// Each has the shares by which the units grow from look to look, in turn.
	for name, growth := range map[string][]float64{
		"whole stages": {0.02}, "small stages": {0.004}, "a large segment and small ones": {0.018, 0.0005, 0.0005, 0.001}, "leaps": {0.3, 0.02},
	} {
		type look struct{ sd, bound float64 }
		var looks []look
		for before, units := 0.0, 10_000.0; units <= horizon; before, units = units, units*(1+growth[len(looks)%len(growth)]) {
			h := neyman.Horizon{Alpha: 0.05, Units: horizon, Step: 1 - before/units}
			looks = append(looks, look{math.Sqrt(units - before), h.Factor(int64(units)) * math.Sqrt(units)})
		}
		rng, missed := rand.New(rand.NewPCG(1, 2)), 0
		for range runs {
			var sum float64
			for _, l := range looks {
				if sum += l.sd * rng.NormFloat64(); math.Abs(sum) > l.bound {
					missed++
					break
				}
			}
		}
		share := float64(missed) / float64(runs)
		if t.Logf("%s: %.4f of the runs missed", name, share); share > 0.05 || share < 0.04 && name != "leaps" {
			t.Errorf("%s: %.4f of the runs missed", name, share)
		}
	}
}

func TestRarerErrsAtMostAlphaAndNeedsNoEvents(t *testing.T) {
	const runs, limit, alpha = 2000, 0.01, 0.05
	rng := rand.New(rand.NewPCG(1, 2))
	var wrong float64
	for range runs {
		var k int64
		for n := int64(1); n <= 2000; n++ {
			if rng.Float64() < limit {
				k++
			}
			if n%10 == 0 && neyman.Rarer(k, n, limit, alpha) {
				wrong++
				break
			}
		}
	}
	if wrong == 0 || wrong/runs > alpha {
		t.Errorf("%v of %d runs at the limit were called rarer", wrong, runs)
	}
	if neyman.Rarer(0, 300, limit, alpha) || !neyman.Rarer(0, 400, limit, alpha) || neyman.Rarer(0, 0, 2, alpha) {
		t.Error("with no events, a rate under 1% should take 300 to 400 units to show")
	}
}

func TestAnIntervalReachesFurtherOnlyWhereAnUnevenSplitErrs(t *testing.T) {
	reach := func(k0, n0, k1, n1 int64) [2]float64 {
		rate := func(k, n int64) neyman.Sums {
			return neyman.Sums{N: n, Sum: float64(k), SumSquares: float64(k), NonZero: k}
		}
		s := neyman.Scores{Totals: neyman.Arms{Control: rate(k0, n0), Treatment: rate(k1, n1)}}
		below, above := s.Reach(2, true)
		return [2]float64{math.Round(100*below) / 100, math.Round(100*above) / 100}
	}
	// With 1% of 2,500 and of 22,500, the skewness is 0.98 × (1/81 - 1) / (10/9)^1.5 / √24.75 = -0.166.
	for name, pair := range map[string][2][2]float64{
		"a small control":        {reach(25, 2500, 225, 22500), {2.25, 2}},
		"a small treatment":      {reach(225, 22500, 25, 2500), {2, 2.25}},
		"rare failures":          {reach(2475, 2500, 22275, 22500), {2, 2.25}},
		"an even split":          {reach(25, 2500, 90, 2500), {2, 2}},
		"the Neyman allocation":  {reach(10, 10000, 80, 20000), {2, 2}},
		"no outcomes, no spread": {reach(0, 100, 0, 900), {2, 2}},
	} {
		if pair[0] != pair[1] {
			t.Errorf("%s: got %v, want %v", name, pair[0], pair[1])
		}
	}
}
