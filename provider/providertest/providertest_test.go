package providertest_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"
	"go.uber.org/goleak"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/provider/providertest"
)

const flag = "checkout"

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	goleak.VerifyTestMain(m)
}

func with(specs ...experiment.Spec) providertest.Options {
	return providertest.Options{Experiments: specs}
}

func TestAPercentileKeepsAUnitsFirstValues(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics[1] = experiment.Metric{Name: "p95", Event: "page", Kind: experiment.Percentile, Percentile: 95, MaxEvents: 2, Above: new(0.0)}
	p := providertest.New(t, with(spec))
	p.SetArm(flag, "ann", experiment.Treatment)
	track := func(values ...float64) {
		for _, v := range values {
			p.Client().Track(t.Context(), "page", app.User("ann"), openfeature.NewTrackingEventDetails(v))
		}
	}
	track(1)
	p.Client().Boolean(t.Context(), flag, false, app.User("ann"))
	track(1234, 0, math.NaN(), 5, 6)
	if got := fmt.Sprint(p.Values(flag, "ann", "p95")); got != "[1234 5]" {
		t.Errorf("the values are %s", got)
	}
}

func TestTreatmentsAreChosenAndDroppedByName(t *testing.T) {
	spec := app.PriceSpec(flag)
	spec.NamedOverrides = map[string]string{"qa": "p13"}
	p := providertest.New(t, with(spec))
	p.SetVariant(flag, "ann", "p13")
	p.SetVariant(flag, "bob", "p14")
	p.SetArm(flag, "cy", experiment.Control)
	check := func(want string) {
		t.Helper()
		var got []string
		for _, id := range []string{"ann", "bob", "cy", "qa"} {
			d, err := p.Client().IntValueDetails(t.Context(), flag, 0, app.User(id))
			testenv.OK(t, err)
			got = append(got, fmt.Sprint(d.Value, " ", d.Variant, " ", d.Reason))
			p.Client().Track(t.Context(), "purchase", app.User(id), openfeature.NewTrackingEventDetails(float64(d.Value)))
		}
		if got := strings.Join(got, ", "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	check("13 p13 SPLIT, 14 p14 SPLIT, 10 control SPLIT, 13 p13 TARGETING_MATCH")
	p.Drop(flag, "p13")
	check("10 control SPLIT, 14 p14 SPLIT, 10 control SPLIT, 10 control TARGETING_MATCH")
	if got := p.Outcome(flag, "ann", "revenue"); got != 23 {
		t.Errorf("the revenue of a dropped arm's unit is %v", got)
	}
}

func TestItAnswersAndCountsAsTheRealProviderDoes(t *testing.T) {
	spec := app.Spec(flag)
	spec.Design, spec.Unit, spec.Overrides = "fixed", "account.id", experiment.Overrides{"0": experiment.Treatment}
	spec.Metrics[1].Max = 3
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "big", Event: "purchase", Kind: experiment.Count, Max: 50, Above: new(100.0)},
		experiment.Metric{Name: "shoes", Event: "view", Kind: experiment.Sum, Max: 1e6, Where: &experiment.Where{"item": {experiment.String("shoes")}}})
	url := testenv.Redis(t)
	actual := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{spec}})
	actual.Flush()
	st := app.Store(t, url)
	head, err := st.Head(t.Context(), flag, 0)
	testenv.OK(t, err)

	const units = 40
	fake := providertest.New(t, providertest.Options{Experiments: []experiment.Spec{spec}, Existing: app.Flags(flag, true)})
	for i := 1; i < units; i++ {
		fake.SetArm(flag, fmt.Sprint(i), experiment.Identify(head.Run.Salt, fmt.Sprint(i)).Arm(0.5))
	}
	random := rand.New(rand.NewPCG(1, 16))
	enrolled := map[int]bool{}
	for range 1000 {
		i, ctx := random.IntN(units), t.Context()
		user := openfeature.NewEvaluationContext("same", map[string]any{"account": map[string]any{"id": i}})
		// A real run gives an event a moment's grace, so none comes just before its unit enrols.
		if never := i%10 == 9; random.IntN(4) == 0 || !enrolled[i] && !never {
			if never || random.IntN(2) == 0 {
				ctx = provider.WithoutEnrolment(ctx)
			} else {
				enrolled[i] = true
			}
			want, _ := actual.Client.BooleanValueDetails(ctx, flag, false, user)
			if got, _ := fake.Client().BooleanValueDetails(ctx, flag, false, user); !reflect.DeepEqual(got, want) {
				t.Fatalf("unit %d got %+v, and really gets %+v", i, got, want)
			}
			continue
		}
		value := []float64{-80, 0, 42.5, 150, 400, math.NaN()}[random.IntN(6)]
		details := openfeature.NewTrackingEventDetails(value).Add("item", []string{"shoes", "hats"}[random.IntN(2)])
		if random.IntN(2) == 0 {
			details = details.Add(provider.EventIDKey, random.IntN(100))
		}
		name := []string{"purchase", "view", "other"}[random.IntN(3)]
		actual.Client.Track(ctx, name, user, details)
		fake.Client().Track(ctx, name, user, details)
	}

	actual.Flush()
	var compared int
	for i := range units {
		id := fmt.Sprint(i)
		record, found, err := st.Find(t.Context(), head.Run, id)
		if testenv.OK(t, err); fake.Enrolled(flag, id) != found {
			t.Fatalf("unit %d is really enrolled: %v", i, found)
		}
		for m, want := range record.Outcomes {
			if got := fake.Outcome(flag, id, spec.Metrics[m].Name); got != want {
				t.Errorf("unit %d has %s %v, and really has %v", i, spec.Metrics[m].Name, got, want)
			} else if want != 0 {
				compared++
			}
		}
	}
	if compared < 100 {
		t.Errorf("only %d outcomes were not 0", compared)
	}
}

