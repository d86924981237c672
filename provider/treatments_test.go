package provider_test

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// given answers every evaluation with what the context's "answer" attribute holds.
var given = namedPlatform{func(_ context.Context, _ string, c openfeature.FlattenedContext) openfeature.InterfaceResolutionDetail {
	return c["answer"].(openfeature.InterfaceResolutionDetail)
}, "given"}

// answered returns the context of a unit to which the flag itself gives a value.
func answered(id string, value any, reason openfeature.Reason) openfeature.FlattenedContext {
	d := openfeature.InterfaceResolutionDetail{Value: value}
	d.Reason = reason
	return openfeature.FlattenedContext{"targetingKey": id, "answer": d}
}

func parseSpecs(t *testing.T, documents ...string) []experiment.Spec {
	const metrics = "\nmetrics: [{name: m, event: e, kind: binary}]\n"
	specs, err := experiment.Parse("specs", []byte(strings.Join(documents, metrics+"---\n")+metrics))
	testenv.OK(t, err)
	return specs
}

// storedArms returns the arm in which Redis has each of the first units.
func storedArms(t *testing.T, st *store.Store, flag string, units int) []experiment.Arm {
	t.Helper()
	head, err := st.Head(t.Context(), flag, 0)
	testenv.OK(t, err)
	byKey := map[experiment.Key]experiment.Arm{}
	for record, err := range st.Records(t.Context(), head.Run) {
		testenv.OK(t, err)
		byKey[record.Key] = record.Arm
	}
	arms := make([]experiment.Arm, units)
	for i := range arms {
		var enrolled bool
		if arms[i], enrolled = byKey[experiment.Identify(head.Run.Salt, user(i)).Key]; !enrolled {
			t.Fatalf("%s is not enrolled", user(i))
		}
	}
	return arms
}

func TestSeveralTreatmentsOfEachType(t *testing.T) {
	t.Parallel()
	type size struct{ N int }
	const units = 100
	for _, assignment := range []string{"redis", "local"} {
		url := testenv.Redis(t)
		a := app.Start(t, given, provider.Options{RedisURL: url, Experiments: parseSpecs(t,
			"flag: string\ncontrol: a\ntreatments: [b, c, d]\nassignment: "+assignment,
			"flag: float\ncontrol: 0.5\ntreatments: [10, 2, 2.5]\nassignment: "+assignment,
			"flag: object\ncontrol: {N: 0}\ntreatments: {s: {N: 1}, m: {N: 2}, l: {N: 3}}\nassignment: "+assignment,
		)})
		a.Flush()
		ctx, p := t.Context(), a.Provider
		check := func(flag string, names []string, values []any, evaluate func(openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail)) {
			var served []experiment.Arm
			for i := range units {
				// Whichever treatment the flag itself gives, the unit is in the audience.
				value, d := evaluate(answered(user(i), values[1+i%3], openfeature.SplitReason))
				arm := slices.Index(names, d.Variant)
				if arm < 0 || !reflect.DeepEqual(value, values[arm]) || d.FlagMetadata[provider.AllocationKey] == nil {
					t.Fatalf("%s: got %#v, %+v", flag, value, d)
				}
				served = append(served, experiment.Arm(arm))
			}
			_, d := evaluate(answered("outsider", values[0], openfeature.SplitReason))
			equal(t, flag+": the variant of a unit that the flag gives control", d.Variant, "")
			equal(t, flag+": units", a.Report(flag).Units.Total(), units)
			equal(t, flag+": the arms served", fmt.Sprintf("%d", served), fmt.Sprintf("%d", storedArms(t, app.Store(t, url), flag, units)))
			equal(t, flag+": arms with units", len(slices.Compact(slices.Sorted(slices.Values(served)))), 4)
		}
		check("string", []string{"control", "b", "c", "d"}, []any{"a", "b", "c", "d"}, func(c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
			d := p.StringEvaluation(ctx, "string", "", c)
			return d.Value, d.ProviderResolutionDetail
		})
		check("float", []string{"control", "2", "10", "2.5"}, []any{0.5, 2.0, 10.0, 2.5}, func(c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
			d := p.FloatEvaluation(ctx, "float", 0, c)
			return d.Value, d.ProviderResolutionDetail
		})
		check("object", []string{"control", "l", "m", "s"}, []any{size{0}, size{3}, size{2}, size{1}}, func(c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
			d := p.ObjectEvaluation(ctx, "object", nil, c)
			return d.Value, d.ProviderResolutionDetail
		})
	}
}

