package provider_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

// These are the mistakes that users of other experiment tools have run into.

func sum(r report.Report, metric int) float64 {
	return r.Metrics[metric].Control.Sum + r.Metrics[metric].Treatment.Sum
}

func TestOneExposureAndAHundredPurchases(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "roomy", Event: "purchase", Kind: experiment.Count, Max: 1000})
	a := start(t, "", spec)
	a.Evaluate(flag, "u")
	for range 100 {
		a.Track("purchase", "u", 2)
	}
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), 1)
	equal(t, "binary, capped count, sum and count", [4]float64{sum(r, 0), sum(r, 1), sum(r, 2), sum(r, 3)}, [4]float64{1, 50, 200, 100})
}

func TestExposeConvertExposeAgain(t *testing.T) {
	url := testenv.Redis(t)
	a, b := start(t, url, app.Spec(flag)), start(t, url, app.Spec(flag))
	first := map[string]openfeature.BooleanEvaluationDetails{}
	for i := range 300 {
		id := fmt.Sprint(i)
		// Only the treated convert, and only half of them, so the allocation moves far.
		if first[id] = a.Evaluate(flag, id); first[id].Value && i%2 == 0 {
			a.Track("purchase", id, 1)
		}
		if i%20 == 0 {
			a.Flush() // so that plans keep up on any machine
		}
	}
	for id, want := range first {
		equal(t, "on the same host", fmt.Sprint(a.Evaluate(flag, id)), fmt.Sprint(want))
		equal(t, "on another", fmt.Sprint(b.Evaluate(flag, id)), fmt.Sprint(want))
	}
	if r := a.Report(flag); r.Units.Total() != 300 || r.Allocation < 0.7 {
		t.Errorf("units %+v, allocation %v", r.Units, r.Allocation)
	}
}

func TestManyHostsMeetOneNewUnit(t *testing.T) {
	url := testenv.Redis(t)
	hosts := []*app.App{start(t, url, app.Spec(flag)), start(t, url, app.Spec(flag)), start(t, url, app.Spec(flag))}
	for i := range 30 {
		var answers [12]bool
		var callers sync.WaitGroup
		for c := range answers {
			callers.Go(func() { answers[c] = hosts[c%3].Evaluate(flag, fmt.Sprint(i)).Value })
		}
		callers.Wait()
		for _, answer := range answers {
			equal(t, "answer", answer, answers[0])
		}
	}
	equal(t, "units", hosts[0].Report(flag).Units.Total(), 30)
}

func TestAnExcludedOrUnexposedUnitConverts(t *testing.T) {
	spec := app.Spec(flag)
	spec.Exclude = map[string][]experiment.Value{"targetingKey": {experiment.String("staff")}}
	a := start(t, "", spec)
	equal(t, "excluded unit's variant", a.Evaluate(flag, "staff").Variant, "on")
	a.Track("purchase", "staff", 9)
	a.Track("purchase", "stranger", 9)
	a.Evaluate(flag, "stranger")
	r := a.Report(flag)
	equal(t, "revenue", sum(r, 2), 0)
	equal(t, "counters", r.Health.Counters, experiment.Counters{UnknownUnit: 2})

	a.Track("purchase", "stranger", 4)
	equal(t, "revenue once enrolled", sum(a.Report(flag), 2), 4)
}

func TestTooLittleDataGivesNullsAndAReason(t *testing.T) {
	url := testenv.Redis(t)
	a := start(t, url, app.Spec(flag))
	enrolled := 0
	for _, units := range []int{0, 1, 400} {
		for ; enrolled < units; enrolled++ {
			a.Evaluate(flag, fmt.Sprint(enrolled))
		}
		r := a.Report(flag)
		for _, m := range r.Metrics {
			if m.ATE != nil || m.SE != nil || m.Interval != nil || m.Lift != nil || m.PValue != nil || m.Verdict != report.Collecting || m.Reason == "" {
				t.Errorf("%d units: %+v", units, m)
			}
		}
		var text strings.Builder
		testenv.OK(t, r.WriteText(&text))
		published := testenv.RedisClient(t, url).Get(t.Context(), "clipsmt:{"+flag+"}:report").Val()
		if !strings.Contains(published, `"ate":null`) || strings.Contains(text.String()+published, "NaN") {
			t.Errorf("%d units:\n%s\n%s", units, &text, published)
		}
	}
}

