package provider_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

// warns checks that a report has a warning with this code, which says all of these.
func warns(t *testing.T, r report.Report, code string, says ...string) report.Warning {
	t.Helper()
	for _, w := range r.Health.Warnings {
		if w.Code == code {
			for _, text := range says {
				if !strings.Contains(w.Message+" "+w.Cure, text) {
					t.Errorf("%+v does not say %s", w, text)
				}
			}
			t.Log(w.Message, w.Cure)
			return w
		}
	}
	t.Errorf("no warning %s in %+v, with %+v", code, r.Health.Warnings, r.Health.Traffic)
	return report.Warning{}
}

func noWarning(t *testing.T, r report.Report) {
	t.Helper()
	if len(r.Health.Warnings) > 0 {
		t.Errorf("at %d units: %+v", r.Units.Total(), r.Health.Warnings)
	}
}

// A platform has one boolean flag with a rollout. Its fields may change between evaluations.
type platform struct {
	openfeature.NoopProvider
	percent int
	// random, if set, draws again for each evaluation.
	random      *rand.Rand
	off, broken bool
}

func (p *platform) BooleanEvaluation(_ context.Context, _ string, defaultValue bool, c openfeature.FlattenedContext) (d openfeature.BoolResolutionDetail) {
	id, _ := c["targetingKey"].(string)
	bucket := int(100 * experiment.Identify("platform", id).Draw)
	if p.random != nil {
		bucket = p.random.IntN(100)
	}
	switch {
	case p.broken:
		d.Value, d.Reason, d.ResolutionError = defaultValue, openfeature.ErrorReason, openfeature.NewParseErrorResolutionError("bad rule")
	case p.off:
		d.Value, d.Reason = defaultValue, openfeature.DisabledReason
	case bucket < p.percent:
		d.Value, d.Reason, d.Variant = true, openfeature.TargetingMatchReason, "on"
	default:
		d.Reason, d.Variant = openfeature.TargetingMatchReason, "off"
	}
	return d
}

// seeded creates a run whose salt, and so every unit's draw and rank, is the same each time.
func seeded(t *testing.T, spec experiment.Spec) (url string) {
	url = testenv.Redis(t)
	_, err := app.Store(t, url).Create(t.Context(), spec)
	testenv.OK(t, err)
	testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), "clipsmt:{"+spec.Flag+"}:1:run", "salt", "0123456789abcdef0123456789abcdef").Err())
	return url
}

func join(t *testing.T, url string, existing openfeature.FeatureProvider) *app.App {
	a := app.Start(t, existing, provider.Options{RedisURL: url})
	a.Flush()
	return a
}

func user(i int) string { return "u" + strconv.Itoa(i) }

// visitAll returns each unit's value.
func visitAll(a *app.App, units int, with attributes) []bool {
	values := make([]bool, units)
	for i := range values {
		values[i] = visit(a, user(i), with).Value
	}
	return values
}

func roughly(t *testing.T, what string, got, want int64) {
	t.Helper()
	t.Logf("%s: estimated %d, truly %d", what, got, want)
	if math.Abs(float64(got-want)) > 0.3*float64(want) {
		t.Errorf("%s = %d, want about %d", what, got, want)
	}
}

func lost(before, after []bool) (n int64) {
	for i := range before {
		if before[i] && !after[i] {
			n++
		}
	}
	return n
}

func TestALoweredRolloutIsFoundByAHostThatNeverSawTheUnits(t *testing.T) {
	const units = 1000
	url, p := seeded(t, app.Spec(flag)), &platform{percent: 100}
	first := join(t, url, p)
	arms := visitAll(first, units, nil)

	p.percent = 20
	restarted := join(t, url, p)
	truth := lost(arms, visitAll(restarted, units, nil))
	r := restarted.Report(flag)
	warns(t, r, "strayed", "treated units", "outside the audience", "Never lower the rollout")
	roughly(t, "from a sample", r.Health.Traffic.Strayed.Treatment, truth)

	// A unit counts once, however often it comes and to however many hosts.
	for range 3 {
		visitAll(first, units, nil)
	}
	r = first.Report(flag)
	roughly(t, "from the cache as well", r.Health.Traffic.Strayed.Treatment, truth)
	equal(t, "control units, who still get their value", r.Health.Traffic.Strayed.Control, 0)
}

