package provider_test

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func trackWith(a *app.App, id string, value float64, name string, attribute any) {
	a.Client.Track(context.Background(), "purchase", app.User(id), openfeature.NewTrackingEventDetails(value).Add(name, attribute))
}

func picking(change func(*experiment.Metric)) experiment.Spec {
	spec := app.Spec(flag)
	change(&spec.Metrics[1])
	return spec
}

func TestWhereAboveAndBelowPickEvents(t *testing.T) {
	a := start(t, "", picking(func(m *experiment.Metric) {
		m.Where, m.Above, m.Below = &experiment.Where{"item.size": {experiment.Int(9), experiment.String("xl")}}, new(0.0), new(10.0)
	}))
	a.Evaluate(flag, "u")
	for _, size := range []any{9, "9", 9.0, new("xl"), []string{"s", "xl"}, 10, nil} {
		trackWith(a, "u", 5, "item", attributes{"size": size})
	}
	for _, value := range []float64{-1, 0, 10, 11} {
		trackWith(a, "u", value, "item.size", 9)
	}
	r := a.Report(flag)
	equal(t, "picked, passed over and all revenue", fmt.Sprint(sum(r, 1), r.Health.ByMetric[1].PassedOver, sum(r, 2)), "5 6 55")
}

func TestAPickThatDoesNotFitItsEventsIsWarnedOf(t *testing.T) {
	shoes := func(m *experiment.Metric) { m.Where = &experiment.Where{"category": {experiment.String("shoes")}} }
	for _, c := range []struct {
		change           func(*experiment.Metric)
		value            float64
		name, sent       string
		code, mentioning string
	}{
		{shoes, 1, "kind", "shoes", "where_unmatched", "which none of 1,000 events had"},
		{shoes, 1, "category", "Shoes", "where_unmatched", "only by case"},
		{shoes, 1, "category", "hats", "no_events", `events with category "shoes"`},
		{func(m *experiment.Metric) { m.Above = new(300.0) }, 0.4, "a", "b", "no_events", "a value above 300"},
		{func(m *experiment.Metric) { m.Below = new(300.0) }, 0, "a", "b", "zero_values", "with no value"},
	} {
		spec := picking(c.change)
		spec.Metrics = spec.Metrics[:2]
		a := start(t, "", spec)
		visitAll(a, 100, nil)
		for i := range 1000 {
			trackWith(a, user(i%50), c.value, c.name, c.sent)
		}
		warns(t, a.Report(flag), c.code, c.mentioning)
		testenv.OK(t, a.Shutdown())
	}
}

func TestAnEventCountsAtItsOwnTime(t *testing.T) {
	url, shift := testenv.RealRedis(t).WithClock()
	a := start(t, url, picking(func(m *experiment.Metric) {
		m.After, m.Window = experiment.Duration(time.Hour), experiment.Duration(2*time.Hour)
	}))
	a.Evaluate(flag, "u")
	// The enrolment was later in this second.
	trackWith(a, "u", 1, provider.TimestampKey, time.Now().Unix())
	a.Flush()
	shift(3 * time.Hour)
	a.Evaluate(flag, "the plugin learns of the clock")
	now := time.Now()
	for i, stamp := range []any{
		now.Add(-90 * time.Minute), now.Add(-100 * time.Minute).Format(time.RFC3339), // in the window
		now.Add(-150 * time.Minute).UnixMilli(), now.Add(20 * time.Second), "yesterday", // outside it
		now.Add(-4 * time.Hour), now.Add(4 * time.Hour), // refused, by either clock
	} {
		trackWith(a, "u", math.Ldexp(2, i), provider.TimestampKey, stamp)
	}
	r := a.Report(flag)
	equal(t, "counters", r.Health.Counters, experiment.Counters{Events: 6, AfterWindow: 2, BeforeEnrolment: 1, FutureEvent: 1})
	equal(t, "in the window, too early, revenue and unreadable",
		fmt.Sprint(r.Health.ByMetric[1].Control.Events+r.Health.ByMetric[1].Treatment.Events, r.Health.ByMetric[1].TooEarly, sum(r, 2), r.Health.Traffic.BadTimestamp), "2 2 63 1")
	equal(t, "arrived after the window closed", r.Health.ByMetric[1].AfterClose, 2)
	warns(t, r, "future_event", "in the future: 1")
	testenv.OK(t, a.Shutdown())
}

func TestTimestampsInTheWrongZoneOrFormAreWarnedOf(t *testing.T) {
	for code, stamp := range map[string]any{"before_enrolment": time.Now().Add(-5 * time.Hour), "bad_timestamp": "2026-03-02 09:30"} {
		a := start(t, "", app.Spec(flag))
		visitAll(a, 400, nil)
		for i := range 200 {
			trackWith(a, user(i), 1, provider.TimestampKey, stamp)
		}
		warns(t, a.Report(flag), code, "200")
	}
}

func TestSixteenLongCovariatesArriveExactly(t *testing.T) {
	spec, with, want := app.Spec(flag), attributes{"plan": []string{"team", "trial"}}, []float64{0, 1}
	spec.Covariates = []experiment.Predictor{{Attribute: "plan", Values: []string{"pro", "team"}}}
	for i := range experiment.MaxColumns - 2 {
		name, x := fmt.Sprint("x", i), -math.Pi*1e-9*float64(i+1)
		spec.Covariates, with[name], want = append(spec.Covariates, experiment.Predictor{Attribute: name, Min: -1, Max: 1}), x, append(want, x)
	}
	testenv.BothRedises(t, func(t *testing.T, url string) {
		a := start(t, url, spec)
		visitAll(a, 3, with)
		a.Track("purchase", user(1), 3)
		equal(t, "revenue", sum(a.Report(flag), 2), 3)
		st := app.Store(t, url)
		v, err := st.Verify(t.Context(), flag, 0)
		equal(t, "verification", fmt.Sprint(v.Units, v.Differences, err), "3 [] <nil>")
		head, err := st.Head(t.Context(), flag, 0)
		testenv.OK(t, err)
		for record, err := range st.Records(t.Context(), head.Run) {
			equal(t, "covariates", fmt.Sprint(record.Covariates, err), fmt.Sprint(want, nil))
		}
	})
}

func TestEachCovariateThatDoesNotArriveIsWarnedOf(t *testing.T) {
	spec := app.Spec(flag)
	spec.Covariates = []experiment.Predictor{{Attribute: "age", Max: 99}, {Attribute: "plan", Values: []string{"pro"}}}
	for code, with := range map[string]attributes{
		"attribute_absent": {"plan": "pro"}, "attribute_unmatched": {"age": 3, "plan": "Pro"}, "covariate_clamped": {"age": 100, "plan": "pro"},
	} {
		a := start(t, "", spec)
		visitAll(a, 200, with)
		warns(t, a.Report(flag), code)
	}
}
