package provider_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"reflect"
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

type attributes = map[string]any

func visit(a *app.App, id string, with attributes) openfeature.BooleanEvaluationDetails {
	d, _ := a.Client.BooleanValueDetails(context.Background(), flag, false, openfeature.NewEvaluationContext(id, with)) // d has the error
	return d
}

func TestDottedNamesReachIntoMapsWhereverASpecHasThem(t *testing.T) {
	spec, url := app.Spec(flag), testenv.Redis(t)
	spec.Unit = "user.id"
	spec.Exclude = map[string][]experiment.Value{"user.role": {experiment.String("staff")}}
	spec.Segments = &experiment.Segments{Attribute: "device.os", Values: []string{"web", "ios"}}
	spec.Covariate = &experiment.Covariate{Attribute: "user.past.spend", Max: 100}
	a := start(t, url, spec)
	equal(t, "staff", visit(a, "", attributes{"user": attributes{"id": "s", "role": "staff"}}).Variant, "on")
	equal(t, "staff by the literal key", visit(a, "", attributes{"user.role": "staff", "user": attributes{"id": "s", "role": "buyer"}}).Variant, "on")
	buyer := attributes{
		"user.role": "buyer", "device": map[string]string{"os": "ios"},
		"user": attributes{"id": new("ada"), "role": "staff", "past": map[string]float64{"spend": 12.5}},
	}
	equal(t, "a buyer by the literal key", visit(a, "", buyer).Reason, openfeature.SplitReason)
	a.Client.Track(t.Context(), "purchase", openfeature.NewTargetlessEvaluationContext(buyer), openfeature.NewTrackingEventDetails(3))
	r := a.Report(flag)
	equal(t, "units and revenue", fmt.Sprint(r.Units.Total(), sum(r, 2)), "1 3")

	st := app.Store(t, url)
	head, err := st.Head(t.Context(), flag, 0)
	testenv.OK(t, err)
	for record, err := range st.Records(t.Context(), head.Run) {
		testenv.OK(t, err)
		equal(t, "segment and covariate", fmt.Sprint(record.Segment, record.Covariate), "1 12.5")
	}
	runs, err := st.Forget(t.Context(), flag, "ada")
	testenv.OK(t, err)
	equal(t, "runs that forgot the unit", len(runs), 1)
}

type plan int

func (p plan) String() string { return [...]string{"free", "staff", "pro"}[p] }

func TestPointersEnumsAndBytesMeanWhatTheyHold(t *testing.T) {
	spec := app.Spec(flag)
	spec.Exclude = map[string][]experiment.Value{"plan": {experiment.String("staff")}, "ip": {experiment.String("10.0.0.1")}}
	spec.Segments = &experiment.Segments{Attribute: "plan", Values: []string{"pro"}}
	a := start(t, "", spec)
	equal(t, "by an enum's name", visit(a, "s", attributes{"plan": plan(1)}).Variant, "on")
	equal(t, "by an address", visit(a, "s", attributes{"ip": net.ParseIP("10.0.0.1")}).Variant, "on")
	visit(a, "u", attributes{"plan": new(plan(2)), "ip": net.ParseIP("10.0.0.2")})
	for _, id := range []any{new("order-1"), new("order-1"), "order-1", []byte("order-1")} {
		a.Client.Track(t.Context(), "purchase", app.User("u"), openfeature.NewTrackingEventDetails(10).Add(provider.EventIDKey, id))
	}
	r := a.Report(flag)
	equal(t, "counters", r.Health.Counters, experiment.Counters{Events: 1, Duplicate: 3})
	equal(t, "units on pro, and in all", [2]int64{r.Segments[0].Units.Total(), r.Units.Total()}, [2]int64{1, 1})
}

func TestWhatLanguagesPrintForNoIDIsNone(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	for _, id := range []string{"undefined", "None", "null", "<nil>", "  ", "00000000-0000-0000-0000-000000000000"} {
		equal(t, "variant of "+id, a.Evaluate(flag, id).Variant, "on")
		for range 50 {
			a.Track("purchase", id, 1)
		}
	}
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), 0)
	equal(t, "counters", r.Health.Counters, experiment.Counters{MissingID: 306})
	warns(t, r, "missing_id", "306")
}

