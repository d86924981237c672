package plan

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

// measure has real reports decide runs in which the first metric has some truth, and any others the planned one.
func measure(t *testing.T, p Plan, first truth, runs int) (shipped, units, unitsError float64) {
	t.Helper()
	truths := slices.Repeat([]truth{p.planned()}, p.metrics())
	truths[0] = first
	trials, err := simulate.Repeat(t.Context(), runs, 2, nil, func(source *rand.PCG) trial { return p.reported(source, truths, p.Horizon) })
	testenv.OK(t, err)
	share, _ := simulate.Share(trials, func(t trial) bool { return t.shipped })
	mean, se := simulate.Mean(trials, func(t trial) float64 { return t.units })
	return float64(share), float64(mean), float64(se)
}

func TestReportsBearThePlanOut(t *testing.T) {
	const gain, noHarm = experiment.Gain, experiment.NoHarm
	tenth := neyman.Margin{Relative: 0.1}
	for _, c := range []struct {
		name string
		Question
		// cautious marks a plan that is known to err towards more units.
		cautious bool
	}{
		{name: "no aim", Question: Question{Baseline: 0.05, Effect: 0.005}},
		{name: "a gain", Question: Question{Aim: gain, Baseline: 0.05, Effect: 0.005}},
		{name: "a rare rate", Question: Question{Aim: gain, Baseline: 0.001, Effect: 0.001}},
		{name: "a rare rate that falls", Question: Question{Aim: gain, Baseline: 0.002, Effect: -0.0012}},
		{name: "a very large effect", Question: Question{Aim: gain, Baseline: 0.01, Effect: 0.09}},
		{name: "a very large effect on a common rate", Question: Question{Aim: gain, Baseline: 0.2, Effect: 0.3}},
		{name: "a large effect on an amount", Question: Question{Aim: gain, Baseline: 3.2, SD: 18, Effect: 2.5}},
		{name: "unequal spreads", Question: Question{Aim: gain, Baseline: 3, SD: 10, TreatmentSD: 30, Effect: 0.5}},
		{name: "a negative mean", Question: Question{Aim: gain, Baseline: -3, SD: 10, Effect: 1}},
		{name: "seven treatments", Question: Question{Aim: gain, Baseline: 0.05, Effect: 0.005, Treatments: 7}},
		{name: "two treatments and no aim", Question: Question{Baseline: 0.05, Effect: -0.01, Treatments: 2}},
		{name: "three treatments with unequal spreads", Question: Question{Aim: gain, Baseline: 3, SD: 10, TreatmentSD: 30, Effect: 0.5, Treatments: 3}},
		{name: "three treatments and a rare rate", Question: Question{Aim: gain, Baseline: 0.001, Effect: 0.001, Treatments: 3}},
		{name: "three treatments and a very large effect", Question: Question{Aim: gain, Baseline: 0.01, Effect: 0.09, Treatments: 3}},
		{name: "two treatments and two margins", Question: Question{Aim: noHarm, Baseline: 0.3, Margin: tenth, Margins: 2, Treatments: 2}},
		{name: "a cheap treatment", Question: Question{Aim: gain, Baseline: 0.05, Effect: 0.01, TreatmentCost: 0.2}},
		{name: "one margin", Question: Question{Aim: noHarm, Baseline: 0.05, Margin: tenth}},
		{name: "three margins", Question: Question{Aim: noHarm, Baseline: 0.3, Margin: tenth, Margins: 3}},
		{name: "eight margins", Question: Question{Aim: noHarm, Baseline: 0.5, Margin: neyman.Margin{Absolute: 0.1}, Margins: 8}},
		{name: "a wide margin on errors", Question: Question{Aim: noHarm, Baseline: 0.01, Margin: neyman.Margin{Relative: 1}, Goal: experiment.Decrease}},
		{name: "too rare to be sure of one event", cautious: true,
			Question: Question{Aim: noHarm, Baseline: 0.0001, Margin: neyman.Margin{Absolute: 0.01}, Goal: experiment.Decrease}},
		{name: "too rare for an interval", cautious: true,
			Question: Question{Aim: noHarm, Baseline: 0.001, Margin: neyman.Margin{Absolute: 0.005}, Goal: experiment.Decrease}},
	} {
		t.Run(c.name, func(t *testing.T) {
			p, runs := mustMake(t, c.Question), testenv.Runs(60/c.treatments(), 2000)
			// The integration may be out by a point of power, and by three hundredths of the horizon.
			agrees := func(what string, planned Need, units, se float64) {
				over, slack := float64(planned.Units)-units, 3*se+0.03*float64(p.Horizon)
				if over < -slack || over > slack && !c.cautious {
					t.Errorf("%s: the plan has a mean of %d units, and runs have %.0f", what, planned.Units, units)
				}
			}
			power, units, se := measure(t, p, p.planned(), runs)
			if over, slack := power-p.Power, 0.01+3*math.Sqrt(p.Power*(1-p.Power)/float64(runs)); over < -slack || over > slack && !c.cautious {
				t.Errorf("a horizon of %d has power %.3f", p.Horizon, power)
			}
			agrees("as planned", p.WithHorizon.Mean, units, se)
			unwanted := p.WithHorizon.MeanWithNoEffect
			if p.noHarm() {
				unwanted = *p.WithHorizon.MeanAtMargin
			}
			wrongly, unwantedUnits, se := measure(t, p, p.unwanted(), runs)
			agrees("unwanted", unwanted, unwantedUnits, se)
			once := p.readOnce()
			t.Logf("horizon %d (%.3f): power %.3f; mean %.3f, planned as %.3f; unwanted: ships %.3f, mean %.3f, planned as %.3f", p.Horizon,
				float64(p.Horizon)/once, power, units/once, float64(p.WithHorizon.Mean.Units)/once, wrongly, unwantedUnits/once, float64(unwanted.Units)/once)
		})
	}
}