func TestARolloutThatIsNotSticky(t *testing.T) {
	a := join(t, seeded(t, app.Spec(flag)), &platform{percent: 50, random: rand.New(rand.NewPCG(1, 1))})
	for range 3 {
		visitAll(a, 200, nil)
	}
	warns(t, a.Report(flag), "strayed", "treated units", "sticky")
}

func TestEveryWayOfLosingAnArm(t *testing.T) {
	for says, c := range map[string]struct {
		platform platform
		context  attributes
		arm      string
	}{
		"with the flag disabled":   {platform{off: true}, nil, "treated"},
		"an error from the flag's": {platform{broken: true}, nil, "treated"},
		"excluded":                 {platform{percent: 100}, attributes{"plan": "staff"}, "control"},
	} {
		t.Run(says, func(t *testing.T) {
			spec := app.Spec(flag)
			spec.Exclude = map[string][]experiment.Value{"plan": {experiment.String("staff")}}
			p := &platform{percent: 100}
			a := join(t, seeded(t, spec), p)
			visitAll(a, 80, attributes{"plan": "free"})
			*p = c.platform
			visitAll(a, 80, c.context)
			w := warns(t, a.Report(flag), "strayed", says, c.arm+" units")
			equal(t, "arms named", strings.Count(w.Message, "% of the"), 1)
		})
	}
}

func TestLookupsGrowWithTheLogarithmOfTraffic(t *testing.T) {
	url := testenv.RealRedis(t).URL
	_, err := app.Store(t, url).Create(t.Context(), app.Spec(flag))
	testenv.OK(t, err)
	a, redis := join(t, url, app.Flags(flag, false)), testenv.RedisClient(t, url)
	testenv.OK(t, redis.ConfigResetStat(t.Context()).Err())
	for i := range 30_000 {
		a.Provider.BooleanEvaluation(t.Context(), flag, false, attributes{"targetingKey": user(i)})
	}
	equal(t, "evaluations", a.Report(flag).Health.Traffic.Evaluations, report.Evaluations{Outside: 30_000})
	var reads int
	_, err = fmt.Sscanf(redis.InfoMap(t.Context(), "commandstats").Item("Commandstats", "cmdstat_evalsha_ro"), "calls=%d", &reads)
	testenv.OK(t, err)
	if t.Log(reads, "reads"); reads < 200 || reads > 1000 {
		t.Errorf("%d reads for 30,000 outsiders", reads)
	}
}

func TestAMisspeltFlagKey(t *testing.T) {
	existing := flags(map[string]any{flag: true, "banner-v1": true})
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{app.Spec("new-chekout"), app.Spec("banner-v2"), app.Spec("rare-page")}})
	a.Flush()
	for i := range 100 {
		a.Evaluate(flag, user(i))
		a.Evaluate("banner-v1", user(i))
	}
	warns(t, a.Report("new-chekout"), "not_evaluated", `"new-checkout", which has no experiment, 100 times`)
	noWarning(t, a.Report("banner-v2"))
	noWarning(t, a.Report("rare-page"))
}

func TestVariantNamesGivenAsTheArms(t *testing.T) {
	spec := app.Spec(flag)
	spec.Control, spec.Treatment = experiment.String("off"), experiment.String("on")
	for value, evaluate := range map[any]func(*app.App, string){
		"green": func(a *app.App, id string) { a.Client.String(t.Context(), flag, "", app.User(id)) },
		true:    func(a *app.App, id string) { a.Evaluate(flag, id) },
	} {
		a := join(t, seeded(t, spec), app.Flags(flag, value))
		for i := range 120 {
			evaluate(a, user(i))
		}
		warns(t, a.Report(flag), "no_enrolment", fmt.Sprintf(`"on" is the name of a variant, whose value is %#v`, value))
	}
}