func TestEachTypeOfFlag(t *testing.T) {
	specs, err := experiment.Parse("specs", []byte(strings.ReplaceAll(`
{flag: s, control: a, treatment: b, M}
---
{flag: i, control: 1, treatment: 2, M}
---
{flag: f, control: 0.5, treatment: 2, M}
---
{flag: o, control: {n: 1}, treatment: {n: 2}, M}`, "M", "metrics: [{name: m, event: e, kind: binary}]")))
	testenv.OK(t, err)
	p := providertest.New(t, with(specs...))
	for _, spec := range specs {
		p.SetArm(spec.Flag, "ann", experiment.Control)
		p.SetArm(spec.Flag, "bob", experiment.Treatment)
	}
	for id, want := range map[string]string{"ann": "a 1 0.5 map[n:1]", "bob": "b 2 2 map[n:2]", "outsider": "own 9 9 own"} {
		ctx, c, user := t.Context(), p.Client(), app.User(id)
		got := fmt.Sprintln(c.String(ctx, "s", "own", user), c.Int(ctx, "i", 9, user), c.Float(ctx, "f", 9, user), c.Object(ctx, "o", "own", user))
		if got != want+"\n" {
			t.Errorf("%s got %s, want %s", id, got, want)
		}
	}
}

type tracker struct {
	openfeature.FeatureProvider
	names []string
}

func (r *tracker) Track(_ context.Context, name string, _ openfeature.EvaluationContext, _ openfeature.TrackingEventDetails) {
	r.names = append(r.names, name)
}

func TestTheExistingProviderKeepsItsFlagsItsKillSwitchAndItsEvents(t *testing.T) {
	existing := &tracker{FeatureProvider: memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		flag:    {State: memprovider.Disabled},
		"other": {State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}},
	})}
	p := providertest.New(t, providertest.Options{Experiments: []experiment.Spec{app.Spec(flag)}, Existing: existing})
	p.SetArm(flag, "ann", experiment.Treatment)
	ctx, ann := t.Context(), app.User("ann")
	if p.Client().Boolean(ctx, flag, false, ann) || p.Enrolled(flag, "ann") || !p.Client().Boolean(ctx, "other", false, ann) {
		t.Error("the existing provider was overruled")
	}
	details := openfeature.NewTrackingEventDetails(3).Add("item", "hat")
	p.Client().Track(ctx, "unlisted", ann, details)
	details.Add("item", "changed later")
	events := p.Events()
	if len(events) != 1 || len(existing.names) != 1 {
		t.Fatalf("got %+v, and passed on %q", events, existing.names)
	}
	if e := events[0]; e.Name != "unlisted" || e.Context.TargetingKey() != "ann" || e.Details.Value() != 3 || e.Details.Attribute("item") != "hat" {
		t.Errorf("got %+v", e)
	}
}

