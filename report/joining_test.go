package report_test

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

const brief = experiment.Duration(time.Second)

func joiningSpec(aim experiment.Aim, horizon int64) experiment.Spec {
	spec := tallytest.Conversion("f")
	spec.Aim, spec.Horizon, spec.Metrics[0].Window = aim, horizon, brief
	if aim == experiment.NoHarm {
		spec.Metrics[0].Margin = 0.2
	}
	return spec
}

func refundsMetric() experiment.Metric {
	return experiment.Metric{Name: "refunds", Event: "refund", Kind: experiment.Binary, Goal: experiment.Decrease, Window: brief}
}

// twoRates gives the first metric and the second a rate in each arm.
func twoRates(first, second [2]float64) func(tallytest.Unit) []float64 {
	return func(u tallytest.Unit) []float64 {
		return []float64{u.Chance(first[0], first[1]), u.Chance(second[0], second[1]), 0}
	}
}

func TestAJoinedMetricIsScoredOverItsOwnUnits(t *testing.T) {
	for name, spec := range map[string]experiment.Spec{"one treatment": joiningSpec(experiment.Gain, 0), "several": severalArms(3)} {
		t.Run(name, func(t *testing.T) {
			spec.Metrics, spec.Segments = joiningSpec(experiment.Gain, 0).Metrics, &experiment.Segments{Attribute: "os", Values: []string{"ios"}}
			run := tallytest.NewRun(spec, 1, nil, twoRates([2]float64{0.5, 0.5}, [2]float64{0.2, 0.4}))
			run.Enrol(9000)
			joined := run.Tally().At
			run.Gain(refundsMetric(), experiment.Metric{Name: "per sale", Kind: experiment.Ratio, Numerator: spec.Metrics[0].Name, Denominator: "refunds"})
			if r := report.Build(run.Tally()); r.Metrics[1].Units != 0 || !strings.Contains(r.Metrics[1].Reason, "since the metric joined") || len(r.Health.Warnings) > 0 {
				t.Errorf("at first it has %+v, and the warnings %+v", r.Metrics[1], r.Health.Warnings)
			}
			run.Enrol(6000)
			r := report.Build(run.Tally())
			m, ratio := r.Metrics[1], r.Metrics[2]
			if r.Metrics[0].Since != nil || m.Since == nil || !m.Since.Equal(joined) || m.Units != 6000 || ratio.Units != 6000 || len(r.Health.Warnings) > 0 {
				t.Fatalf("got %+v, and the warnings %+v", m, r.Health.Warnings)
			}
			if math.Abs(*m.ATE-0.2) > 3**m.SE || math.Abs(*ratio.ATE+1.25) > 3**ratio.SE {
				t.Errorf("the effects are %v ± %v and %v ± %v, want 0.2 and -1.25", *m.ATE, *m.SE, *ratio.ATE, *ratio.SE)
			}
			if points := report.History(run.Tally(), 1); points[0].At.Before(joined) || points[len(points)-1].Units != 6000 {
				t.Errorf("its history goes from %+v to %+v", points[0], points[len(points)-1])
			}
		})
	}
}

func TestAJoinedGuardrailFindsHarm(t *testing.T) {
	run := tallytest.NewRun(joiningSpec(experiment.Gain, 100_000), 1, nil, twoRates([2]float64{0.5, 0.5}, [2]float64{0.01, 0.2}))
	run.Enrol(20_000)
	guardrail := refundsMetric()
	guardrail.Guardrail = true
	run.Gain(guardrail)
	run.Enrol(600)
	if r := report.Build(run.Tally()); r.Harm == nil || r.Harm.Metric != "refunds" || r.Harm.Units() != 600 || r.Decision.Action != report.Revert {
		t.Errorf("got the harm %+v, and the decision %+v", r.Harm, r.Decision)
	}
}

