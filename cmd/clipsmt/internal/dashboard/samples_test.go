package dashboard

import (
	"fmt"
	"math"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/store"
)

// This file has a run of every kind, for the tests to look at.

// rollout is a ramp in the third of four steps, with a guardrail on errors and one on the p95 of a delay, which the treatment multiplies.
func rollout(flag string, slower float64) experiment.Tally {
	spec := tallytest.Conversion(flag)
	spec.Aim, spec.Horizon, spec.Auto = experiment.NoHarm, 60000, []experiment.AutoAction{experiment.AutoShip, experiment.AutoRevert}
	spec.Ramp = &experiment.Ramp{Shares: []float64{0.02, 0.1, 0.5, 1}, Every: experiment.Duration(time.Hour)}
	spec.Metrics[0].RelativeMargin, spec.Metrics[0].Window = 0.1, experiment.Duration(10*time.Minute)
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "errors", Event: "error", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true, Margin: 0.01},
		experiment.Metric{Name: "p95", Event: "page_ms", Kind: experiment.Percentile, Percentile: 95, Goal: experiment.Decrease, Guardrail: true, RelativeMargin: 0.2})
	s, course := tallytest.NewStream(spec, 1), &experiment.Course{BeganAt: tallytest.Start}
	var units int64
	for i, step := range []struct {
		units int
		gap   time.Duration
	}{{120, 29 * time.Second}, {600, 5 * time.Second}, {2400, 0}} {
		course.Steps = append(course.Steps, experiment.Step{Share: spec.Ramp.Shares[i], At: s.Tally().At, Units: units})
		for range step.units {
			u, delay := s.Enrol(0, 0.5), 200.0
			if units++; u.Treated {
				delay *= slower
			}
			for _, event := range []struct {
				name   string
				chance float64
			}{{"purchase", 0.3}, {"error", 0.02}, {"page_ms", 1}, {"page_ms", 1}, {"page_ms", 1}} {
				if s.Rand.Float64() < event.chance {
					s.Track(u, event.name, delay*math.Exp(0.5*s.Rand.NormFloat64()))
				}
			}
			s.Wait(step.gap)
		}
	}
	t := s.Tally()
	t.Run.Course = course
	return t
}

// noticesOf returns those of a run's start and of its steps.
func noticesOf(t experiment.Tally) (log notice.Log) {
	run := t.Run
	for i, step := range t.Run.Course.Steps {
		run.Course = &experiment.Course{Steps: t.Run.Course.Steps[:max(i, 1)]}
		n := notice.OfStep(run, step.Share, "No metric shows a sign of harm.")
		if i == 0 {
			n = notice.OfStart(run)
		}
		n.At = step.At
		log = append(log, notice.Entry{Notice: n})
	}
	return log
}

// crashed is a run that a guardrail stopped before it had any interval.
func crashed(flag string) experiment.Tally {
	spec := tallytest.Planned(0).Run.Spec
	spec.Flag = flag
	t := tallytest.Simulate(spec, 240, 1, func(u tallytest.Unit) []float64 { return []float64{0, 0, u.Chance(0.002, 0.2)} })
	t.Run.StoppedBy = &newSnapshot(t).report.Harm.Harm
	t.Traffic = experiment.Traffic{{Topic: experiment.SeenPaused}: 800}
	return stop(t, experiment.ServeControl)
}

// wide has five metrics, each with a window.
func wide(flag string) experiment.Tally {
	spec := tallytest.Planned(0).Run.Spec
	spec.Flag, spec.Aim = flag, experiment.Gain
	spec.Metrics[2].Window = experiment.Duration(day)
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "refunds", Event: "refund", Kind: experiment.Count, Max: 5, Goal: experiment.Decrease, Window: experiment.Duration(day)},
		experiment.Metric{Name: "visits", Event: "visit", Kind: experiment.Count, Max: 20, RelativeMargin: 0.05, Window: experiment.Duration(day)})
	return tallytest.Simulate(spec, 36000, 1, func(u tallytest.Unit) []float64 {
		bought := u.Chance(0.05, 0.06)
		return []float64{bought, bought * float64(20+u.Rand.IntN(100)), u.Chance(0.005, 0.005), u.Chance(0.008, 0.008), float64(u.Rand.IntN(6))}
	})
}

// huge has over thirteen million units, two long arms, and names that run from right to left.
func huge(flag string) experiment.Tally {
	t := tallytest.Checkout(8000)
	spec := &t.Run.Spec
	spec.Flag, spec.Description, spec.Metrics[0].Name = flag, "هل يبيع النموذج القصير أكثر بنسبة 10%؟", "המרה"
	spec.Segments.Values[0], spec.Segments.Values[1] = "آيفون", "أندرويد"
	const prompt = "You are a helpful assistant for a shop. Answer briefly, and never invent a price. Use the model "
	spec.Control, spec.Treatment = experiment.String(prompt+"small."), experiment.String(prompt+"large.")
	for i := range t.Stages {
		for range 12 {
			t.Stages[i].Add(t.Stages[i])
		}
	}
	return t
}

// everyKind has a run of each kind, whose flag is named for it.
func everyKind() *simulated {
	paused, spoiled, short := planned("paused", 12000, 0.056, 1), planned("spoiled", 12000, 0.056, 1), tallytest.Conversion("too-rare")
	paused.Run.State, paused.At, spoiled.Counters.Dropped, short.Horizon = experiment.Paused, paused.At.Add(4*day), 9000, 4000
	uneven := rates("uneven", 5000, 0.5, 0.95)
	uneven.Counters.MissingID, uneven.Counters.UnknownUnit = 4000, 340
	source := sourceOf(append(everyDecision(),
		paused, spoiled, uneven, tallytest.Simulate(short, 2000, 1, tallytest.Rates(0.001, 0.001)), crashed("crashed"), rollout("ramping", 1.05),
		stop(planned("shipped", 36000, 0.06, 1), experiment.ServeTreatment), stop(planned("reverted", 20000, 0.03, 1), experiment.ServeControl),
		crashed("restarted"), planned("restarted", 0, 0, 1), rates("collecting", 70, 0.1, 0.1), planned("month", month, 0.053, 1),
		safe("safe", 30000, 0.05, 0.95), tallytest.Prices(45000), tallytest.Checkout(30000), wide("wide"), huge("huge"))...)
	source.notices["ramping"] = noticesOf(source.runs["ramping"][0])
	source.runs["lost"], source.lost["lost"] = nil, []store.Trace{{Run: experiment.Run{Spec: experiment.Spec{Flag: "lost"}, Number: 1}}}
	return source
}

// morning has 40 runs of three teams: one of each kind, and others that are under way or done.
func morning() *simulated {
	source := everyKind()
	for i := 0; len(source.runs) < 40; i++ {
		flag := fmt.Sprint([]string{"banner-", "ranking-", "onboarding-"}[i%3], i)
		t := planned(flag, 1500+700*i, 0.053, 1)
		if i%4 == 3 {
			t = stop(planned(flag, 30000, 0.05, 1), experiment.ServeControl)
		}
		t.Run.Number, t.Run.Spec.Description = 1, "Does a shorter page sell more?"
		source.runs[flag] = []experiment.Tally{t}
	}
	for flag, runs := range source.runs {
		for i := range runs {
			spec := &runs[i].Run.Spec
			spec.Owner, spec.Tags = []string{"payments", "growth", "search"}[len(flag)%3], [][]string{{"web"}, {"web", "checkout"}, nil, {"ios"}}[len(flag)%4]
		}
	}
	return source
}