func TestEveryWayOfEnrollingNobody(t *testing.T) {
	on := &platform{percent: 100}
	for says, c := range map[string]struct {
		existing openfeature.FeatureProvider
		unit     string
		context  attributes
		bulk     bool
		want     report.Evaluations
	}{
		"false (variant off, reason TARGETING_MATCH)": {existing: &platform{percent: 0}, want: report.Evaluations{Outside: 500}},
		"Turn the flag on":                            {existing: &platform{off: true}, want: report.Evaluations{Disabled: 500}},
		"error FLAG_NOT_FOUND":                        {existing: app.Flags("another", true), want: report.Evaluations{Error: 500}},
		"500 excluded":                                {existing: on, context: attributes{"plan": "staff"}, want: report.Evaluations{Excluded: 500}},
		"500 with no unit id":                         {existing: on, unit: "device_id", want: report.Evaluations{NoID: 500}},
		"enrol_on_bulk":                               {existing: on, bulk: true, want: report.Evaluations{Bulk: 500}},
	} {
		t.Run(says, func(t *testing.T) {
			spec, ctx := app.Spec(flag), t.Context()
			spec.Unit, spec.Exclude = c.unit, map[string][]experiment.Value{"plan": {experiment.String("staff")}}
			if c.bulk {
				ctx = provider.WithoutEnrolment(ctx)
			}
			a := join(t, seeded(t, spec), c.existing)
			for i := range 500 {
				a.Client.Boolean(ctx, flag, false, openfeature.NewEvaluationContext(user(i), c.context))
			}
			r := a.Report(flag)
			warns(t, r, "no_enrolment", "No unit has enrolled in 500 evaluations", says)
			equal(t, "evaluations", r.Health.Traffic.Evaluations, c.want)
		})
	}
}

func TestAttributesThatNeverArriveOrNeverMatch(t *testing.T) {
	spec := app.Spec(flag)
	spec.Segments = &experiment.Segments{Attribute: "os", Values: []string{"ios", "android"}}
	spec.Covariate = &experiment.Covariate{Attribute: "spend", Max: 500}
	spec.Exclude = map[string][]experiment.Value{"role": {experiment.String("staff")}}
	for name, c := range map[string]struct {
		context  attributes
		warnings [][2]string
	}{
		"misspelt": {attributes{"os": "iOS", "role": []string{"beta", "Staff"}, "spend": "$12"}, [][2]string{
			{"attribute_unmatched", `"os" was "iOS", where the spec has ["ios" "android"]`}, {"covariate_unreadable", "200 of the 200"}, {"attribute_unmatched", `"role" differs`},
		}},
		"of another kind": {attributes{"os": "iPhone", "role": "buyer", "spend": 12000}, [][2]string{
			{"attribute_unmatched", `none of 200 contexts was "os"`}, {"covariate_clamped", "outside 0 to 500 in 200 of 200"},
		}},
		"absent": {attributes{"OS": "ios"}, [][2]string{
			{"attribute_absent", `segments names "os"`}, {"attribute_absent", `covariate names "spend"`}, {"attribute_absent", `exclude names "role"`},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			a := start(t, "", spec)
			visitAll(a, 200, c.context)
			got := a.Report(flag).Health.Warnings
			if len(got) != len(c.warnings) {
				t.Fatalf("got %+v", got)
			}
			for i, want := range c.warnings {
				if got[i].Code != want[0] || !strings.Contains(got[i].Message, want[1]) {
					t.Errorf("got %+v, want %q", got[i], want)
				}
			}
		})
	}
}

type rewriting struct{ openfeature.UnimplementedHook }

func (rewriting) Before(_ context.Context, hook openfeature.HookContext, _ openfeature.HookHints) (*openfeature.EvaluationContext, error) {
	return new(app.User("tenant/" + hook.EvaluationContext().TargetingKey())), nil
}

func TestABeforeHookRewritesTheTargetingKey(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	a.Client.AddHooks(rewriting{})
	for i := range 200 {
		a.Evaluate(flag, user(i))
		a.Track("purchase", user(i), 1)
	}
	r := a.Report(flag)
	equal(t, "counters", r.Health.Counters, experiment.Counters{UnknownUnit: 200})
	warns(t, r, "no_events", "none had the id of an enrolled unit", "Before hook")
}

func TestAnEventNameThatDiffersByCaseOrSeparators(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "errors", Event: "checkout_error", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	a := start(t, "", spec)
	a.Evaluate(flag, "u")
	for _, event := range []string{"purchase", "purchases", "Checkout_Error", "Checkout_Error", "checkoutError"} {
		a.Track(event, "u", 1)
	}
	r := a.Report(flag)
	equal(t, "metric", warns(t, r, "event_name", `sends "Checkout_Error" and "checkoutError"`, "3 of 3").Metric, "errors")
	equal(t, "warnings", len(r.Health.Warnings), 1)
}

