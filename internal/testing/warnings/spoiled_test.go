package warnings

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// A story is a run in which one thing is wrong, or only looks it.
type story struct {
	// metrics and keys are the parts of its spec, as YAML.
	metrics, keys string
	units         int
	// visit is what each unit does as it enrols, and later what it does after wait.
	visit, later func(r *run, id string, treated bool)
	wait         time.Duration
	// again is how many more times the wait and what follows it happen.
	again int
	// want is the code and metric of each warning. released is the same, had hosts
	// of the first release made every write.
	want, released string
}

const (
	revenue    = "{name: revenue, event: purchase, kind: sum, max: 500}"
	conversion = "{name: conversion, event: purchase, kind: binary}"
	crashes    = "{name: crashes, event: crash, kind: binary, goal: decrease}"
	hourly     = "{name: conversion, event: purchase, kind: binary, window: 1h}"
)

// tracks returns a visit that has an event at each arm's rate, with each arm's value.
func tracks(event string, controlRate, treatmentRate, controlValue, treatmentValue float64) func(*run, string, bool) {
	return func(r *run, id string, treated bool) {
		if r.chance(treated, controlRate, treatmentRate) {
			r.Track(event, id, byArm(treated, controlValue, treatmentValue))
		}
	}
}

func buys(rate float64) func(*run, string, bool) { return tracks("purchase", rate, rate, 40, 40) }

func each(visits ...func(*run, string, bool)) func(*run, string, bool) {
	return func(r *run, id string, treated bool) {
		for _, visit := range visits {
			visit(r, id, treated)
		}
	}
}

func times(n int, visit func(*run, string, bool)) func(*run, string, bool) {
	return each(slices.Repeat([]func(*run, string, bool){visit}, n)...)
}

