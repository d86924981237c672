package simulate_test

import (
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate/grid"
)

// shortfalls runs a small form of one scenario of the grid.
func shortfalls(t *testing.T, name string, runs int, change func(*simulate.Config)) []string {
	t.Helper()
	scenarios := slices.DeleteFunc(grid.Scenarios(), func(s grid.Scenario) bool { return s.Name != name })
	if len(scenarios) != 1 {
		t.Fatalf("the grid has %d scenarios named %q", len(scenarios), name)
	}
	c := &scenarios[0].Config
	c.LookEvery = c.Units // once a stage
	change(c)
	rows, err := grid.Run(t.Context(), scenarios, runs, 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	r := rows[0]
	if r.HadInterval < 0.9 {
		t.Errorf("only %.2f of runs had an interval, so few could miss", r.HadInterval)
	}
	t.Logf("ratio %.3f, bias %.1f errors, ever missed %.3f, ever higher %.3f", r.VarianceRatio, r.Bias/r.Error.Bias, r.EverMiss, r.EverHigher)
	return r.Shortfalls
}

func TestScenariosMeetTheirTargets(t *testing.T) {
	for name, runs := range map[string]int{
		"2% v 2.2%":                              200,
		"0.2% v 3%":                              200,
		"90% v 99%":                              200,
		"revenue v revenue x2":                   100,
		"whales v whales":                        100,
		"0.2% v 3%, delay 2000":                  100,
		"3.1% v 50%, drift 0.3":                  200,
		"20% v 20%, correlation 0.7":             50,
		"20% v 20%, correlation 0":               50,
		"50% v 1.59%; 1.59% v 50%":               100,
		"0.2% v 3%, 5000 units":                  200,
		"0.2% v 0.2%, fixed at 0.5, 50000 units": 200,
		"1% v 1%, fixed at 0.95":                 200,
	} {
		t.Run(name, func(t *testing.T) {
			if missed := shortfalls(t, name, runs, func(*simulate.Config) {}); len(missed) > 0 {
				t.Errorf("falls short of %q", missed)
			}
		})
	}
}

// AIPW survives wrong weights for as long as its guesses are right, so it takes
// drift to show them.
func TestBrokenWeightsAreCaught(t *testing.T) {
	missed := shortfalls(t, "3.1% v 50%, drift 0.3", 200, simulate.BreakWeights)
	if !slices.Contains(missed, "bias") || !slices.Contains(missed, "ever_miss") {
		t.Errorf("with broken weights the scenario falls short only of %q", missed)
	}
}
