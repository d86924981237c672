package neyman_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/neyman"
)

func TestCovariateScoresEqualUnitByUnit(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var series neyman.Series
	var xs, ys [2][]float64
	var effects, controls []float64
	for range 40 {
		var b, pooled float64
		var e, meanX [2]float64
		if len(effects) > 0 {
			pooled = stat.Mean(append(append([]float64{}, ys[0]...), ys[1]...), nil)
			var sxy, sxx float64
			for a := range 2 {
				n := float64(len(ys[a]))
				e[a], meanX[a] = (n*stat.Mean(ys[a], nil)+pooled)/(n+1), stat.Mean(xs[a], nil)
				sxy += (n - 1) * stat.Covariance(xs[a], ys[a], nil)
				sxx += (n - 1) * stat.Variance(xs[a], nil)
			}
			if len(effects) >= 100 {
				b = sxy / sxx
			}
		}
		stage := neyman.Stage{Allocation: 0.3 + 0.4*rng.Float64()}
		for range 30 {
			x, a, w, sums := 10*rng.Float64(), 0, 1/(1-stage.Allocation), &stage.Control
			if rng.Float64() < stage.Allocation {
				a, w, sums = 1, 1/stage.Allocation, &stage.Treatment
			}
			y := -30 + 2*x + float64(a) + rng.NormFloat64()
			sums.Observe(y, x)
			xs[a], ys[a] = append(xs[a], x), append(ys[a], y)
			score := [2]float64{e[0] + b*(x-meanX[0]), e[1] + b*(x-meanX[1])}
			score[a] += w * (y - score[a])
			effects, controls = append(effects, score[1]-score[0]), append(controls, score[0])
		}
		series.Add(stage)
	}
	n := float64(len(effects))
	ate, control := stat.Mean(effects, nil), stat.Mean(controls, nil)
	got := series.Estimate()
	near(t, "ate", got.ATE, ate, 1e-9)
	near(t, "control mean", got.ControlMean, control, 1e-9)
	near(t, "se", got.SE, stat.PopStdDev(effects, nil)/math.Sqrt(n), 1e-9)

	linearised := make([]float64, len(effects))
	for i := range effects {
		linearised[i] = (effects[i] - ate/control*controls[i]) / math.Abs(control)
	}
	lift, se, _ := series.Lift()
	near(t, "lift over a negative mean", lift, ate/-control, 1e-9)
	near(t, "lift se", se, stat.PopStdDev(linearised, nil)/math.Sqrt(n), 1e-9)
}

func TestCenteredAllocatesByResidualSpread(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var totals neyman.Arms
	for range 20000 {
		x := 100 * rng.Float64()
		totals.Control.Observe(x+rng.NormFloat64(), x)
		totals.Treatment.Observe(x+3*rng.NormFloat64(), x)
	}
	near(t, "allocation", neyman.Design{}.Next(totals), 0.75, 0.01)
	near(t, "bounded allocation", neyman.Design{Max: 0.6}.Next(totals), 0.6, 0)
}

func TestRoundoffIsNotSpread(t *testing.T) {
	var totals neyman.Arms
	for range 1000 {
		totals.Control.Observe(0.1, 0.7)
		totals.Treatment.Observe(0.3, 0.7)
	}
	near(t, "slope", totals.Slope(), 0, 0)
	near(t, "allocation", neyman.Design{}.Next(totals), 0.5, 0)
}

func TestReady(t *testing.T) {
	arms := func(n0, k0, n1, k1 int64) neyman.Arms {
		return neyman.Arms{Control: neyman.Sums{N: n0, NonZero: k0}, Treatment: neyman.Sums{N: n1, NonZero: k1}}
	}
	for _, c := range []struct {
		totals       neyman.Arms
		binary, want bool
	}{
		{arms(50, 10, 50, 15), true, true},
		{arms(49, 10, 500, 15), true, false},
		{arms(50, 10, 50, 14), true, false},
		{arms(50, 40, 50, 36), true, false},
		{arms(500, 100, 500, 99), false, false},
		{arms(100, 100, 100, 100), false, true},
	} {
		if got := neyman.Ready(c.totals, c.binary); got != c.want {
			t.Errorf("Ready(%+v, %v) = %v", c.totals, c.binary, got)
		}
	}
}

func TestLopsidedSplitNeedsMoreOutcomes(t *testing.T) {
	totals := neyman.Arms{Control: neyman.Sums{N: 1000}, Treatment: neyman.Sums{N: 19000, NonZero: 165}}
	if got := neyman.InformativeNeeded(totals, true); got != 166 || neyman.Ready(totals, true) {
		t.Errorf("%d outcomes are needed, and 165 are enough: %v", got, neyman.Ready(totals, true))
	}
	totals.Treatment.NonZero++
	if !neyman.Ready(totals, true) {
		t.Error("166 outcomes are not enough")
	}
}

func TestOneHugeOutcomeHardlyMovesTheAllocation(t *testing.T) {
	orders := func(treated float64) (totals neyman.Arms) {
		for i := range 2000 {
			y := float64(10 * (i % 20 / 19))
			totals.Control.Observe(y, 0)
			totals.Treatment.Observe(treated*y, 0)
		}
		return totals
	}
	near(t, "allocation with every order tripled", neyman.Design{}.Next(orders(3)), 0.5+0.25*200/220, 1e-9)

	whale := orders(1)
	whale.Treatment.Observe(2000, 0)
	if p := (neyman.Design{}).Next(whale); p <= 0.5 || p > 0.6 {
		t.Errorf("one order of 2,000 among 200 of 10 moved the allocation to %.3f", p)
	}

	var signed neyman.Arms
	for i := range 20000 {
		y := float64(i%2*2 - 1)
		signed.Control.Observe(y, 0)
		signed.Treatment.Observe(3*y, 0)
	}
	near(t, "allocation when outcomes sum to 0", neyman.Design{}.Next(signed), 0.75, 0.01)
}
