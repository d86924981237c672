// Package tallytest makes tallies without Redis, for tests of what reads them.
package tallytest

import (
	"math/rand/v2"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Start is when every simulated run begins.
var Start = time.Date(2026, time.March, 2, 9, 0, 0, 0, time.UTC)

// A Unit is a simulated unit that is about to enrol.
type Unit struct {
	// Index counts units from 0. One enrols every minute.
	Index   int
	Segment int
	Treated bool
	// X is the covariate, by default uniform on [0, 1); it is 0 if the spec has none.
	X float64
	// Columns has all of its covariates.
	Columns []float64
	Rand    *rand.Rand
}

// Chance returns 1 with the probability given for the unit's arm, and else 0.
func (u Unit) Chance(control, treatment float64) float64 {
	p := control
	if u.Treated {
		p = treatment
	}
	if u.Rand.Float64() < p {
		return 1
	}
	return 0
}

// Simulate enrols units in stages under the spec's design, spread evenly over
// its segments. outcomes returns a unit's total for each metric, and 0 for a ratio.
func Simulate(spec experiment.Spec, units int, seed uint64, outcomes func(Unit) []float64) experiment.Tally {
	return SimulateWith(spec, units, seed, (*rand.Rand).Float64, outcomes)
}

// SimulateWith is Simulate with a covariate of the caller's choice.
func SimulateWith(spec experiment.Spec, units int, seed uint64, covariate func(*rand.Rand) float64, outcomes func(Unit) []float64) experiment.Tally {
	return SimulateColumns(spec, units, seed, func(u Unit) []float64 { return []float64{covariate(u.Rand)} }, outcomes)
}

// SimulateColumns is Simulate for a spec with any covariates. columns gives a unit's, and must not look at its arm.
func SimulateColumns(spec experiment.Spec, units int, seed uint64, columns, outcomes func(Unit) []float64) experiment.Tally {
	spec = spec.WithDefaults()
	t := experiment.Tally{
		Run:   experiment.Run{Spec: spec, Number: 1, State: experiment.Running, StartedAt: Start, ChangedAt: Start},
		At:    Start.Add(time.Duration(units) * time.Minute),
		Audit: []experiment.Change{{At: Start, Action: "start"}},
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	segments := make([]struct {
		totals       experiment.Stage
		stage, units int
		room         int64
	}, len(spec.SegmentNames()))
	for i := range segments {
		segments[i].totals = spec.EmptyStage()
	}
	plan, planned, adjusted := t.Plan(), int64(0), spec.Columns() != nil
	for i := range units {
		u, now := Unit{Index: i, Segment: rng.IntN(len(segments)), Rand: rng}, Start.Add(time.Duration(i)*time.Minute)
		s := &segments[u.Segment]
		if s.room == 0 {
			if design := spec.NeymanDesign(); !design.NeedsPlan() {
				if s.units > 0 {
					s.totals.Add(t.Stages[s.stage])
				}
				plan[u.Segment] = spec.NextAllocation(s.totals)
			} else if design.Outgrown(planned, int64(i)) {
				plan, planned = t.Plan(), int64(i)
			}
			s.stage, s.room = len(t.Stages), neyman.StageSize(int64(s.units))
			stage := spec.EmptyStage()
			stage.Segment, stage.Allocation, stage.OpenedAt = u.Segment, plan[u.Segment], now
			t.Stages = append(t.Stages, stage)
		}
		s.room, s.units = s.room-1, s.units+1
		stage := &t.Stages[s.stage]
		stage.LastAt = now
		u.Treated = rng.Float64() < stage.Allocation
		if adjusted {
			u.Columns = columns(u)
			u.X = u.Columns[0]
		}
		y := outcomes(u)
		for m, total := range y {
			if y[m] = spec.Metrics[m].Outcome(total); y[m] != 0 {
				t.Counters.Events++
			}
		}
		arm := experiment.Control
		if u.Treated {
			arm = experiment.Treatment
		}
		stage.Observe(arm, u.Columns, y)
	}
	t.Version = int64(units)
	return t
}

// Conversion returns a spec with one binary metric.
func Conversion(flag string) experiment.Spec {
	return experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true),
		Metrics: []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}},
	}
}

// Rates returns the outcomes of one binary metric with the given rate in each arm.
func Rates(control, treatment float64) func(Unit) []float64 {
	return func(u Unit) []float64 { return []float64{u.Chance(control, treatment)} }
}

// Checkout returns a run that uses every option: several metrics, a window, a
// guardrail, a covariate and segments. The treatment helps most on phones.
func Checkout(units int) experiment.Tally {
	spec := Conversion("new-checkout")
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Max: 500, Window: experiment.Duration(7 * 24 * time.Hour)},
		experiment.Metric{Name: "errors", Event: "error", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	spec.Covariate = &experiment.Covariate{Attribute: "past_spend", Max: 1}
	spec.Segments = &experiment.Segments{Attribute: "platform", Values: []string{"ios", "android", "web"}}
	spec.PlannedUnits = 20000
	treated := []float64{0.14, 0.11, 0.055, 0.05}
	return Simulate(spec, units, 1, func(u Unit) []float64 {
		keen := 4 * u.X * u.X * u.X
		bought := u.Chance(0.05*keen, treated[u.Segment]*keen)
		return []float64{bought, bought * float64(20+u.Rand.IntN(100)), u.Chance(0.01, 0.01)}
	})
}

// Planned returns a run with a horizon of 40,000 units, a longer window on its
// second metric and a margin on its guardrail. Conversion goes from 5% to 6%.
func Planned(units int) experiment.Tally {
	spec := Conversion("one-click")
	spec.Horizon, spec.Metrics[0].Window = 40000, experiment.Duration(24*time.Hour)
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Max: 500, Window: experiment.Duration(3 * 24 * time.Hour)},
		experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true, Margin: 0.005})
	return Simulate(spec, units, 1, func(u Unit) []float64 {
		bought := u.Chance(0.05, 0.06)
		return []float64{bought, bought * float64(20+u.Rand.IntN(100)), u.Chance(0.005, 0.005)}
	})
}

// AwkwardNames would each be markup, a formula or a control code in some form
// of a report.
var AwkwardNames = []string{
	`<script>alert(1)</script>`, `"><img src=x onerror=alert(1)>`, `=HYPERLINK("x")`, ` +1`, `-2`, `@sum`,
	`a|b`, "**b** _i_ `c` ~~s~~ [l](x) &amp; #", `http://example.com www.example.com`, `back\|slash\`,
	"two\nlines\tand\x1b[31mred", "\u202eright", `../a/b?c=d&e#f%20`, `日本語 🙂`,
}