// The informational metric is far worse, never has an event in one arm, or has a window that outlasts the run.
func TestAnInformationalMetricChangesNoDecision(t *testing.T) {
	actions := map[report.Action]int{}
	for seed := range uint64(36) {
		spec := joiningSpec([]experiment.Aim{experiment.Gain, experiment.NoHarm}[seed%2], int64(seed/2%2)*2500)
		spec.Auto, spec.Metrics = []experiment.AutoAction{experiment.AutoShip}, append(spec.Metrics, refundsMetric())
		shown, rates := experiment.Metric{Name: "clicks", Event: "click", Kind: experiment.Binary, Informational: true}, [2]float64{0.5, 0.1}
		switch seed / 4 % 3 {
		case 1:
			rates[1] = 0
		case 2:
			shown.Window = experiment.Duration(1000 * time.Hour)
		}
		outcomes := func(u tallytest.Unit) []float64 {
			return []float64{u.Chance(0.3, 0.4-float64(seed/12)/10), u.Chance(0.1, 0.1), u.Chance(rates[0], rates[1])}
		}
		reportOf := func(spec experiment.Spec) report.Report {
			run := tallytest.NewRun(spec, seed, nil, outcomes)
			run.Enrol(200 + 1200*int(seed%3))
			return report.Build(run.Tally())
		}
		without := reportOf(spec)
		spec.Metrics = append(spec.Metrics, shown)
		with := reportOf(spec)
		if !reflect.DeepEqual(with.Decision, without.Decision) || !reflect.DeepEqual(with.Metrics[:2], without.Metrics) || !reflect.DeepEqual(with.Auto, without.Auto) {
			t.Errorf("seed %d: the decision is\n%+v\nand without the metric\n%+v", seed, with.Decision, without.Decision)
		}
		if m := with.Metrics[2]; !m.Informational || m.ToHorizon || shown.Window == 0 && m.Units > 1000 && m.Verdict != report.Worse {
			t.Errorf("seed %d: the metric has %+v", seed, m)
		}
		actions[with.Decision.Action]++
	}
	if len(actions) < 3 {
		t.Errorf("the runs reached only %v", actions)
	}
}

func TestAMetricThatJoinsAfterTheDecisionOverturnsItOnlyWithAMargin(t *testing.T) {
	for _, c := range []struct {
		name string
		edit func(*experiment.Metric)
		want report.Action
	}{
		{"informational", func(m *experiment.Metric) { m.Informational = true }, report.Ship},
		{"a check with a long window", func(m *experiment.Metric) { m.Window = experiment.Duration(1000 * time.Hour) }, report.Ship},
		{"a margin", func(m *experiment.Metric) { m.Margin = 0.001 }, report.Review},
	} {
		run := tallytest.NewRun(joiningSpec(experiment.Gain, 2000), 1, nil, twoRates([2]float64{0.3, 0.5}, [2]float64{0.1, 0.1}))
		run.Enrol(2500)
		before, m := report.Build(run.Tally()).Decision, refundsMetric()
		c.edit(&m)
		run.Gain(m)
		run.Enrol(2000)
		tally := run.Tally()
		tally.FirstDecision = before.First
		r := report.Build(tally)
		if before.Action != report.Ship || r.Decision.Action != c.want || r.Metrics[1].Provisional.Units != 2000 || r.Metrics[1].ToHorizon {
			t.Errorf("%s: the decision went from %s to %+v, and the metric has %+v", c.name, before.Action, r.Decision, r.Metrics[1])
		}
	}
}

// The metric joins a third of the way to the horizon. The rest of it gives a harmless change a power of about 80%.
func TestAJoinedMarginKeepsItsErrorRates(t *testing.T) {
	const horizon, margin = 3600, 0.05
	runs := testenv.Runs(30, 4000)
	shipped := func(harm float64) float64 {
		var n float64
		for seed := range runs {
			run, m := tallytest.NewRun(joiningSpec(experiment.NoHarm, horizon), uint64(seed), nil, twoRates([2]float64{0.5, 0.5}, [2]float64{0.2, 0.2 + harm})), refundsMetric()
			m.Margin = margin
			run.Enrol(horizon / 3)
			run.Gain(m)
			run.Enrol(horizon)
			if report.Build(run.Tally()).Decision.Action == report.Ship {
				n++
			}
		}
		return n / float64(runs)
	}
	atMargin, harmless, noise := shipped(margin), shipped(0), 3/math.Sqrt(float64(runs))
	t.Logf("of %d runs, %.4f ship with harm at the margin, and %.4f with none", runs, atMargin, harmless)
	if atMargin > 0.025+0.16*noise || harmless < 0.8-0.4*noise {
		t.Error("the targets are half of alpha, and that power")
	}
}
