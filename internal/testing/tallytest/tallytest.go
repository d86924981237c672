// Package tallytest makes tallies without Redis, for tests of what reads them.
package tallytest

import (
	"math/rand/v2"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// Start is when every simulated run begins.
var Start = time.Date(2026, time.March, 2, 9, 0, 0, 0, time.UTC)

// A Unit is a simulated unit that is about to enrol.
type Unit struct {
	// Index counts units from 0. One enrols every minute.
	Index   int
	Segment int
	Treated bool
	// Arm says which of several treatments it has.
	Arm experiment.Arm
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
	r := NewRun(spec, seed, columns, outcomes)
	r.Enrol(units)
	return r.Tally()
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

// Prices returns a run of three prices against 19, with a guardrail. At 24 revenue rises, and at 29
// nearly as much. An operator drops 49, at which it falls, after a third of the units.
func Prices(units int) experiment.Tally {
	day := experiment.Duration(24 * time.Hour)
	spec := experiment.Spec{
		Flag: "price", Aim: experiment.Gain, Horizon: 60000, Control: experiment.Int(19),
		Treatments: map[string]experiment.Value{"p24": experiment.Int(24), "p29": experiment.Int(29), "p49": experiment.Int(49)},
		Metrics: []experiment.Metric{
			{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Max: 50, Window: day},
			{Name: "complaints", Event: "complaint", Kind: experiment.Binary, Window: day, Goal: experiment.Decrease, Guardrail: true},
		},
	}
	prices, rates := []float64{19, 24, 29, 49}, []float64{0.1, 0.096, 0.077, 0.03}
	r := NewRun(spec, 1, nil, func(u Unit) []float64 {
		return []float64{prices[u.Arm] * u.Chance(rates[0], rates[u.Arm]), u.Chance(0.01, 0.01)}
	})
	r.Enrol(units / 3)
	r.Drop(experiment.Drop{Treatment: "p49"})
	r.Enrol(units - units/3)
	return r.Tally()
}

// AwkwardNames would each be markup, a formula or a control code in some form
// of a report.
var AwkwardNames = []string{
	`<script>alert(1)</script>`, `"><img src=x onerror=alert(1)>`, `=HYPERLINK("x")`, ` +1`, `-2`, `@sum`,
	`a|b`, "**b** _i_ `c` ~~s~~ [l](x) &amp; #", `http://example.com www.example.com`, `back\|slash\`,
	"two\nlines\tand\x1b[31mred", "\u202eright", `../a/b?c=d&e#f%20`, `日本語 🙂`,
}