func TestAnEventBeforeTheEvaluationDoesNotCount(t *testing.T) {
	p := providertest.New(t, with(app.Spec(flag)))
	p.SetArm(flag, "ann", experiment.Control)
	p.Client().Track(t.Context(), "purchase", app.User("ann"), openfeature.NewTrackingEventDetails(5))
	p.Client().Boolean(t.Context(), flag, false, app.User("ann"))
	if got := p.Outcome(flag, "ann", "revenue"); got != 0 {
		t.Errorf("revenue = %v", got)
	}
}

func TestItServesAnAppThatMakesItsOwnClient(t *testing.T) {
	p := providertest.New(t, with(app.Spec(flag)))
	p.SetArm(flag, "ann", experiment.Treatment)
	testenv.OK(t, openfeature.SetProviderAndWait(p))
	defer openfeature.Shutdown()
	client := openfeature.NewDefaultClient()
	treated := client.Boolean(t.Context(), flag, false, app.User("ann"))
	client.Track(t.Context(), "purchase", app.User("ann"), openfeature.NewTrackingEventDetails(5))
	if got := p.Outcome(flag, "ann", "revenue"); !treated || got != 5 {
		t.Errorf("treated = %v, revenue = %v", treated, got)
	}
}

func TestAUnitThatNamesAKind(t *testing.T) {
	spec := app.Spec(flag)
	spec.Unit = "user.key"
	p := providertest.New(t, with(spec))
	p.SetArm(flag, "42", experiment.Treatment)
	user, organization := app.User("42"), openfeature.NewEvaluationContext("42", map[string]any{"kind": "organization"})
	if !p.Client().Boolean(t.Context(), flag, false, user) || p.Client().Boolean(t.Context(), flag, false, organization) {
		t.Error("the arm is not the user's alone")
	}
	p.Client().Track(t.Context(), "purchase", user, openfeature.NewTrackingEventDetails(5))
	p.Client().Track(t.Context(), "purchase", organization, openfeature.NewTrackingEventDetails(70))
	if got := p.Outcome(flag, "42", "revenue"); got != 5 {
		t.Errorf("revenue = %v", got)
	}
}

func TestAFlagThatFailsGivesNoArm(t *testing.T) {
	p := providertest.New(t, providertest.Options{Experiments: []experiment.Spec{app.Spec(flag)}, Existing: app.Flags(flag, "no boolean")})
	p.SetArm(flag, "ann", experiment.Treatment)
	if _, err := p.Client().BooleanValue(t.Context(), flag, false, app.User("ann")); err == nil || p.Enrolled(flag, "ann") {
		t.Errorf("ann has enrolled, with the error %v", err)
	}
}

func TestParallelTestsShareNothing(t *testing.T) {
	for i := range 16 {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			p, arm := providertest.New(t, with(app.Spec(flag))), experiment.Arm(i%2)
			p.SetArm(flag, "ann", arm)
			var requests sync.WaitGroup
			for range i + 1 {
				requests.Go(func() {
					if p.Client().Boolean(t.Context(), flag, false, app.User("ann")) != (arm == experiment.Treatment) {
						t.Error("ann has another test's arm")
					}
					p.Client().Track(t.Context(), "purchase", app.User("ann"), openfeature.NewTrackingEventDetails(1))
				})
			}
			requests.Wait()
			if got := p.Outcome(flag, "ann", "orders"); got != float64(i+1) || len(p.Events()) != i+1 {
				t.Errorf("orders = %v, want %d", got, i+1)
			}
		})
	}
}

// failures keeps what would fail a test.
type failures struct {
	testing.TB
	text string
}

