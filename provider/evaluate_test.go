package provider_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// flags returns an in-memory provider that gives everyone these values.
func flags(values map[string]any) *memprovider.InMemoryProvider {
	all := map[string]memprovider.InMemoryFlag{}
	for name, v := range values {
		all[name] = memprovider.InMemoryFlag{Key: name, State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": v}}
	}
	return memprovider.NewInMemoryProvider(all)
}

// echo answers with what the context's "answer" attribute holds.
type echo struct{ openfeature.NoopProvider }

func (echo) BooleanEvaluation(_ context.Context, _ string, _ bool, c openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	return c["answer"].(openfeature.BoolResolutionDetail)
}

func TestEveryFlagType(t *testing.T) {
	specs, err := experiment.Parse("specs", []byte(`
{flag: bool, control: false, treatment: true, metrics: [{name: m, event: e, kind: binary}]}
---
{flag: string, control: a, treatment: b, metrics: [{name: m, event: e, kind: binary}]}
---
{flag: int, control: 1, treatment: 9007199254740993, metrics: [{name: m, event: e, kind: binary}]}
---
{flag: float, control: 0.5, treatment: 2, metrics: [{name: m, event: e, kind: binary}]}
---
{flag: object, control: {n: 1}, treatment: {n: 2, tags: [x]}, metrics: [{name: m, event: e, kind: binary}]}
`))
	testenv.OK(t, err)
	treated := func() any { return map[string]any{"n": 2, "tags": []string{"x"}} }
	a := app.Start(t, flags(map[string]any{
		"bool": true, "string": "b", "int": int64(9007199254740993), "float": 2.0, "object": map[string]any{"n": 2, "tags": []string{"x"}},
	}), provider.Options{Experiments: specs})
	a.Flush()

	ctx, c := t.Context(), a.Client
	check := func(name string, control, treatment any, evaluate func(openfeature.EvaluationContext) (any, openfeature.ResolutionDetail)) {
		seen := map[string]int64{}
		for i := range 60 {
			value, d := evaluate(app.User(fmt.Sprint(i)))
			seen[d.Variant]++
			want := map[string]any{"control": control, "treatment": treatment}[d.Variant]
			metadata := openfeature.FlagMetadata{provider.AllocationKey: 0.5, provider.RunKey: int64(1)}
			if !reflect.DeepEqual(value, want) || d.Reason != openfeature.SplitReason || !reflect.DeepEqual(d.FlagMetadata, metadata) {
				t.Fatalf("%s: %#v, %+v", name, value, d)
			}
			if m, ok := value.(map[string]any); ok {
				clear(m) // must not reach the next caller
			}
		}
		if units := a.Report(name).Units; seen["control"] != units.Control || seen["treatment"] != units.Treatment || len(seen) != 2 {
			t.Errorf("%s: served %v, counted %+v", name, seen, units)
		}
	}
	type user = openfeature.EvaluationContext
	check("bool", false, true, func(u user) (any, openfeature.ResolutionDetail) {
		d, _ := c.BooleanValueDetails(ctx, "bool", false, u)
		return d.Value, d.ResolutionDetail
	})
	check("string", "a", "b", func(u user) (any, openfeature.ResolutionDetail) {
		d, _ := c.StringValueDetails(ctx, "string", "", u)
		return d.Value, d.ResolutionDetail
	})
	check("int", int64(1), int64(9007199254740993), func(u user) (any, openfeature.ResolutionDetail) {
		d, _ := c.IntValueDetails(ctx, "int", 0, u)
		return d.Value, d.ResolutionDetail
	})
	check("float", 0.5, 2.0, func(u user) (any, openfeature.ResolutionDetail) {
		d, _ := c.FloatValueDetails(ctx, "float", 0, u)
		return d.Value, d.ResolutionDetail
	})
	check("object", map[string]any{"n": 1}, treated(), func(u user) (any, openfeature.ResolutionDetail) {
		d, _ := c.ObjectValueDetails(ctx, "object", nil, u)
		return d.Value, d.ResolutionDetail
	})
}

func TestArmsOfAnotherTypeLeaveTheFlagAlone(t *testing.T) {
	spec := app.Spec(flag)
	spec.Control, spec.Treatment = experiment.Float(0.5), experiment.Int(2)
	a := app.Start(t, app.Flags(flag, int64(2)), provider.Options{Experiments: []experiment.Spec{spec}})
	a.Flush()
	equal(t, "value", a.Client.Int(t.Context(), flag, 0, app.User("u")), 2)
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), 0)
	equal(t, "counters", r.Health.Counters, experiment.Counters{TypeMismatch: 1})
}