var stories = map[string]story{
	"cents against a max in dollars": {
		metrics: revenue, units: 300, visit: tracks("purchase", 0.1, 0.155, 9000, 3500),
		want: "capped revenue", released: "capped revenue",
	},
	"20% pay 300 and 10% pay 900": {
		metrics: revenue, units: 500, visit: tracks("purchase", 0.2, 0.1, 300, 900),
		want: "capped revenue", released: "capped revenue",
	},
	"a tenth of one arm's buyers pay far more": {
		metrics: revenue, units: 800, visit: each(buys(0.8), tracks("purchase", 0, 0.1, 0, 20000)),
		want: "capped revenue",
	},
	"as many pass the cap in each arm, but by more in one": {
		metrics: revenue, units: 1000, visit: each(buys(0.8), tracks("purchase", 0.12, 0.12, 510, 3000)),
		want: "capped revenue",
	},
	"refunds are floored": {
		metrics: revenue, units: 300, visit: each(buys(0.2), tracks("purchase", 0.02, 0.2, -90, -90)),
		want: "floored revenue",
	},
	"every value is negative": {
		metrics: revenue, units: 200, visit: tracks("purchase", 0.2, 0.2, -5, -5),
		want: "floored revenue", released: "zero_values revenue",
	},
	"counts are at their cap": {
		metrics: "{name: views, event: view, kind: count, max: 3}", units: 100, visit: times(12, tracks("view", 0.5, 0.8, 0, 0)),
		want: "capped views", released: "capped views",
	},
	"a few whales, all in one arm": {
		metrics: revenue, units: 500, visit: each(buys(0.4), tracks("purchase", 0, 0.02, 0, 1e7)),
	},
	"the price is the max": {
		metrics: revenue, units: 200, visit: tracks("purchase", 0.3, 0.3, 500, 500),
		released: "capped revenue",
	},
	"a limit of three that the app keeps too": {
		metrics: "{name: seats, event: seat, kind: count, max: 3}", units: 200, visit: times(3, tracks("seat", 0.8, 0.8, 0, 0)),
	},

	"an event is never sent": {
		metrics: conversion + ", {name: signups, event: signup, kind: binary}", units: 1000, visit: buys(0.1),
		want: "no_events signups", released: "no_events signups",
	},
	"harm is never sent": {
		metrics: conversion + ", " + crashes, units: 3000, visit: buys(0.1),
		want: "no_events crashes", released: "no_events crashes",
	},
	"the app sends Checkout_Error": {
		metrics: conversion + ", {name: errors, event: checkout_error, kind: binary, goal: decrease, guardrail: true}",
		units:   3000, visit: each(buys(0.1), tracks("Checkout_Error", 0.02, 0.02, 0, 0)),
		want: "event_name errors", released: "no_events errors",
	},
	"one event is tracked with another id": {
		metrics: conversion + ", " + crashes, units: 400,
		visit: each(buys(0.1), func(r *run, id string, treated bool) { tracks("crash", 0.1, 0.1, 0, 0)(r, "device of "+id, treated) }),
		want:  "no_events crashes",
	},
	"only an outsider has had a rare event": {
		metrics: conversion + ", {name: signups, event: signup, kind: binary}", units: 1000, visit: buys(0.1),
		later: func(r *run, id string, _ bool) {
			if id == "u0" {
				r.Track("signup", "outsider", 0)
			}
		},
		released: "no_events signups",
	},
	"rare harm has not happened yet": {metrics: conversion + ", " + crashes, units: 1500, visit: buys(0.1)},
	"one arm never tracks crashes": {
		metrics: conversion + ", " + crashes, units: 500, visit: each(buys(0.1), tracks("crash", 0.1, 0, 0, 0)),
		want: "one_arm crashes", released: "one_arm crashes",
	},
	"a small arm has had no crash": {
		metrics: crashes, keys: "allocation: 0.05", units: 600, visit: tracks("crash", 0.05, 0, 0, 0),
	},
	"events have no value": {
		metrics: conversion + ", " + revenue, units: 200, visit: tracks("purchase", 0.2, 0.2, 0, 0),
		want: "zero_values revenue", released: "zero_values revenue",
	},
	"one arm's events have no value": {
		metrics: conversion + ", " + revenue, units: 300, visit: tracks("purchase", 0.2, 0.2, 40, 0),
		want: "zero_values revenue", released: "zero_values revenue",
	},
	"every unit has the event": {
		metrics: conversion, units: 3000, visit: buys(1),
		want: "every_unit conversion", released: "every_unit conversion",
	},
	"every event has the same id": {
		metrics: conversion, units: 100,
		visit: func(r *run, id string, _ bool) {
			r.Client.Track(r.t.Context(), "purchase", app.User(id), openfeature.NewTrackingEventDetails(0).Add("event_id", "purchase"))
		},
		want: "duplicate ", released: "duplicate ",
	},

	"a nightly job sends 99 of 100 conversions": {
		metrics: hourly, units: 300, visit: buys(0.005), wait: 12 * time.Hour, later: buys(0.5),
		want: "after_window conversion", released: "after_window conversion",
	},
	"a nightly job sends two thirds": {
		metrics: hourly, units: 300, visit: buys(0.1), wait: 12 * time.Hour, later: buys(0.25),
		want: "after_window conversion",
	},
	"one arm's conversions come just too late": {
		metrics: hourly, units: 300, visit: tracks("purchase", 0.2, 0.02, 0, 0), wait: 65 * time.Minute, later: tracks("purchase", 0, 0.3, 0, 0),
		want: "after_window conversion",
	},
	"purchases recur for weeks": {
		metrics: strings.Replace(hourly, "1h", "1d", 1), units: 200, visit: buys(0.1), wait: day + time.Second, later: buys(0.1), again: 30,
	},
	"one busy unit comes late": {
		metrics: hourly, units: 100, visit: buys(0.05), wait: 2 * time.Hour,
		later: func(r *run, id string, treated bool) {
			if id == "u7" {
				times(200, buys(1))(r, id, treated)
			}
		},
		released: "after_window conversion",
	},

	"errors with no goal": {
		metrics: "{name: errors, event: error, kind: binary, guardrail: true}", units: 1, visit: each(),
		want: "harm_as_goal errors", released: "harm_as_goal errors",
	},
	"errors with a stated goal": {metrics: "{name: errors, event: error, kind: binary, goal: increase}", units: 1, visit: each()},
	"alpha 0.95": {
		metrics: conversion, keys: "alpha: 0.95", units: 1, visit: each(),
		want: "large_alpha ", released: "large_alpha ",
	},
}