func (f *failures) Errorf(format string, args ...any) { f.text += fmt.Sprintf(format, args...) + "\n" }
func (f *failures) Fatalf(format string, args ...any) { f.Errorf(format, args...); runtime.Goexit() }
func (f *failures) Fatal(args ...any)                 { f.Fatalf("%s", fmt.Sprint(args...)) }

func TestAMistakeFailsTheTestByItsCause(t *testing.T) {
	spec := app.Spec(flag)
	spec.Overrides = experiment.Overrides{"qa": experiment.Control}
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		experiment.Metric{Name: "p95", Event: "page", Kind: experiment.Percentile, Percentile: 95})
	type P = *providertest.Provider
	for want, mistake := range map[string]func(testing.TB, P){
		"set Options.File":               func(t testing.TB, _ P) { providertest.New(t, providertest.Options{}) },
		"absent.yaml":                    func(t testing.TB, _ P) { providertest.New(t, providertest.Options{File: "absent.yaml"}) },
		"control: is missing":            func(t testing.TB, _ P) { providertest.New(t, with(experiment.Spec{Flag: "f"})) },
		"has two specs":                  func(t testing.TB, _ P) { providertest.New(t, with(spec, spec)) },
		`"typo" has no exper`:            func(_ testing.TB, p P) { p.SetArm("typo", "ann", 0) },
		`"tipo" has no exper`:            func(_ testing.TB, p P) { p.Enrolled("tipo", "ann") },
		`"tpyo" has no exper`:            func(_ testing.TB, p P) { p.Outcome("tpyo", "ann", "orders") },
		"a missing id":                   func(_ testing.TB, p P) { p.SetArm(flag, "", 0) },
		"2 is no arm":                    func(_ testing.TB, p P) { p.SetArm(flag, "cy", 2) },
		"arms are control and treatment": func(_ testing.TB, p P) { p.SetVariant(flag, "cy", "p11") },
		"one of p11, p12, p13 and p14":   func(_ testing.TB, p P) { p.SetArm("price", "cy", experiment.Treatment) },
		`no treatment "control"`:         func(_ testing.TB, p P) { p.Drop("price", "control") },
		"the last live treatment":        func(_ testing.TB, p P) { p.Drop(flag, "treatment") },
		"are 10, 11, 12, 13 and 14":      func(t testing.TB, p P) { p.Client().Boolean(t.Context(), "price", false, app.User("ann")) },
		"already give":                   func(_ testing.TB, p P) { p.SetArm(flag, "qa", 1) },
		"keeps its arm":                  func(_ testing.TB, p P) { p.SetArm(flag, "ann", experiment.Treatment) },
		`no metric "revnue"`:             func(_ testing.TB, p P) { p.Outcome(flag, "ann", "revnue") },
		"is a ratio":                     func(_ testing.TB, p P) { p.Outcome(flag, "ann", "basket") },
		"is a percentile":                func(_ testing.TB, p P) { p.Outcome(flag, "ann", "p95") },
		"is no percentile":               func(_ testing.TB, p P) { p.Values(flag, "ann", "orders") },
		"gave it no arm":                 func(_ testing.TB, p P) { p.Outcome(flag, "cy", "orders") },
		"has not evaluated":              func(_ testing.TB, p P) { p.Outcome(flag, "bob", "orders") },
		"Existing has no flag": func(t testing.TB, _ P) {
			providertest.New(t, providertest.Options{Experiments: []experiment.Spec{spec}, Existing: app.Flags("other", true)}).Client().Boolean(t.Context(), flag, false, app.User("ann"))
		},
		"evaluated as string, b": func(t testing.TB, p P) { p.Client().String(t.Context(), flag, "", app.User("ann")) },
	} {
		f := &failures{TB: t}
		p := providertest.New(f, with(spec, app.PriceSpec("price")))
		p.SetArm(flag, "ann", experiment.Control)
		p.SetArm(flag, "bob", experiment.Control)
		p.Client().Boolean(t.Context(), flag, false, app.User("ann"))
		var test sync.WaitGroup
		test.Go(func() { mistake(f, p) })
		if test.Wait(); !strings.Contains(f.text, want) || strings.Count(f.text, "providertest:") != 1 {
			t.Errorf("got %q, want %q", f.text, want)
		}
	}
}