func TestOneArmThatDoesNotFitKeepsEveryoneOut(t *testing.T) {
	t.Parallel()
	type size struct{ N int }
	a := app.Start(t, given, provider.Options{Experiments: parseSpecs(t,
		"flag: int\ncontrol: 1\ntreatments: [2, 3, 3.5]",
		"flag: object\ncontrol: {N: 0}\ntreatments: {a: {N: 1}, b: {N: 2}, c: {N: 2, Bold: true}}",
	)})
	a.Flush()
	for i := range 20 {
		equal(t, "the number", a.Provider.IntEvaluation(t.Context(), "int", 0, answered(user(i), int64(2), openfeature.StaticReason)).Value, 2)
		equal[any](t, "the struct", a.Provider.ObjectEvaluation(t.Context(), "object", nil, answered(user(i), size{1}, openfeature.StaticReason)).Value, size{1})
	}
	for _, flag := range []string{"int", "object"} {
		r := a.Report(flag)
		equal(t, flag+": units and mismatches", [2]int64{r.Units.Total(), r.Health.TypeMismatch}, [2]int64{0, 20})
	}
	d := a.Provider.ObjectEvaluation(t.Context(), "object", nil, answered("u", map[string]any{"N": 1}, openfeature.StaticReason))
	equal(t, "the reason where the flag gives a map, which holds every arm", d.Reason, openfeature.SplitReason)
}

func TestACachedAnswerIsOffOnlyIfItRepeatsTheTreatmentThatWasOff(t *testing.T) {
	t.Parallel()
	a := join(t, seeded(t, app.PriceSpec(flag)), given)
	reason := func(value int64, reason openfeature.Reason) openfeature.Reason {
		return a.Provider.IntEvaluation(t.Context(), flag, 0, answered("u", value, reason)).Reason
	}
	equal(t, "the reason while the flag is off", reason(11, openfeature.DisabledReason), openfeature.DisabledReason)
	equal(t, "the reason of a repeat", reason(11, openfeature.CachedReason), openfeature.CachedReason)
	equal(t, "the reason of another treatment's value", reason(12, openfeature.CachedReason), openfeature.SplitReason)
}

func TestAnObjectFlagCopiesOnlyTheArmThatItServes(t *testing.T) {
	// Allocations are counted for the whole process, so Redis must be in another.
	a := app.Start(t, given, provider.Options{RedisURL: testenv.RealRedis(t).URL, Experiments: parseSpecs(t,
		"flag: one\ncontrol: {n: 0}\ntreatment: {n: 1}",
		"flag: seven\ncontrol: {n: 0}\ntreatments: {a: {n: 1}, b: {n: 2}, c: {n: 3}, d: {n: 4}, e: {n: 5}, f: {n: 6}, g: {n: 7}}",
	)})
	a.Flush()
	ctx, c := t.Context(), answered("u", map[string]any{"n": 1.0}, openfeature.StaticReason)
	allocations := func(flag string) float64 {
		equal(t, "the reason", a.Provider.ObjectEvaluation(ctx, flag, nil, c).Reason, openfeature.SplitReason)
		return testing.AllocsPerRun(1000, func() { a.Provider.ObjectEvaluation(ctx, flag, nil, c) })
	}
	// Whether a number is boxed, and whether encoding/json reuses its buffer, can each add one.
	if one, seven := allocations("one"), allocations("seven"); seven > one+2 {
		t.Errorf("an evaluation allocates %v times with one treatment, and %v times with seven", one, seven)
	}
}
