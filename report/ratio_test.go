package report_test

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// orderValue returns a spec whose first metric is revenue over orders.
func orderValue() experiment.Spec {
	spec, hour := tallytest.Conversion("f"), experiment.Duration(time.Hour)
	spec.Metrics = []experiment.Metric{
		{Name: "order_value", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Max: 1e9, Window: hour},
		{Name: "orders", Event: "purchase", Kind: experiment.Count, Max: 1e9, Window: hour},
	}
	return spec
}

func poisson(u tallytest.Unit, mean float64) float64 {
	return distuv.Poisson{Lambda: mean, Src: u.Rand}.Rand()
}

// orders returns the outcomes of a unit with so many orders, whose values have a mean and a spread.
func orders(u tallytest.Unit, n, mean, spread float64) []float64 {
	return []float64{0, max(0, n*mean+math.Sqrt(n)*spread*u.Rand.NormFloat64()), n}
}

func TestARatiosIntervalCoversUnderDriftAndAMovingAllocation(t *testing.T) {
	const units = 4000
	// Orders are three times as frequent at first, and then dearer.
	late := func(u tallytest.Unit) float64 { return float64(u.Index) / units }
	pace := func(u tallytest.Unit) float64 { return 1.5 - late(u) }
	for name, c := range map[string]struct {
		change   func(*experiment.Spec)
		outcomes func(tallytest.Unit) []float64
		effect   float64
	}{
		"order value": {nil, func(u tallytest.Unit) []float64 {
			more := u.Chance(0, 1)
			return orders(u, poisson(u, (0.3+0.1*more)*pace(u)), 50+40*late(u)+2*more, 4+11*more)
		}, 2},
		// A tenth of the users have 61% of the orders, and each has an order value of their own.
		"heavy users": {nil, func(u tallytest.Unit) []float64 {
			more := u.Chance(0, 1)
			own := (3 + 9*more) * u.Rand.NormFloat64()
			return orders(u, poisson(u, pace(u)*math.Exp(1.55*u.Rand.NormFloat64())), 70+20*late(u)+own+2*more, 3)
		}, 2},
		"a few very heavy users": {nil, func(u tallytest.Unit) []float64 {
			more := u.Chance(0, 1)
			return orders(u, poisson(u, pace(u)*math.Exp(2.2*u.Rand.NormFloat64())), 70+(3+9*more)*u.Rand.NormFloat64()+2*more, 3)
		}, 2},
		"errors a request": {nil, func(u tallytest.Unit) []float64 {
			requests := 1 + poisson(u, 5*pace(u)*math.Exp(1.2*u.Rand.NormFloat64()))
			return []float64{0, poisson(u, requests*(0.004+0.01*late(u)+0.03*u.Chance(0, 1))*2*u.Rand.Float64()), requests}
		}, 0.03},
		"segments and columns": {func(s *experiment.Spec) {
			s.Segments = &experiment.Segments{Attribute: "s", Values: []string{"a", "b"}}
			s.Covariates = adjusted(3).Covariates
		}, func(u tallytest.Unit) []float64 {
			more := u.Chance(0, 1)
			return orders(u, poisson(u, u.Columns[0]*pace(u)*float64(1+u.Segment)), 50+20*float64(u.Segment)+5*u.Columns[1]+2*more, 3+12*more)
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			spec, effect := orderValue(), c.effect
			if c.change != nil {
				c.change(&spec)
			}
			var z, allocations []float64
			var missed, fixedMissed float64
			runs := testenv.Runs(40, 2000)
			for seed := range uint64(runs) {
				tally := tallytest.SimulateColumns(spec, units, seed, each(3, func(u tallytest.Unit, _ int) float64 { return u.Rand.ExpFloat64() }), c.outcomes)
				tally.At = tally.At.Add(day)
				r := report.Build(tally)
				m := r.Metrics[0]
				z, allocations = append(z, (*m.ATE-effect) / *m.SE), append(allocations, r.Allocation)
				if slices.ContainsFunc(report.History(tally, 0), func(p report.Point) bool { return p.Interval != nil && !p.Interval.Contains(effect) }) {
					missed++
				}
				if !m.FixedInterval.Contains(effect) {
					fixedMissed++
				}
			}
			n := float64(runs)
			mean, sd := stat.MeanStdDev(z, nil)
			t.Logf("%d runs: ever missed %.2f%%, at one look %.2f%%; errors have mean %.3f and deviation %.3f; allocation %.2f",
				runs, 100*missed/n, 100*fixedMissed/n, mean, sd, stat.Mean(allocations, nil))
			if most := 0.05*n + 2*math.Sqrt(0.05*n); missed > most || fixedMissed > most {
				t.Error("the intervals miss too often")
			}
			if math.Abs(mean) > 0.05+3/math.Sqrt(n) || sd < 0.9-3/math.Sqrt(2*n) || stat.Mean(allocations, nil) < 0.55 {
				t.Error("the estimate is biased, its error too large, or the allocation has not moved")
			}
		})
	}
}

