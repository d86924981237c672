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
		"2% v 2.2%":                                 200,
		"0.2% v 3%":                                 200,
		"90% v 99%":                                 200,
		"revenue v revenue x2":                      100,
		"whales v whales":                           100,
		"0.2% v 3%, delay 2000":                     100,
		"3.1% v 50%, drift 0.3":                     200,
		"20% v 20%, correlation 0.7":                50,
		"20% v 20%, correlation 0":                  50,
		"50% v 1.59%; 1.59% v 50%":                  100,
		"0.2% v 3%, 5000 units":                     200,
		"0.2% v 0.2%, fixed at 0.5, 50000 units":    200,
		"5% v 1%":                                   300,
		"1% v 1%, fixed at 0.1, alpha 0.01":         300,
		"1000±5 v 1100±5, 2000 units":               100,
		"30±4 v 30±1, delay 200, uniform, 3 events": 10,
		"50% v 95%, delay 10000, uniform":           10,
		"80% v 80%, heavy first 2":                  100,
		"0.1% v 5%, 5000 units":                     100,
		"1% v 1%, fixed at 0.95":                    200,
	} {
		t.Run(name, func(t *testing.T) {
			if missed := shortfalls(t, name, runs, func(*simulate.Config) {}); len(missed) > 0 {
				t.Errorf("falls short of %q", missed)
			}
		})
	}
}

// The design learns such a spread slowly on purpose, so it stays short of the best.
func TestAHeavyTailInOneArmIsCovered(t *testing.T) {
	if missed := shortfalls(t, "revenue v whales", 300, func(*simulate.Config) {}); !slices.Equal(missed, []string{"over 5% from best"}) {
		t.Errorf("falls short of %q", missed)
	}
}

// AIPW survives wrong weights as far as its guesses are right. They follow drift
// with a lag, which leaves a bias to find, but only aHT's interval goes far astray.
func TestBrokenWeightsAreCaught(t *testing.T) {
	for name, want := range map[string]string{"3.1% v 50%, drift 0.3": "lift_ever_miss", "50% v 95%, paper": "ever_miss"} {
		missed := shortfalls(t, name, 200, func(c *simulate.Config) {
			if simulate.BreakWeights(c); c.Design == simulate.Paper {
				c.Units = 2000
			}
		})
		if !slices.Contains(missed, "bias") || !slices.Contains(missed, want) {
			t.Errorf("with broken weights %s falls short only of %q", name, missed)
		}
	}
}
