package grid

import (
	"math"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

func TestScenariosAreValidAndNamedApart(t *testing.T) {
	named := map[string]bool{}
	for _, s := range Scenarios() {
		s.Config.Runs = 2
		if err := s.Config.Validate(); err != nil || named[s.Name] {
			t.Errorf("%s: %v; named before: %v", s.Name, err, named[s.Name])
		}
		named[s.Name] = true
	}
}

func TestEveryTargetCanBeMissed(t *testing.T) {
	for want, c := range map[string]struct {
		target target
		spoil  func(*simulate.Result)
	}{
		"bias":              {valid, func(r *simulate.Result) { r.Bias = -0.004 }},
		"ever_miss":         {valid, func(r *simulate.Result) { r.EverMiss = 0.061 }},
		"segment_ever_miss": {valid, func(r *simulate.Result) { r.SegmentEverMiss = 0.061 }},
		"ratio above 1.03":  {harmless, func(r *simulate.Result) { r.VarianceRatio = simulate.Number(math.NaN()) }},
		"over 5% from best": {efficient, func(r *simulate.Result) { r.VarianceRatio = 0.841 }},
		"allocation":        {reachesBest, func(r *simulate.Result) { r.Allocations[1] = 0.74 }},
		"stops too few":     {stops, func(r *simulate.Result) { r.Stopped = 0.949 }},
		"stops too many":    {spares, func(r *simulate.Result) { r.Stopped = 0.051 }},
		"harms too many":    {stops, func(r *simulate.Result) { r.Stopped, r.Harmed = 1, 20 }},
		"lift_ever_miss":    {valid, func(r *simulate.Result) { r.LiftEverMiss = 0.061 }},
		"ever_disagreed":    {valid, func(r *simulate.Result) { r.EverDisagreed = 0.0005 }},
	} {
		r := simulate.Result{
			Setup: simulate.Setup{Alpha: 0.05, Runs: 2000}, BestRatio: 0.8, BestAllocations: []simulate.Number{0.2, 0.8},
			Measures: simulate.Measures{VarianceRatio: 0.83, EverMiss: 0.05, Allocations: []simulate.Number{0.21, 0.79}},
			Error:    simulate.Measures{Bias: 0.001},
		}
		c.spoil(&r)
		if got := c.target(r); !slices.Equal(got, []string{want}) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