func TestAnUndefinedEventIDDoesNotMakeEventsRepeats(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	a.Evaluate(flag, "u")
	for range 30 {
		a.Client.Track(t.Context(), "purchase", app.User("u"), openfeature.NewTrackingEventDetails(1).Add(provider.EventIDKey, "undefined"))
	}
	r := a.Report(flag)
	equal(t, "counters", r.Health.Counters, experiment.Counters{Events: 30})
	warns(t, r, "bad_event_id", "30")
}

func TestObjectArmsHaveTheTypeOfTheProvidersAnswer(t *testing.T) {
	type limits struct {
		Rows int `json:"rows"`
	}
	type settings map[string]any
	cases := map[string][2]any{
		"struct":  {limits{10}, limits{20}},
		"pointer": {&limits{10}, &limits{20}},
		"ints":    {map[string]int{"rows": 10}, map[string]int{"rows": 20}},
		"list":    {[]limits{{10}, {11}}, []limits{{20}}},
		"named":   {settings{"rows": uint64(10)}, settings{"rows": uint64(20)}},
		"nested":  {attributes{"a": []any{limits{10}}, "ratio": 0.5, "b": nil}, attributes{"a": []any{limits{20}}, "ratio": 1, "b": []int{1}}},
		"json":    {attributes{"rows": 10.0}, attributes{"rows": 20.0}},
		"numbers": {attributes{"rows": json.Number("10")}, attributes{"rows": json.Number("20")}},
		// The control has a key that the provider's struct cannot hold.
		"unfit": {attributes{"rows": 20, "sort": "price"}, limits{20}},
	}
	var specs []experiment.Spec
	values := map[string]any{}
	for name, arms := range cases {
		spec := app.Spec(name)
		var err error
		spec.Control, err = experiment.ValueOf(arms[0])
		testenv.OK(t, err)
		spec.Treatment, err = experiment.ValueOf(arms[1])
		testenv.OK(t, err)
		specs, values[name] = append(specs, spec), arms[1]
	}
	a := app.Start(t, flags(values), provider.Options{Experiments: specs})
	a.Flush()
	for name, arms := range cases {
		variants := map[string]bool{}
		for i := range 40 {
			d, err := a.Client.ObjectValueDetails(t.Context(), name, nil, app.User(fmt.Sprint(i)))
			testenv.OK(t, err)
			variants[d.Variant] = true
			if want := map[string]any{"control": arms[0], "treatment": arms[1], "on": arms[1]}[d.Variant]; !reflect.DeepEqual(d.Value, want) {
				t.Fatalf("%s: %s is %#v, want %#v", name, d.Variant, d.Value, want)
			}
		}
		equal(t, name+" has both arms", variants["control"] && variants["treatment"], name != "unfit")
	}
	r := a.Report("unfit")
	equal(t, "units of the unfit", r.Units.Total(), 0)
	warns(t, r, "type_mismatch", "40")
}

// noVariants calls its flag's own value the default, as some platforms do.
type noVariants struct {
	openfeature.NoopProvider
	calls *int
}

func (p noVariants) BooleanEvaluation(context.Context, string, bool, openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	*p.calls++
	return openfeature.BoolResolutionDetail{Value: true, ProviderResolutionDetail: openfeature.ProviderResolutionDetail{Reason: openfeature.DefaultReason}}
}

func TestAFlagsOwnDefaultEnrolsEvenIfItIsTheCallersToo(t *testing.T) {
	existing := noVariants{calls: new(int)}
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{app.Spec(flag)}})
	a.Flush()
	for i := range 20 {
		a.Client.Boolean(t.Context(), flag, true, app.User(fmt.Sprint(i)))
	}
	equal(t, "units", a.Report(flag).Units.Total(), 20)
	equal(t, "calls of the provider, one of them to tell", *existing.calls, 21)
}

func TestDoubtsAboutASpecAreLoggedOnce(t *testing.T) {
	spec := app.Spec(flag)
	spec.Alpha = 0.95
	a := start(t, "", spec)
	a.Evaluate(flag, "u")
	a.Flush()
	equal(t, "lines about alpha", strings.Count(a.Log(), "code=large_alpha"), 1)
}