func TestTheIDChangesAtLogin(t *testing.T) {
	for unit, want := range map[string]int64{"targetingKey": 2, "device": 1} {
		spec := app.Spec(flag)
		spec.Unit = unit
		a := start(t, "", spec)
		for _, id := range []string{"anonymous-1", "user-7"} {
			a.Client.Boolean(t.Context(), flag, false, openfeature.NewEvaluationContext(id, map[string]any{"device": "d1"}))
		}
		a.Client.Track(t.Context(), "purchase", openfeature.NewEvaluationContext("user-7", map[string]any{"device": "d1"}), openfeature.NewTrackingEventDetails(3))
		r := a.Report(flag)
		equal(t, "units by "+unit, r.Units.Total(), want)
		equal(t, "revenue", sum(r, 2), 3)
	}
}

func TestEverySpellingOfAnIDIsOneUnit(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	spellings := []any{"123", 123, int32(123), uint64(123), 123.0, json.Number("123")}
	for _, id := range spellings {
		user := openfeature.NewTargetlessEvaluationContext(map[string]any{"targetingKey": id})
		a.Client.Boolean(t.Context(), flag, false, user)
		a.Client.Track(t.Context(), "purchase", user, openfeature.NewTrackingEventDetails(1))
	}
	long := strings.Repeat("x", 5000)
	for _, id := range []string{long + "a", long + "b", long + "a"} {
		a.Evaluate(flag, id)
	}
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), 3)
	equal(t, "orders", sum(r, 1), float64(len(spellings)))
}

func TestBadContextsAndValuesAreCounted(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	equal(t, "variant with no id", a.Evaluate(flag, "").Variant, "on")
	a.Track("purchase", "", 1)
	a.Evaluate(flag, "u")
	for _, value := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), 5} {
		a.Track("purchase", "u", value)
	}
	a.Track("unrelated", "u", 1)
	r := a.Report(flag)
	equal(t, "counters", r.Health.Counters, experiment.Counters{MissingID: 2, InvalidValue: 3, Events: 1})
	equal(t, "revenue", sum(r, 2), 5)
}

func TestAnEventIDCountsOnceAcrossHosts(t *testing.T) {
	url := testenv.Redis(t)
	hosts := []*app.App{start(t, url, app.Spec(flag)), start(t, url, app.Spec(flag))}
	hosts[0].Evaluate(flag, "u")
	for i, id := range []any{"41", 41, "42"} {
		a := hosts[i%2]
		testenv.OK(t, a.Provider.Sync(t.Context(), func() {
			a.Client.Track(t.Context(), "purchase", app.User("u"), openfeature.NewTrackingEventDetails(10).Add(provider.EventIDKey, id))
		}))
	}
	r, err := hosts[0].Provider.Report(t.Context(), flag)
	testenv.OK(t, err)
	equal(t, "counters", r.Health.Counters, experiment.Counters{Events: 2, Duplicate: 1})
}

func TestAnEventReachesEveryExperimentThatMeasuresIt(t *testing.T) {
	other := app.Spec("other")
	other.Metrics[2].Event = "refund"
	existing := flags(map[string]any{flag: true, "other": true})
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{app.Spec(flag), other}})
	a.Flush()
	a.Evaluate(flag, "u")
	a.Evaluate("other", "u")
	a.Track("purchase", "u", 8)
	first, second := a.Report(flag), a.Report("other")
	equal(t, "sums", [4]float64{sum(first, 0), sum(first, 2), sum(second, 0), sum(second, 2)}, [4]float64{1, 8, 1, 0})
}