func TestAnOrdinaryPlanTakesFewerUnitsThanATestThatIsReadOnce(t *testing.T) {
	margin := neyman.Margin{Relative: 0.1}
	for _, baseline := range []float64{0.005, 0.05, 0.3} {
		for _, c := range []struct {
			Question
			mean, meanWithNoEffect float64
		}{
			{Question{Aim: experiment.Gain, Effect: baseline / 10}, 0.8, 0.55},
			{Question{Aim: experiment.NoHarm, Margin: margin}, 0.82, 0.82},
			{Question{Aim: experiment.NoHarm, Margin: margin, Margins: 3}, 0.9, 0.9},
		} {
			c.Baseline = baseline
			p := mustMake(t, c.Question)
			mean, none := float64(p.WithHorizon.Mean.Units)/p.readOnce(), float64(p.WithHorizon.MeanWithNoEffect.Units)/p.readOnce()
			if t.Logf("%s, %v, %d metrics: %.3f, and %.3f with no effect", c.Aim, baseline, c.metrics(), mean, none); mean > c.mean || none > c.meanWithNoEffect {
				t.Errorf("the targets are %v and %v", c.mean, c.meanWithNoEffect)
			}
		}
	}
}

func BenchmarkMake(b *testing.B) {
	for name, q := range map[string]Question{
		"gain":             {Aim: experiment.Gain, Effect: 0.005},
		"one margin":       {Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.1}},
		"three margins":    {Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.1}, Margins: 3},
		"two treatments":   {Aim: experiment.Gain, Effect: 0.005, Treatments: 2},
		"seven treatments": {Aim: experiment.Gain, Effect: 0.005, Treatments: 7},
	} {
		q.Baseline, q.Daily, q.Alpha, q.Power, q.Runs, q.Seed = 0.05, 8000, 0.05, 0.8, q.QuickRuns(), 1
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, err := Make(b.Context(), q)
				testenv.OK(b, err)
			}
		})
	}
}
