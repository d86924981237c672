package simulate_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

const baseRate, gainedRate = 0.2, 0.22

func mustPlan(t *testing.T, q plan.Question) plan.Plan {
	t.Helper()
	q.Baseline, q.Daily, q.Alpha, q.Power, q.Runs = baseRate, 1000, alpha, power, 2
	p, err := plan.Make(t.Context(), q)
	testenv.OK(t, err)
	return p
}

// plannedFor returns a Config that has a plan's settings, and a rate for each treatment.
func plannedFor(p plan.Plan, rates ...float64) simulate.Config {
	c := simulate.Config{
		Segments: twoRates(baseRate, rates[0]), Aim: p.Aim, Margin: p.Margin, TreatmentCost: p.TreatmentCost,
		Horizon: p.Horizon, Units: simulate.PastHorizon(p.Horizon), LookEvery: p.Horizon, Runs: testenv.Runs(12, 2000), Seed: 2,
	}
	for _, rate := range rates[1:] {
		c.Segments[0].More = append(c.Segments[0].More, simulate.Bernoulli(rate))
	}
	if len(rates) > 1 {
		c.Names = strings.Split("abcdefg"[:len(rates)], "")
	}
	return c
}

func runSeveral(t *testing.T, c simulate.Config) simulate.Several {
	t.Helper()
	r, err := simulate.RunSeveral(t.Context(), c, nil)
	testenv.OK(t, err)
	return r
}

// lastOf returns so many rates, of which only the last differs from the rest.
func lastOf(treatments int, rest, last float64) []float64 {
	return append(slices.Repeat([]float64{rest}, treatments-1), last)
}

// bearsOut checks the mean units of some runs against a plan's, which may be out by three hundredths of the horizon.
func bearsOut(t *testing.T, r simulate.Several, planned plan.Need) {
	t.Helper()
	if units := r.Decisions.MeanUnits; math.Abs(float64(units)-float64(planned.Units)) > 3*float64(r.Error.Decisions.MeanUnits)+0.03*float64(r.Horizon) {
		t.Errorf("the plan has a mean of %d units, and runs have %.0f", planned.Units, units)
	}
}

func TestOneWinnerAmongSeveral(t *testing.T) {
	for _, c := range []struct {
		treatments int
		// z is the normal quantile of 1 - alpha/2 over the treatments.
		z, target float64
	}{{2, 2.241403, 0.68}, {3, 2.393980, 0.59}, {4, 2.497705, 0.54}} {
		t.Run(fmt.Sprint(c.treatments), func(t *testing.T) {
			p := mustPlan(t, plan.Question{Aim: experiment.Gain, Effect: gainedRate - baseRate, Treatments: c.treatments})
			precision := (c.z + 0.841621) / p.Effect
			once := float64(1+c.treatments) * (baseRate*(1-baseRate) + gainedRate*(1-gainedRate)) * precision * precision
			if math.Abs(float64(p.FixedHorizon.Units)/once-1) > 0.01 {
				t.Errorf("the classical test needs %.0f units, and the plan says %d", once, p.FixedHorizon.Units)
			}
			t.Run("wins", func(t *testing.T) {
				r := runSeveral(t, plannedFor(p, lastOf(c.treatments, baseRate, gainedRate)...))
				shipped, units, se := r.Comparisons[c.treatments-1].Ship, float64(r.Decisions.MeanUnits)/once, float64(r.Error.Decisions.MeanUnits)/once
				t.Logf("horizon %d (%.3f): the winner ships in %.4f and any in %.4f, at %.3f ± %.3f of the units, planned as %.3f; the estimate is %.3f ± %.3f of the truth",
					p.Horizon, float64(p.Horizon)/once, shipped, r.Decisions.Ship, units, se, float64(p.WithHorizon.Mean.Units)/once,
					r.Decisions.MeanShipEstimate/r.MeanShipEffect, r.Error.Decisions.MeanShipEstimate/r.MeanShipEffect)
				if math.Abs(float64(shipped)-power) > noise(power, r.Runs) || units > c.target+3*se {
					t.Errorf("the targets are %v and %v", power, c.target)
				}
				bearsOut(t, r, p.WithHorizon.Mean)
			})
			t.Run("none", func(t *testing.T) {
				r := runSeveral(t, plannedFor(p, lastOf(c.treatments, baseRate, baseRate)...))
				t.Logf("any ships in %.4f, at %.3f of the units, planned as %.3f", r.Decisions.Ship, float64(r.Decisions.MeanUnits)/once, float64(p.WithHorizon.MeanWithNoEffect.Units)/once)
				if float64(r.Decisions.Ship) > alpha/2+noise(alpha/2, r.Runs) {
					t.Error("that is more than half of alpha")
				}
				bearsOut(t, r, p.WithHorizon.MeanWithNoEffect)
			})
			t.Run("equals", func(t *testing.T) {
				r := runSeveral(t, plannedFor(p, lastOf(c.treatments, gainedRate, gainedRate)...))
				over, se := r.Decisions.MeanShipEstimate/r.MeanShipEffect, r.Error.Decisions.MeanShipEstimate/r.MeanShipEffect
				t.Logf("any ships in %.4f, at %.3f of the units; the estimate is %.3f ± %.3f of the truth", r.Decisions.Ship, float64(r.Decisions.MeanUnits)/once, over, se)
				if float64(r.Decisions.Ship) < power-noise(power, r.Runs) || math.Abs(float64(over)-1) > 0.2+3*float64(se) {
					t.Error("that is short of the power, or the estimate is out by over a fifth")
				}
			})
		})
	}
}