// play tells a story. Under a fixed design every unit has the same arm each time.
func (s story) play(t *testing.T, url string) *run {
	text := fmt.Sprintf("flag: %s\ncontrol: false\ntreatment: true\ndesign: fixed\nmetrics: [%s]\n%s", flag, s.metrics, s.keys)
	specs, err := experiment.Parse("spec", []byte(text))
	testenv.OK(t, err)
	r := start(t, url, app.Flags(flag, true), specs[0], 1)
	var ids []string
	var arms []bool
	for len(ids) < s.units {
		var contexts []openfeature.EvaluationContext
		for range min(50, s.units-len(ids)) {
			ids = append(ids, fmt.Sprint("u", len(ids)))
			contexts = append(contexts, app.User(ids[len(ids)-1]))
		}
		for _, treated := range r.evaluate(contexts) {
			s.visit(r, ids[len(arms)], treated)
			arms = append(arms, treated)
		}
	}
	for round := 0; s.later != nil && round <= s.again; round++ {
		r.pass(s.wait)
		for i, id := range ids {
			s.later(r, id, arms[i])
		}
	}
	return r
}

func TestWhatSpoilsAMetricIsSaid(t *testing.T) {
	url := testenv.Redis(t)
	for name, s := range stories {
		t.Run(name, func(t *testing.T) {
			tally := s.play(t, url).tally()
			expect(t, report.Build(tally), s.want)
			tally.Outcomes, tally.Traffic = experiment.Outcomes{}, nil
			expect(t, report.Build(tally), s.released)
		})
	}
}

func expect(t *testing.T, r report.Report, want string) {
	t.Helper()
	var got []string
	for _, w := range r.Health.Warnings {
		t.Log(w.Message, w.Cure)
		if got = append(got, w.Code+" "+w.Metric); !strings.Contains(w.Message, w.Metric) || w.Cure == "" {
			t.Errorf("incomplete: %+v", w)
		}
	}
	if strings.Join(got, ", ") != want {
		t.Errorf("warnings %q, want %q; partial: %v", got, want, r.Health.ByMetricPartial)
	}
}

func TestEachArmsClampedUnitsAreReported(t *testing.T) {
	var want [2]report.ArmHealth
	r := story{metrics: revenue, units: 60, visit: func(r *run, id string, treated bool) {
		arm, value := &want[int(byArm(treated, 0, 1))], []float64{-30, 100, 700}[r.rand.IntN(3)]
		r.Track("purchase", id, value)
		switch arm.Events++; value {
		case -30:
			arm.Floored, arm.BelowMin = arm.Floored+1, arm.BelowMin+30
		case 700:
			arm.Capped, arm.AboveMax = arm.Capped+1, arm.AboveMax+200
		}
	}}.play(t, testenv.Redis(t))

	h := r.report().Health
	if got := h.ByMetric[0]; got != (report.MetricHealth{Metric: "revenue", Max: 500, Control: want[0], Treatment: want[1]}) || h.ByMetricPartial {
		t.Errorf("got %+v, want %+v", got, want)
	}
	sentence := fmt.Sprintf("Capped at 500: %d units in control and %d in treatment. Floored at 0: %d units in control and %d in treatment.",
		want[0].Capped, want[1].Capped, want[0].Floored, want[1].Floored)
	if got := h.Clamping("revenue"); got != sentence {
		t.Errorf("got %q, want %q", got, sentence)
	}

	// This is all that a forget by the first release leaves in the health hash.
	testenv.OK(t, r.redis.HIncrBy(t.Context(), key("health"), "forgotten", 1).Err())
	if got := r.report().Health.Clamping("revenue"); !strings.HasPrefix(got, sentence+" These counts are partial") {
		t.Errorf("got %q", got)
	}
}