// Revenue's own spread is nearly the same in both arms, since it comes from who orders.
func TestARatioThatComesFirstDrivesTheAllocationByItsLinearisedSpread(t *testing.T) {
	for _, design := range []neyman.Rule{neyman.Centered, neyman.Paper} {
		spec := orderValue()
		spec.Design = design
		r := report.Build(tallytest.Simulate(spec, 30_000, 1, func(u tallytest.Unit) []float64 {
			return orders(u, poisson(u, 0.3), 100, 2+6*u.Chance(0, 1))
		}))
		if math.Abs(r.Allocation-0.8) > 0.02 {
			t.Errorf("%s: the allocation is %v, want 0.8", design, r.Allocation)
		}
	}
}

func TestARatioIsAGuardrailByItsValueAlone(t *testing.T) {
	spec := orderValue()
	spec.Metrics[0].Goal, spec.Metrics[0].Guardrail = experiment.Decrease, true
	spec.Segments = &experiment.Segments{Attribute: "s", Values: []string{"a"}}
	failures := func(requests, rate func(tallytest.Unit) float64) func(tallytest.Unit) []float64 {
		return func(u tallytest.Unit) []float64 {
			n := poisson(u, requests(u))
			return []float64{0, poisson(u, n*rate(u)), n}
		}
	}
	// Three times the requests make many more units with an error, and no more errors a request.
	runs, stops := testenv.Runs(10, 1000), 0
	for seed := range uint64(runs) {
		busier := failures(func(u tallytest.Unit) float64 { return 5 + 10*u.Chance(0, 1) }, func(tallytest.Unit) float64 { return 0.02 })
		if report.Build(tallytest.Simulate(spec, 4000, seed, busier)).Harm != nil {
			stops++
		}
	}
	if stops > runs/20 {
		t.Errorf("%d of %d harmless runs were stopped", stops, runs)
	}
	worse := failures(func(tallytest.Unit) float64 { return 5 }, func(u tallytest.Unit) float64 { return 0.02 + 0.03*u.Chance(0, 1) })
	r := report.Build(tallytest.Simulate(spec, 4000, 1, worse))
	if r.Decision.Action != report.Revert || !strings.Contains(r.Decision.Reason, "guardrail order_value is worse: it is 0.05") {
		t.Errorf("%+v", r.Decision)
	}
}

func TestARatioDecidesARunAndItsMargin(t *testing.T) {
	run := func(spec experiment.Spec, value float64) report.Report {
		spec.Horizon = 8000
		tally := tallytest.Simulate(spec, 9000, 1, func(u tallytest.Unit) []float64 {
			more := u.Chance(0, 1)
			y := orders(u, poisson(u, 0.3+0.15*more), 50+value*more, 10)
			if spec.Metrics[0].Kind != experiment.Ratio {
				slices.Reverse(y)
			}
			return y
		})
		return report.Build(tally)
	}
	last := orderValue()
	slices.Reverse(last.Metrics)
	last.Metrics[2].Margin = 3
	for _, c := range []struct {
		spec  experiment.Spec
		value float64
		want  report.Action
	}{{orderValue(), 3, report.Ship}, {orderValue(), 0, report.NoGain}, {orderValue(), -8, report.Revert}, {last, 0, report.Ship}, {last, -4, report.Review}} {
		if d := run(c.spec, c.value).Decision; d.Action != c.want {
			t.Errorf("%s first, with an effect of %v: %+v, want %s", c.spec.Metrics[0].Name, c.value, d, c.want)
		}
	}
}