func TestAudiences(t *testing.T) {
	type detail = openfeature.ProviderResolutionDetail
	shared := openfeature.FlagMetadata{experiment.RuleMetadataKey: "beta"}
	answers := map[string]openfeature.BoolResolutionDetail{
		"on":       {Value: true, ProviderResolutionDetail: detail{Variant: "on", Reason: "STATIC"}},
		"off":      {ProviderResolutionDetail: detail{Variant: "off", Reason: "STATIC"}},
		"rule-on":  {Value: true, ProviderResolutionDetail: detail{Variant: "exp-on", Reason: "SPLIT", FlagMetadata: shared}},
		"rule-off": {ProviderResolutionDetail: detail{Variant: "exp-off", Reason: "SPLIT", FlagMetadata: shared}},
		"disabled": {Value: true, ProviderResolutionDetail: detail{Variant: "exp-on", Reason: openfeature.DisabledReason}},
		"error":    {Value: true, ProviderResolutionDetail: detail{Variant: "exp-on", ResolutionError: openfeature.NewGeneralResolutionError("broken")}},
	}
	audiences := map[string]experiment.Audience{
		"on rule-on ":              {},
		"off on rule-off rule-on ": {All: true},
		"rule-off ":                {Variants: []string{"exp-off"}},
		"rule-off rule-on ":        {Reasons: []string{"SPLIT"}},
		"rule-on ":                 {Rules: []string{"beta"}},
	}
	var specs []experiment.Spec
	for want, audience := range audiences {
		spec := app.Spec(want + "only")
		spec.Audience = audience
		specs = append(specs, spec)
	}
	a := app.Start(t, echo{}, provider.Options{Experiments: specs})
	a.Flush()
	for want := range audiences {
		var entered string
		for _, name := range []string{"disabled", "error", "off", "on", "rule-off", "rule-on"} {
			got := a.Provider.BooleanEvaluation(t.Context(), want+"only", false, openfeature.FlattenedContext{"targetingKey": name, "answer": answers[name]})
			if got.FlagMetadata[provider.RunKey] != nil {
				entered += name + " "
				equal(t, "the flag's own metadata", got.FlagMetadata[experiment.RuleMetadataKey], answers[name].FlagMetadata[experiment.RuleMetadataKey])
			} else if !reflect.DeepEqual(got, answers[name]) {
				t.Errorf("%s became %+v", name, got)
			}
		}
		equal(t, "audience", entered, want)
	}
	equal(t, "entries in the existing provider's map", len(shared), 1)
}

func TestExclusionsMatchByMeaning(t *testing.T) {
	spec := app.Spec(flag)
	spec.Exclude = map[string][]experiment.Value{"a": {experiment.String("staff"), experiment.Int(7), experiment.String("8"), experiment.Bool(true), experiment.Float(1.5)}}
	a := start(t, "", spec)
	excluded := func(v any) bool {
		d, err := a.Client.BooleanValueDetails(t.Context(), flag, false, openfeature.NewEvaluationContext("u", map[string]any{"a": v}))
		testenv.OK(t, err)
		return d.Variant == "on"
	}
	for _, v := range []any{"staff", 7, 7.0, "7", uint8(8), true, "true", 1.5, json.Number("1.5"), []string{"x", "staff"}, []any{nil, 7}} {
		equal(t, fmt.Sprintf("%#v is excluded", v), excluded(v), true)
	}
	for _, v := range []any{"Staff", "", 7.5, false, nil, []string{}, map[string]any{"staff": true}} {
		equal(t, fmt.Sprintf("%#v is excluded", v), excluded(v), false)
	}
}

func TestSegmentAndCovariateAreFixedAtEnrolment(t *testing.T) {
	spec := app.Spec(flag)
	spec.Segments = &experiment.Segments{Attribute: "tier", Values: []string{"gold", "2", "true"}}
	spec.Covariate = &experiment.Covariate{Attribute: "spend", Min: -5, Max: 100}
	url := testenv.Redis(t)
	cases := []struct {
		tier, spend any
		segment     int
		covariate   float64
	}{
		{"gold", 12.5, 0, 12.5}, {2, 7, 1, 7}, {true, "3.5", 2, 3.5}, {"tin", 1e9, 3, 100}, {nil, math.Inf(-1), 3, -5},
		{2.0, nil, 1, 0}, {"gold", math.NaN(), 0, 0}, {"gold", "lots", 0, 0}, {"gold", float32(0.5), 0, 0.5},
		{json.Number("2"), json.Number("12.5"), 1, 12.5},
	}
	a, later := start(t, url, spec), start(t, url, spec)
	for i, c := range cases {
		a.Client.Boolean(t.Context(), flag, false, openfeature.NewEvaluationContext(fmt.Sprint(i), map[string]any{"tier": c.tier, "spend": c.spend}))
		later.Client.Boolean(t.Context(), flag, false, openfeature.NewEvaluationContext(fmt.Sprint(i), map[string]any{"tier": "2", "spend": 1}))
	}
	st := app.Store(t, url)
	head, err := st.Head(t.Context(), flag, 0)
	testenv.OK(t, err)
	got := map[experiment.Key]string{}
	for r, err := range st.Records(t.Context(), head.Run) {
		testenv.OK(t, err)
		got[r.Key] = fmt.Sprint(r.Segment, r.Covariate)
	}
	for i, c := range cases {
		equal(t, fmt.Sprint(c.tier, " and ", c.spend), got[experiment.Identify(head.Run.Salt, fmt.Sprint(i)).Key], fmt.Sprint(c.segment, c.covariate))
	}
}

func TestWithoutEnrolment(t *testing.T) {
	url := testenv.Redis(t)
	a, b := start(t, url, app.Spec(flag)), start(t, url, app.Spec(flag))
	bulk := provider.WithoutEnrolment(t.Context())
	for i := range 40 {
		id := fmt.Sprint(i)
		equal(t, "before enrolment", b.Client.Boolean(bulk, flag, true, app.User(id)), false)
		equal(t, "units", a.Report(flag).Units.Total(), int64(i))
		arm := a.Evaluate(flag, id).Value
		equal(t, "after it", b.Client.Boolean(bulk, flag, true, app.User(id)), arm)
	}

	spec := app.Spec("opted-in")
	spec.EnrolOnBulk = true
	c := start(t, url, spec)
	c.Client.Boolean(bulk, spec.Flag, true, app.User("u"))
	equal(t, "units with enrol_on_bulk", c.Report(spec.Flag).Units.Total(), 1)
}

func TestACancelledCallerIsCountedInTheArmItSaw(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var treated int64
	for i := range 200 {
		if a.Client.Boolean(ctx, flag, false, app.User(fmt.Sprint(i))) {
			treated++
		}
	}
	r := a.Report(flag)
	equal(t, "units", r.Units.Total(), 200)
	equal(t, "treated", r.Units.Treatment, treated)
}