func TestOneHarmlessAmongSeveral(t *testing.T) {
	p := mustPlan(t, plan.Question{Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.1}, Treatments: 3})
	const atMargin = 0.9 * baseRate
	r, none := runSeveral(t, plannedFor(p, atMargin, atMargin, baseRate)), runSeveral(t, plannedFor(p, atMargin, atMargin, atMargin))
	once := simulate.Number(p.FixedHorizon.Units)
	t.Logf("horizon %d (%.3f): it ships in %.4f, at %.3f of the units; with none harmless any ships in %.4f, at %.3f",
		p.Horizon, simulate.Number(p.Horizon)/once, r.Comparisons[2].Ship, r.Decisions.MeanUnits/once, none.Decisions.Ship, none.Decisions.MeanUnits/once)
	if math.Abs(float64(r.Comparisons[2].Ship)-power) > noise(power, r.Runs) || float64(none.Decisions.Ship) > alpha/2+noise(alpha/2, r.Runs) {
		t.Error("the targets are the power, and half of alpha")
	}
	bearsOut(t, r, p.WithHorizon.Mean)
	bearsOut(t, none, *p.WithHorizon.MeanAtMargin)
}

func TestADearTreatmentSpendsLess(t *testing.T) {
	const cost = 10
	p := mustPlan(t, plan.Question{Aim: experiment.Gain, Effect: gainedRate - baseRate, TreatmentCost: cost})
	same := run(t, plannedFor(p, baseRate))
	reported := same.Decisions.MeanSpend / same.Decisions.MeanEvenSpend
	t.Logf("at equal spreads it treats %.3f, and spends %.4f ± %.4f of an even split for the same variance; reports say %.4f", same.Allocations[0], same.SpendRatio, same.Error.SpendRatio, reported)
	// No split spends less than (1 + √cost)² / (2 + 2 cost), which is 0.787.
	if same.SpendRatio < 0.787 || same.SpendRatio > 0.82 || math.Abs(float64(reported-same.SpendRatio)) > 0.02 {
		t.Error("the target is 0.82")
	}

	r := run(t, plannedFor(p, gainedRate))
	even := plannedFor(mustPlan(t, plan.Question{Aim: p.Aim, Effect: p.Effect}), gainedRate)
	even.Design = simulate.Fixed
	evenly := run(t, even).Decisions
	spend, se := float64(r.Decisions.MeanSpend), float64(r.Error.Decisions.MeanSpend)
	t.Logf("horizon %d: it ships in %.4f and an even split in %.4f, at %.3f of its spend and %.3f of its units; the plan says %.3f",
		p.Horizon, r.Decisions.Ship, evenly.Ship, spend/float64(evenly.MeanUnits*(1+cost)/2), r.Decisions.MeanUnits/evenly.MeanUnits, p.SpendRatio)
	if planned := p.WithHorizon.Mean.Spend; math.Abs(float64(r.Decisions.Ship)-power) > noise(power, r.Runs) || math.Abs(spend-planned) > 3*se+0.03*planned {
		t.Errorf("it spends %.0f, and the plan has %.0f", spend, planned)
	}
}

func TestSeveralDearTreatmentsSpendAsPlanned(t *testing.T) {
	p := mustPlan(t, plan.Question{Aim: experiment.Gain, Effect: gainedRate - baseRate, Treatments: 3, TreatmentCost: 10})
	r := runSeveral(t, plannedFor(p, lastOf(3, baseRate, gainedRate)...))
	spend, planned := float64(r.Decisions.MeanSpend), p.WithHorizon.Mean.Spend
	t.Logf("horizon %d: it ships in %.4f and spends %.0f, planned as %.0f; reports put an even split at %.0f", p.Horizon, r.Comparisons[2].Ship, spend, planned, r.Decisions.MeanEvenSpend)
	if math.Abs(float64(r.Comparisons[2].Ship)-power) > noise(power, r.Runs) || math.Abs(spend-planned) > 3*float64(r.Error.Decisions.MeanSpend)+0.03*planned {
		t.Error("the plan is not borne out")
	}
}

// The first treatment is far worse, and the second takes most of the horizon to ship.
func TestALoserGetsUnitsOnlyUntilItIsDropped(t *testing.T) {
	const delay = 3000
	losersUnits := func(edit func(*simulate.Config)) float64 {
		c := plannedFor(plan.Plan{Question: plan.Question{Aim: experiment.Gain}, Horizon: 10000}, 0.05, 0.25)
		c.Runs = 6
		edit(&c)
		r := runSeveral(t, c)
		if loser, winner := r.Comparisons[0], r.Comparisons[1]; loser.Dropped < 1 || winner.Ship < 1 || winner.Dropped > 0 {
			t.Errorf("got %+v", r.Comparisons)
		}
		return float64(r.Comparisons[0].MeanUnits)
	}
	soon := losersUnits(func(*simulate.Config) {})
	// Until its window closes, the loser goes on taking about 29% of the units.
	if late := losersUnits(func(c *simulate.Config) { c.Delay = delay }); soon > 300 || late-soon < 0.22*delay || late-soon > 0.35*delay {
		t.Errorf("the loser had %.0f units, and %.0f with a delay", soon, late)
	}
	if units := losersUnits(func(c *simulate.Config) {
		c.Segments = append(c.Segments, c.Segments[0])
		c.Segments[1].Weight, c.Covariate, c.Correlation, c.Drift = 3, true, 0.3, 1.5
	}); units > 300 {
		t.Errorf("with segments, a covariate and drift, the loser had %.0f units", units)
	}
}
