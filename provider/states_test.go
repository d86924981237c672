package provider_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func TestARunningProviderFollowsTheLifeCycle(t *testing.T) {
	ctx, url := t.Context(), testenv.Redis(t)
	st := app.Store(t, url)
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url})
	ok := func(_ experiment.Run, err error) { testenv.OK(t, err) }
	probes := 0
	newUnitsGet := func(want string) {
		t.Helper()
		testenv.Eventually(t, "new units get "+want, func() bool {
			probes++
			d := a.Evaluate(flag, fmt.Sprint("probe", probes))
			return strings.HasPrefix(fmt.Sprint(d.FlagMetadata[provider.RunKey], " ", d.Reason, " ", d.Variant, " ", d.Value), want)
		})
	}
	newUnitsGet("<nil> STATIC on true")
	_, err := a.Provider.Report(ctx, flag)
	equal(t, "no experiment", errors.Is(err, provider.ErrNoExperiment), true)

	ok(st.Create(ctx, app.Spec(flag)))
	newUnitsGet("1 SPLIT")
	arms := map[string]bool{}
	for i := range 50 {
		arms[fmt.Sprint(i)] = a.Evaluate(flag, fmt.Sprint(i)).Value
	}

	ok(st.Pause(ctx, flag))
	units := a.Report(flag).Units
	newUnitsGet("1 STATIC control false")
	cold := start(t, url, app.Spec(flag))
	for id, arm := range arms {
		equal(t, "cached arm while paused", a.Evaluate(flag, id).Value, arm)
		equal(t, "uncached arm while paused", cold.Evaluate(flag, id).Value, arm)
		equal(t, "outsider while paused", cold.Evaluate(flag, "outsider"+id).Value, false)
		a.Track("purchase", id, 1)
	}
	equal(t, "units while paused", a.Report(flag).Units, units)
	equal(t, "conversions while paused", sum(a.Report(flag), 0), 50)

	ok(st.Resume(ctx, flag))
	testenv.Eventually(t, "an outsider enrols", func() bool { return cold.Evaluate(flag, "outsider0").Reason == openfeature.SplitReason })

	for _, c := range []struct {
		serve experiment.Serve
		want  string
		value bool
	}{{"treatment", "1 STATIC treatment true", true}, {"control", "1 STATIC control false", false}, {"flag", "<nil> STATIC on true", true}} {
		ok(st.Stop(ctx, flag, c.serve))
		newUnitsGet(c.want)
		for id := range arms {
			equal(t, "enrolled unit when serving "+string(c.serve), a.Evaluate(flag, id).Value, c.value)
			a.Track("purchase", id, 1)
		}
	}
	equal(t, "revenue after the stop", sum(a.Report(flag), 2), 50)

	ok(st.Restart(ctx, app.Spec(flag)))
	newUnitsGet("2 SPLIT")
	moved := 0
	for id, arm := range arms {
		if a.Evaluate(flag, id).Value != arm {
			moved++
		}
	}
	if moved == 0 {
		t.Error("a new run gave all 50 units their old arms")
	}

	testenv.OK(t, st.Delete(ctx, flag))
	newUnitsGet("<nil> STATIC on true")
	testenv.OK(t, a.Shutdown())
}

func TestAStoredSpecWinsOverOptions(t *testing.T) {
	url := testenv.Redis(t)
	start(t, url, app.Spec(flag))
	other := app.Spec(flag)
	other.Metrics = other.Metrics[:1]
	a := start(t, url, other)
	equal(t, "metrics", len(a.Report(flag).Metrics), 3)
	testenv.Eventually(t, "the difference is logged", func() bool { return strings.Contains(a.Log(), "stored spec differs") })
}

func TestTheReportIsPublishedWithoutAFlush(t *testing.T) {
	url := testenv.Redis(t)
	a := start(t, url, app.Spec(flag))
	a.Evaluate(flag, "u")
	a.Track("purchase", "u", 3)
	raw := testenv.RedisClient(t, url)
	testenv.Eventually(t, "the report has the purchase", func() bool {
		var r report.Report
		return json.Unmarshal([]byte(raw.Get(t.Context(), "clipsmt:{new-checkout}:report").Val()), &r) == nil && sum(r, 2) == 3
	})
}

func TestAWindowClosesStageByStage(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics[0].Window = experiment.Duration(time.Second)
	spec.Metrics[1].Window = experiment.Duration(time.Hour)
	a := start(t, "", spec)
	a.Evaluate(flag, "u")
	testenv.Eventually(t, "the short window closes", func() bool { return a.Report(flag).Metrics[0].Units == 1 })
	time.Sleep(200 * time.Millisecond) // beyond any error in the estimate of Redis's clock
	a.Track("purchase", "u", 1)
	r := a.Report(flag)
	equal(t, "conversions", sum(r, 0), 0)
	equal(t, "headline units of the long window", r.Metrics[1].Units, 0)
	equal(t, "its provisional orders", r.Metrics[1].Provisional.Control.Sum+r.Metrics[1].Provisional.Treatment.Sum, 1)
	equal(t, "late events", r.Health.AfterWindow, 1)
}

func TestAGuardrailStopsAHarmfulTreatment(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "errors", Event: "error", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	reader := sdkmetric.NewManualReader()
	a := app.Start(t, app.Flags(flag, true), provider.Options{
		Experiments: []experiment.Spec{spec}, MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)),
	})
	a.Flush()
	const gauge = "clipsmt.guardrail.stopped flag=new-checkout,metric=errors"
	if value, found := collect(t, reader)[gauge]; !found || value != 0 {
		t.Errorf("before any harm, the metrics are %v", collect(t, reader))
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range 1000 {
		if id := fmt.Sprint(i); a.Evaluate(flag, id).Value && rng.Float64() < 0.3 {
			a.Track("error", id, 0)
		}
	}
	// No Flush: the plugin must find this by itself.
	testenv.Eventually(t, "the run stops", func() bool { return a.Evaluate(flag, "0").Reason == openfeature.StaticReason })
	for i := range 100 {
		equal(t, "value", a.Evaluate(flag, fmt.Sprint(i)).Value, false)
	}
	r := a.Report(flag)
	if last := r.Audit[len(r.Audit)-1]; r.State != experiment.Stopped || r.Serve != experiment.ServeControl || !strings.Contains(last.Detail, "guardrail errors is worse") {
		t.Errorf("%s, serving %s: %+v", r.State, r.Serve, last)
	}
	if h := r.Harm; h == nil || !h.Stopped || h.Metric != "errors" || h.Treatment.NonZero < 5 || h.Control.NonZero != 0 {
		t.Errorf("the evidence is %+v", h)
	}
	equal(t, "the gauge", collect(t, reader)[gauge], 1)
	equal(t, "lines logged", strings.Count(a.Log(), `level=ERROR msg="clipsmt: a guardrail stopped an experiment`), 1)
}
