package simulate

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
)

func rates(control, treatment float64) []Segment {
	return []Segment{{Control: Bernoulli(control), Treatment: Bernoulli(treatment)}}
}

func mustRun(t *testing.T, c Config) Result {
	t.Helper()
	r, err := Run(t.Context(), c, nil)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func within[T ~float64](t *testing.T, what string, got, want, tolerance T) {
	t.Helper()
	if !(math.Abs(float64(got-want)) <= float64(tolerance)) {
		t.Errorf("%s = %.6g, want %.6g ± %.2g", what, got, want, tolerance)
	}
}

func TestConstantAllocationsHaveTheirKnownVariance(t *testing.T) {
	c := Config{Segments: rates(0.03125, 0.5), Units: 1000, Runs: 2, Design: Neyman}
	oracle := mustRun(t, c)
	within(t, "the oracle's allocation", oracle.Allocations[0], 0.8, 1e-12)
	within(t, "the oracle's variance", oracle.ScaledVariance, 0.5/0.8+0.03125/0.2-0.46875*0.46875, 1e-12)
	within(t, "the oracle's regret", oracle.NeymanRegret, 0, 1e-9)

	c.Design = Balanced
	balanced := mustRun(t, c)
	within(t, "balanced variance", balanced.ScaledVariance, 0.8427734375, 1e-12)
	within(t, "balanced regret", balanced.NeymanRegret, 1000*(1.0625-0.78125), 1e-9)
	within(t, "balanced ratio", balanced.VarianceRatio, 0.8427734375/(2*(0.25+0.03125*0.96875)), 1e-12)

	c.Design = Centered
	v0, v1 := 0.03125*0.96875, 0.25
	within(t, "best ratio", float64(mustRun(t, c).BestRatio), math.Pow(math.Sqrt(v0)+math.Sqrt(v1), 2)/(2*(v0+v1)), 1e-12)

	c.Segments, c.Covariate, c.Correlation = rates(0.2, 0.2), true, 0.7
	within(t, "best ratio with a covariate", mustRun(t, c).BestRatio, 0.51, 1e-9)
}

// The conditional variance comes from formulas, and the other two from the draws.
func TestThreeVariancesAgree(t *testing.T) {
	revenue := mustParse(t, "lognormal:rate=0.3,median=40,sigma=0.5,max=100")
	for name, c := range map[string]Config{
		"paper":     {Segments: rates(0.2, 0.6), Design: Paper},
		"clipogd":   {Segments: rates(0.2, 0.6), Design: ClipOGD},
		"drift":     {Segments: rates(0.1, 0.3), Drift: 3},
		"segments":  {Segments: append(rates(0.1, 0.9), Segment{Weight: 3, Control: Bernoulli(0.8), Treatment: Bernoulli(0.3)}), Delay: 50},
		"covariate": {Segments: []Segment{{Control: revenue, Treatment: Resampled([]float64{0, 0, -5, 20, 90})}}, Covariate: true, Correlation: 0.9, Drift: 0.7},
	} {
		t.Run(name, func(t *testing.T) {
			c.Units, c.Runs, c.LookEvery = 300, 600, 300
			r := mustRun(t, c)
			within(t, "bias", r.Bias, 0, 3.5*r.Error.Bias)
			within(t, "empirical variance", r.EmpiricalVariance, r.ScaledVariance, 3.5*r.Error.EmpiricalVariance)
			// A reported variance counts the drift of the effect as noise.
			trend := Number(newModel(c).trend())
			within(t, "reported variance", r.ReportedVariance, r.ScaledVariance+trend, 3.5*r.Error.ReportedVariance+r.ScaledVariance/300)
		})
	}
}

func TestETCShowsItsCommitments(t *testing.T) {
	r := mustRun(t, Config{Segments: rates(0.03125, 0.5), Design: ETC, Units: 1000, Runs: 500})
	// It commits when just one arm has a success in the ten rounds of exploring.
	none0, none1, none := math.Pow(1-0.03125/2, 10), math.Pow(0.75, 10), math.Pow(0.75-0.03125/2, 10)
	within(t, "committed", r.Committed, Number(none0+none1-2*none), 3.5*r.Error.Committed)
	if r.Bias < 3.5*r.Error.Bias || !r.ScaledMSE.Finite() {
		t.Errorf("bias %v ± %v, scaled MSE %v", r.Bias, r.Error.Bias, r.ScaledMSE)
	}
	if data, err := json.Marshal(r); err != nil || !strings.Contains(string(data), `"scaled_variance":null`) {
		t.Errorf("an infinite variance became %s, %v", data, err)
	}
}

func TestResultDependsOnTheSeedAndNotOnTheCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	run := func(cores int, seed uint64) string {
		runtime.GOMAXPROCS(cores)
		data, err := json.Marshal(mustRun(t, Config{Segments: rates(0.1, 0.3), Units: 500, Runs: 40, Seed: seed}).Measures)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	one := run(1, 7)
	if many := run(5, 7); many != one {
		t.Errorf("one core gave\n%s\nand five gave\n%s", one, many)
	}
	if run(1, 8) == one {
		t.Error("another seed gave the same result")
	}
}

func TestRunReportsProgressAndStopsWhenCancelled(t *testing.T) {
	var done atomic.Int64
	c := Config{Segments: rates(0.1, 0.3), Units: 100, Runs: 30}
	if _, err := Run(t.Context(), c, func() { done.Add(1) }); err != nil || done.Load() != 30 {
		t.Errorf("%d runs were reported, %v", done.Load(), err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := Run(ctx, c, cancel); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled simulation returned %v", err)
	}
}
