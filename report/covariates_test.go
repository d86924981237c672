package report_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// adjusted returns a spec with a sum, a rate and so many numeric columns.
func adjusted(columns int) experiment.Spec {
	spec := tallytest.Conversion("f")
	spec.Metrics = []experiment.Metric{{Name: "spend", Event: "e", Kind: experiment.Sum, Min: -1e4, Max: 1e4}, spec.Metrics[0]}
	for i := range columns {
		spec.Covariates = append(spec.Covariates, experiment.Predictor{Attribute: fmt.Sprint("x", i), Min: -1e15, Max: 1e15})
	}
	return spec
}

func each(n int, draw func(u tallytest.Unit, i int) float64) func(tallytest.Unit) []float64 {
	return func(u tallytest.Unit) []float64 {
		x := make([]float64, n)
		for i := range x {
			x[i] = draw(u, i)
		}
		return x
	}
}

func TestTwelveUselessColumnsCostAtMostTwoPercent(t *testing.T) {
	for name, c := range map[string]struct {
		columns  func(tallytest.Unit) []float64
		segments int
	}{
		"normal":         {each(12, func(u tallytest.Unit, _ int) float64 { return u.Rand.NormFloat64() }), 0},
		"heavy tails":    {each(12, func(u tallytest.Unit, _ int) float64 { return math.Exp(2 * u.Rand.NormFloat64()) }), 0},
		"mostly missing": {each(12, func(u tallytest.Unit, _ int) float64 { return u.Chance(0.01, 0.01) * math.Exp(2*u.Rand.NormFloat64()) }), 0},
		"a category":     {func(u tallytest.Unit) []float64 { x := make([]float64, 12); x[u.Rand.IntN(12)] = 1; return x }, 0},
		"dates": {each(12, func(u tallytest.Unit, i int) float64 {
			return 1.7e9 + 60*float64(u.Index) + float64(i)*u.Rand.Float64()
		}), 0},
		"17 segments": {each(12, func(u tallytest.Unit, _ int) float64 { return u.Chance(0.1, 0.1) * math.Exp(u.Rand.NormFloat64()) }), 16},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			spec := adjusted(12)
			spec.Design = "fixed" // the cost is in the guesses, and plans take most of the time
			if c.segments > 0 {
				spec.Segments = &experiment.Segments{Attribute: "s", Values: slices.Repeat([]string{"s"}, c.segments)}
			}
			var costs [2][]float64
			for seed := range uint64(testenv.Runs(2, 200)) {
				r := report.Build(tallytest.SimulateColumns(spec, 20_000, seed, c.columns, func(u tallytest.Unit) []float64 {
					bought := u.Chance(0.05, 0.06)
					return []float64{bought * 40 * math.Exp(u.Rand.NormFloat64()), bought}
				}))
				for m := range costs {
					costs[m] = append(costs[m], -*r.Metrics[m].VarianceRemoved)
				}
			}
			for m, cost := range costs {
				t.Logf("%s: mean %.2f%%, worst %.2f%%", spec.Metrics[m].Name, 100*stat.Mean(cost, nil), 100*slices.Max(cost))
				if stat.Mean(cost, nil) > 0.02 {
					t.Errorf("%s: they add %v to the variance", spec.Metrics[m].Name, cost)
				}
			}
		})
	}
}

// Three quarters of spend's variance is in two columns, and a quarter of the rate's in a third.
func TestEachMetricHasItsOwnSlopesAmongAwkwardColumns(t *testing.T) {
	columns := func(u tallytest.Unit) []float64 {
		a, b, pro := u.Rand.NormFloat64(), u.Rand.NormFloat64(), u.Chance(0.5, 0.5)
		return []float64{7, a, a, 1e9 + 1e4*b, 0, 3*a - b, pro, 1 - pro, u.Chance(0.001, 0.001) * 1e6 * u.Rand.Float64()}
	}
	r := report.Build(tallytest.SimulateColumns(adjusted(9), 20_000, 1, columns, func(u tallytest.Unit) []float64 {
		a, b, rate := u.Columns[1], (u.Columns[3]-1e9)/1e4, 0.25+u.Columns[6]/2
		return []float64{50 + math.Sqrt2*a - b + u.Rand.NormFloat64(), u.Chance(rate, rate)}
	}))
	for m, want := range []float64{0.75, 0.25} {
		if got := *r.Metrics[m].VarianceRemoved; math.Abs(got-want) > 0.02 {
			t.Errorf("%s: %.3f of the variance is removed, want %v", r.Metrics[m].Name, got, want)
		}
	}
}

// Without the columns both arms' spreads are about 10. With them they are 1 and 4.
func TestTheAllocationFollowsWhatTheColumnsLeave(t *testing.T) {
	r := report.Build(tallytest.SimulateColumns(adjusted(2), 10_000, 1, each(2, func(u tallytest.Unit, _ int) float64 { return u.Rand.NormFloat64() }),
		func(u tallytest.Unit) []float64 {
			return []float64{100 + 7*u.Columns[0] + 7*u.Columns[1] + (1+3*u.Chance(0, 1))*u.Rand.NormFloat64(), 0}
		}))
	if math.Abs(r.Allocation-0.8) > 0.02 {
		t.Errorf("the allocation is %v, want 0.8", r.Allocation)
	}
}