func TestEventsWithNoIDAmongManyEvaluations(t *testing.T) {
	a := start(t, "", app.Spec(flag))
	for i := range 500 {
		if a.Evaluate(flag, user(i%50)); i%20 == 0 {
			a.Track("purchase", "", 1)
		}
	}
	warns(t, a.Report(flag), "missing_id", "25")
}

func TestAnOrdinaryRunHasNoWarning(t *testing.T) {
	spec := app.Spec(flag)
	spec.Segments = &experiment.Segments{Attribute: "os", Values: []string{"ios", "android", "tv"}}
	spec.Covariate = &experiment.Covariate{Attribute: "spend", Max: 100}
	spec.Exclude = map[string][]experiment.Value{"role": {experiment.String("staff")}}
	url, p, rng := seeded(t, spec), &platform{off: true}, rand.New(rand.NewPCG(2, 2))
	hosts := []*app.App{join(t, url, p), join(t, url, p)}
	check := func() report.Report {
		hosts[1].Flush()
		r := hosts[0].Report(flag)
		noWarning(t, r)
		return r
	}
	traffic := func(visits int) {
		for i := range visits {
			n, a := rng.IntN(1500), hosts[rng.IntN(2)]
			id, with := user(n), attributes{"os": [...]string{"ios", "android", "web"}[n%3], "role": "buyer"}
			if n%4 == 0 { // the others are new, and have no history
				with["spend"] = n % 110
			}
			if rng.IntN(30) == 0 {
				id = ""
			}
			if visit(a, id, with); rng.IntN(5) == 0 {
				a.Track("purchase", id, float64(1+rng.IntN(50)))
			}
			if i == 300 {
				check()
			}
		}
		check()
	}
	check()
	traffic(50)
	for _, percent := range []int{1, 10, 50} {
		*p = platform{percent: percent}
		traffic(1000)
	}
	_, err := app.Store(t, url).Pause(t.Context(), flag)
	testenv.OK(t, err)
	traffic(300)
	if r := check(); r.Units.Total() < 300 || r.Health.MissingID == 0 || r.Health.UnknownUnit < 300 || r.Health.Traffic.Strayed.Total() > 0 {
		t.Errorf("got %+v, %+v and %+v", r.Units, r.Health.Counters, r.Health.Traffic)
	}
}

func TestAUnitThatEnrolsRightAfterItWasTurnedAwayHasNotStrayed(t *testing.T) {
	p := new(platform)
	a := join(t, seeded(t, app.Spec(flag)), p)
	for i := range 200 {
		for _, p.percent = range []int{0, 100} {
			a.Evaluate(flag, user(i))
		}
	}
	equal(t, "strayed", a.Report(flag).Health.Traffic.Strayed, report.Units{})
}

func TestNothingPersonalIsStored(t *testing.T) {
	spec := app.Spec(flag)
	spec.Control, spec.Treatment = experiment.String("a"), experiment.String("b")
	spec.Segments = &experiment.Segments{Attribute: "email", Values: []string{"none"}}
	spec.Exclude = map[string][]experiment.Value{"email": {experiment.String("SECRET-0@example.com")}}
	greet := func(_ memprovider.InMemoryFlag, c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
		return c["answer"], openfeature.ProviderResolutionDetail{}
	}
	url := seeded(t, spec)
	a := join(t, url, memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{flag: {State: memprovider.Enabled, ContextEvaluator: &greet}}))
	for i := range 60 {
		id := fmt.Sprint("secret-", i)
		for _, answer := range []string{"not UTF-8: \xff" + strings.Repeat("é", 500), "Hello, " + id, "Hello, " + id, "b"} {
			a.Client.String(t.Context(), flag, "", openfeature.NewEvaluationContext(id, attributes{"answer": answer, "email": id + "@example.com"}))
		}
		a.Track("viewed "+id, id, 0)
	}
	equal(t, "answers", len(a.Report(flag).Health.Traffic.Answers), 1)
	for field := range testenv.RedisClient(t, url).HGetAll(t.Context(), "clipsmt:{"+flag+"}:1:health").Val() {
		if strings.Contains(strings.ToLower(field), "secret") || len(field) > 200 {
			t.Errorf("Redis has %q", field)
		}
	}
}