func TestARatioWithNothingToDivideOrNoSpreadHasAReasonAndNoNumbers(t *testing.T) {
	for reason, outcomes := range map[string]func(tallytest.Unit) []float64{
		"each arm needs units with a non-zero orders": func(u tallytest.Unit) []float64 { return orders(u, u.Chance(0.5, 0), 50, 10) },
		"the outcomes do not vary":                    func(u tallytest.Unit) []float64 { return orders(u, poisson(u, 2), 9.99, 0) },
		"units are needed with a non-zero revenue":    func(u tallytest.Unit) []float64 { return orders(u, poisson(u, 2), 0, 0) },
	} {
		r := report.Build(tallytest.Simulate(orderValue(), 2000, 1, outcomes))
		_, err := json.Marshal(r)
		if m := r.Metrics[0]; err != nil || m.ATE != nil || m.Interval != nil || !strings.Contains(m.Reason, reason) || *m.Control.DenominatorSum == 0 {
			t.Errorf("%+v, %v; want %q", m.Result, err, reason)
		}
	}
}

// Nearly every unit has both parts, but the variance comes from a handful.
func TestARatioThatRarelyVariesFindsNoEffectWhereThereIsNone(t *testing.T) {
	successes := func(failing float64) func(tallytest.Unit) []float64 {
		return func(u tallytest.Unit) []float64 {
			n := float64(2 + u.Rand.IntN(7))
			return []float64{0, n - u.Chance(n*failing, n*failing), n}
		}
	}
	prices := func(share, other float64) func(tallytest.Unit) []float64 {
		return func(u tallytest.Unit) []float64 {
			n := u.Chance(0.1, 0.1)
			return []float64{0, n * (10 + (other-10)*u.Chance(share, share)), n}
		}
	}
	for name, c := range map[string]struct {
		units      int
		allocation float64
		outcomes   func(tallytest.Unit) []float64
	}{
		"success in 99.9%": {5000, 0, successes(0.001)}, "success in 99.97%": {10000, 0, successes(0.0003)}, "a tenth treated": {5000, 0.1, successes(0.001)},
		"2% pay half": {10000, 0, prices(0.02, 5)}, "1% pay ten times": {10000, 0, prices(0.01, 100)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			spec := orderValue()
			if c.allocation > 0 {
				spec.Design, spec.Allocation = neyman.Fixed, c.allocation
			}
			guarded := spec.WithDefaults()
			guarded.Metrics[0].Guardrail, spec.Horizon = true, int64(c.units)
			runs := testenv.Runs(20, 1000)
			var missed, decided, stopped, lopsided int
			for seed := range uint64(runs) {
				tally := tallytest.Simulate(spec, c.units+c.units/20, seed, c.outcomes)
				r := report.Build(tally)
				if verdict := r.Metrics[0].Verdict; verdict == report.Better || verdict == report.Worse {
					decided++
				}
				if c.allocation == 0 && math.Abs(r.Allocation-0.5) > 0.3 {
					lopsided++
				}
				if slices.ContainsFunc(report.History(tally, 0), func(p report.Point) bool { return p.Interval != nil && !p.Interval.Contains(0) }) {
					missed++
				}
				if tally.Run.Spec = guarded; report.Build(tally).Harm != nil {
					stopped++
				}
			}
			t.Logf("of %d runs, %d ever missed, %d had a verdict by the horizon, %d were stopped, and %d ended beyond 20 to 80%%", runs, missed, decided, stopped, lopsided)
			if max(missed, decided, stopped, lopsided) > runs/20 {
				t.Error("that is over one in twenty")
			}
		})
	}
}

func TestALateDenominatorDoesNotStopARun(t *testing.T) {
	spec := orderValue()
	spec.Metrics[0].Goal, spec.Metrics[0].Guardrail = experiment.Decrease, true
	spec.Metrics[1].Window, spec.Metrics[2].Window = experiment.Duration(7*day), experiment.Duration(7*day)
	run := func(tickets, orders float64) experiment.Tally {
		return tallytest.Simulate(spec, 4000, 1, func(u tallytest.Unit) []float64 { return []float64{0, u.Chance(0.3, tickets), u.Chance(0.5, orders)} })
	}
	late := run(0.3, 0.3)
	if harm := report.Build(late).Harm; harm != nil {
		t.Errorf("with open windows: %s", harm.Reason)
	}
	if late.At = late.At.Add(7 * day); report.Build(late).Harm == nil || report.Build(run(0.5, 0.5)).Harm == nil {
		t.Error("orders that never came, or more tickets, did not stop it")
	}
}