// Slopes that saw their own stage would fit its noise, and the error would be too small.
func TestIntervalsWithManyColumnsCoverInSmallDriftingRuns(t *testing.T) {
	var z []float64
	for seed := range uint64(testenv.Runs(150, 2000)) {
		r := report.Build(tallytest.SimulateColumns(adjusted(12), 300, seed, each(12, func(u tallytest.Unit, _ int) float64 { return u.Rand.ExpFloat64() + float64(u.Index)/100 }),
			func(u tallytest.Unit) []float64 {
				return []float64{u.Columns[0]*u.Columns[1] + u.Chance(0, 1)*(1+8*u.Rand.NormFloat64()) + u.Rand.NormFloat64(), 0}
			}))
		z = append(z, (*r.Metrics[0].ATE-1) / *r.Metrics[0].SE)
	}
	mean, sd := stat.MeanStdDev(z, nil)
	t.Logf("errors in standard errors: mean %.3f, deviation %.3f", mean, sd)
	if n := float64(len(z)); math.Abs(mean) > 3/math.Sqrt(n) || math.Abs(sd-1) > 3/math.Sqrt(2*n) {
		t.Error("they should be 0 and 1")
	}
}

func TestAHistoryThatIsMissingOrDependsOnTheArmIsFound(t *testing.T) {
	spec := tallytest.Conversion("f")
	spec.Covariates = []experiment.Predictor{{Attribute: "x", Max: 1}, {History: "conversion", Lookback: experiment.Duration(time.Hour)}}
	run := func(seed uint64, history func(u tallytest.Unit, bought float64) float64) experiment.Tally {
		var bought float64
		return tallytest.SimulateColumns(spec, 8000, seed, func(u tallytest.Unit) []float64 {
			bought = u.Chance(0.1, 0.2)
			return []float64{0, history(u, bought)}
		}, func(tallytest.Unit) []float64 { return []float64{bought} })
	}
	for seed := range uint64(testenv.Runs(5, 500)) {
		if got := codes(t, report.Build(run(seed, func(u tallytest.Unit, _ float64) float64 { return u.Chance(0.02, 0.02) })).Health); got != nil {
			t.Errorf("a sound history raised %v", got)
		}
	}
	none := report.Build(run(1, func(tallytest.Unit, float64) float64 { return 0 }))
	if !slices.Equal(codes(t, none.Health), []string{"no_history"}) || none.Decision.Action != report.Ship {
		t.Errorf("with no history: %v, and %s", codes(t, none.Health), none.Decision.Action)
	}
	// The file has only the customers who bought during the run.
	leaky := report.Build(run(1, func(u tallytest.Unit, bought float64) float64 { return bought * u.Chance(0.7, 0.7) }))
	if !slices.Equal(codes(t, leaky.Health), []string{"history_imbalance"}) || !leaky.Health.Warnings[0].Spoils {
		t.Errorf("with a history of buyers only: %+v", leaky.Health.Warnings)
	}
}

func TestAnUnfinishedImportSpoilsTheDecisionUntilOneCoversIt(t *testing.T) {
	tally := tallytest.Simulate(tallytest.Conversion("f"), 3000, 1, tallytest.Rates(0.1, 0.3))
	file := experiment.Import{Event: "purchase", First: tallytest.Start, Last: tallytest.Start.Add(time.Hour), Outcomes: 5}
	shorter, longer := file, file
	shorter.Finished, shorter.Last, longer.Finished = true, file.First, true
	for _, c := range []struct {
		imports []experiment.Import
		want    report.Action
	}{{[]experiment.Import{file}, report.Review}, {[]experiment.Import{file, shorter}, report.Review}, {[]experiment.Import{file, longer}, report.Ship}} {
		tally.Imports = c.imports
		if d := report.Build(tally).Decision; d.Action != c.want {
			t.Errorf("with %+v: %+v", c.imports, d)
		}
	}
}

func TestADecisionSaysWhenEventsArriveInClosedWindows(t *testing.T) {
	tally := tallytest.Simulate(tallytest.Conversion("f"), 3000, 1, tallytest.Rates(0.1, 0.3))
	for late, want := range map[int64]bool{0: false, 5: false, 6: true} {
		tally.Outcomes.Metrics = []experiment.MetricEvents{{Arms: [2]experiment.ArmEvents{{Counted: 150}, {Counted: 450}}, AfterClose: late}}
		if notes := report.Build(tally).Decision.Notes; strings.Contains(strings.Join(notes, ""), "can change this decision") != want {
			t.Errorf("with %d of 600: %q", late, notes)
		}
	}
}
