package provider_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider/providertest"
	"github.com/clipsmt/clipsmt/report"
)

// answersSpec has one event, which carries a score of its own, a cost and a latency. Other metrics come between them.
func answersSpec() experiment.Spec {
	spec := app.Spec(flag)
	spec.Metrics = []experiment.Metric{{Name: "score", Event: "answer", Kind: experiment.Sum, Max: 1000}}
	for i := range experiment.MetricLimit - 3 {
		spec.Metrics = append(spec.Metrics, experiment.Metric{Name: fmt.Sprint("m", i), Event: "other", Kind: experiment.Binary, Informational: true})
	}
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "cost", Event: "answer", Kind: experiment.Sum, Max: 1000, Value: "usage.cost"},
		experiment.Metric{Name: "slow", Event: "answer", Kind: experiment.Count, Max: 9, Value: "ms", Above: new(300.0)})
	return spec
}

func TestEachMetricTakesItsOwnValueOfAnEvent(t *testing.T) {
	spec := answersSpec()
	url := seeded(t, spec)
	a, fake := join(t, url, app.Flags(flag, true)), providertest.New(t, providertest.Options{Experiments: []experiment.Spec{spec}})
	fake.SetArm(flag, "ann", experiment.Treatment)
	a.Evaluate(flag, "ann")
	fake.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{openfeature.TargetingKey: "ann"})
	for _, details := range []openfeature.TrackingEventDetails{
		openfeature.NewTrackingEventDetails(1).Add("usage", map[string]any{"cost": 0.5}).Add("ms", 301),
		openfeature.NewTrackingEventDetails(2).Add("usage.cost", "0.25").Add("ms", 300),
		openfeature.NewTrackingEventDetails(4).Add("usage.cost", "$9").Add("ms", math.Inf(1)),
		openfeature.NewTrackingEventDetails(math.NaN()).Add("usage.cost", 8),
	} {
		a.Client.Track(t.Context(), "answer", app.User("ann"), details)
		fake.Track(t.Context(), "answer", app.User("ann"), details)
	}
	r := a.Report(flag)
	for name, want := range map[string][2]float64{"score": {7, 1}, "cost": {8.75, 1}, "slow": {1, 2}} {
		i := slices.IndexFunc(r.Metrics, func(m report.Metric) bool { return m.Name == name })
		h := r.Health.ByMetric[i]
		equal(t, name+" and its events with no value", [2]float64{r.Metrics[i].Control.Sum + r.Metrics[i].Treatment.Sum, float64(h.NoValue)}, want)
		equal(t, name+"'s events that were left out", float64(h.Control.LeftOut+h.Treatment.LeftOut), want[1])
		equal(t, name+" in providertest", fake.Outcome(flag, "ann", name), want[0])
	}
	equal(t, "events", r.Health.Events, 4)
}

func TestAValueOrABreakdownThatNeverArrivesIsWarnedOf(t *testing.T) {
	spec := answersSpec()
	spec.Metrics = slices.Delete(spec.Metrics, 1, len(spec.Metrics)-2)[:2]
	spec.Breakdowns = []experiment.Breakdown{{Attribute: "country", Values: []string{"DE"}}, {Attribute: "plan", Values: []string{"pro"}}}
	a := join(t, seeded(t, spec), app.Flags(flag, true))
	for i := range 250 {
		visit(a, user(i), attributes{"country": "de"})
		a.Client.Track(t.Context(), "answer", app.User(user(i)), openfeature.NewTrackingEventDetails(float64(i%7)).Add("cost", 1))
	}
	var got []string
	for _, w := range a.Report(flag).Health.Warnings {
		got = append(got, fmt.Sprint(w.Code, " ", w.Metric, " ", w.Spoils))
	}
	equal(t, "warnings", fmt.Sprint(got), "[attribute_unmatched  false attribute_absent  false value_missing cost false]")
}

func TestAHostTracksAMetricThatJoinsItsRun(t *testing.T) {
	for _, spec := range []experiment.Spec{app.Spec(flag), app.LocalSpec(flag)} {
		spec.Aim, spec.Exclude = experiment.Gain, map[string][]experiment.Value{"role": {experiment.String("staff")}}
		url := seeded(t, spec)
		a := join(t, url, app.Flags(flag, true))
		a.Visit(flag, 0, 300, nil)
		a.Flush()

		spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "refunds", Event: "refund", Kind: experiment.Count, Max: 9})
		spec.Overrides = experiment.Overrides{"qa": experiment.Control}
		_, err := app.Store(t, url).Update(t.Context(), spec)
		testenv.OK(t, err)
		testenv.Eventually(t, "the host hears of the edit", func() bool { return !visit(a, "qa", attributes{"role": "staff"}).Value })
		a.Visit(flag, 200, 400, map[string][2]float64{"refund": {1, 1}, "purchase": {1, 1}})

		r := a.Report(flag)
		orders, refunds := r.Metrics[1], r.Metrics[3]
		equal(t, "units and sum of orders", [2]float64{float64(orders.Units), orders.Control.Sum + orders.Treatment.Sum}, [2]float64{400, 200})
		equal(t, "units and sum of refunds", [2]float64{float64(refunds.Units), refunds.Control.Sum + refunds.Treatment.Sum}, [2]float64{100, 100})
	}
}
