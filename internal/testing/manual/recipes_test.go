package manual

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/flagd"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

const recipes = "docs/recipes.md"

// A kitchen is an app on a recipe's flags.
type kitchen struct {
	t *testing.T
	p *provider.Provider
	*platformtest.Watched
}

func flagsOf(t *testing.T, recipe string) (path string) {
	path = filepath.Join(t.TempDir(), "flags.json")
	testenv.OK(t, os.WriteFile(path, []byte(`{"flags": {`+code(t, recipes, recipe, "json")+"}}"), 0o600))
	return path
}

func cook(t *testing.T, recipe string, options provider.Options) kitchen {
	p, err := flagd.FromFile(flagsOf(t, recipe), options)
	testenv.OK(t, err)
	return kitchen{t, p, platformtest.Register(t, p)}
}

func (k kitchen) evaluate(flag string, user openfeature.EvaluationContext) (value, enrolled bool) {
	d, err := k.BooleanValueDetails(k.t.Context(), flag, false, user)
	testenv.OK(k.t, err)
	return d.Value, d.Reason == openfeature.SplitReason
}

func (k kitchen) report(flag string) report.Report {
	testenv.OK(k.t, k.p.Flush(k.t.Context()))
	r, err := k.p.Report(k.t.Context(), flag)
	testenv.OK(k.t, err)
	return r
}

func specOf(t *testing.T, text string) experiment.Spec {
	specs, err := experiment.Parse(recipes, []byte(text))
	testenv.OK(t, err)
	return specs[0]
}

func within(t *testing.T, what string, got, least, most int64) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: %d, want %d to %d", what, got, least, most)
	}
}

func TestTwoExperimentsThatExcludeEachOther(t *testing.T) {
	k := cook(t, "Two experiments that exclude each other", platformtest.Options(t, app.Spec("short-form"), app.Spec("one-click")))
	for i := range 1000 {
		short, inShort := k.evaluate("short-form", app.User(fmt.Sprint("u", i)))
		click, inClick := k.evaluate("one-click", app.User(fmt.Sprint("u", i)))
		if inShort == inClick || short && !inShort || click && !inClick {
			t.Fatalf("unit %d is enrolled: %v and %v, and gets %v and %v", i, inShort, inClick, short, click)
		}
	}
	for _, flag := range []string{"short-form", "one-click"} {
		units := k.report(flag).Units
		within(t, flag+"'s control", units.Control, 160, 340)
		within(t, flag+"'s treatment", units.Treatment, 160, 340)
	}
}

func TestALongTermHoldout(t *testing.T) {
	const recipe, units = "A long-term holdout", 2000
	options := platformtest.Options(t, specOf(t, code(t, recipes, recipe, "yaml")), app.Spec("new-checkout"))
	k := cook(t, recipe, options)
	visit := func(unit int) (heldOut, gets, enrolled bool) {
		id := fmt.Sprint("u", unit)
		launches, _ := k.evaluate("launches", app.User(id))
		gets, enrolled = k.evaluate("new-checkout", openfeature.NewEvaluationContext(id, map[string]any{"launches": launches}))
		return !launches, gets, enrolled
	}
	held := map[int]bool{}
	for unit := range units {
		heldOut, gets, enrolled := visit(unit)
		if heldOut == enrolled || heldOut && gets {
			t.Fatalf("unit %d is held out: %v, enrolled: %v, and gets %v", unit, heldOut, enrolled, gets)
		} else if heldOut {
			held[unit] = true
		}
	}
	measured := k.report("launches").Units
	within(t, "the holdout's control", measured.Control, int64(len(held)), int64(len(held)))
	within(t, "the holdout", measured.Control, 55, 145)
	within(t, "those compared with it", measured.Treatment, 55, 145)

	_, err := app.Store(t, options.RedisURL).Stop(t.Context(), "new-checkout", experiment.ServeTreatment)
	testenv.OK(t, err)
	testenv.Eventually(t, "the checkout has shipped", func() bool {
		gets, enrolled := k.evaluate("new-checkout", openfeature.NewEvaluationContext("probe", map[string]any{"launches": true}))
		return gets && !enrolled
	})
	for unit := range units {
		if heldOut, gets, _ := visit(unit); heldOut != held[unit] || gets == heldOut {
			t.Fatalf("after shipping, unit %d is held out: %v, and gets %v", unit, heldOut, gets)
		}
	}
}

const atLogin = "Ids that change at login"

func TestIdsThatChangeAtLogin(t *testing.T) {
	spec := specOf(t, "flag: new-checkout\ncontrol: false\ntreatment: true\nmetrics: [{name: m, event: purchase, kind: binary}]\n"+code(t, recipes, atLogin, "yaml"))
	k := cook(t, atLogin, platformtest.Options(t, spec))
	var enrolments int64
	for i := range 400 {
		device := map[string]any{"device_id": fmt.Sprint("device-", i)}
		visitor, member := openfeature.NewEvaluationContext(fmt.Sprint("anonymous-", i), device), openfeature.NewEvaluationContext(fmt.Sprint("member-", i), device)
		before, enrolled := k.evaluate("new-checkout", visitor)
		if after, still := k.evaluate("new-checkout", member); after != before || still != enrolled {
			t.Fatalf("device %d got %v, and after login %v", i, before, after)
		} else if enrolled {
			enrolments++
		}
		k.Track(t.Context(), "purchase", member, openfeature.NewTrackingEventDetails(1))
	}
	r := k.report("new-checkout")
	within(t, "enrolments", enrolments, 150, 250)
	within(t, "units", r.Units.Total(), enrolments, enrolments)
	within(t, "purchases", r.Health.Events, enrolments, enrolments)
}

type order struct {
	ID, User string
	Total    float64
	PaidAt   time.Time
}

func job(ctx context.Context, client *openfeature.Client, orders []order) error {
	for _, o := range orders {
		details := openfeature.NewTrackingEventDetails(o.Total).Add("event_id", o.ID).Add("timestamp", o.PaidAt)
		client.Track(ctx, "purchase", openfeature.NewEvaluationContext(o.User, nil), details)
	}
	return openfeature.ShutdownWithContext(ctx)
}

func TestShortLivedJobs(t *testing.T) {
	isQuoted(t, code(t, recipes, "Short-lived jobs", "go"), "internal/testing/manual/recipes_test.go")
	const recipe, flag = "Two experiments that exclude each other", "short-form"
	options := platformtest.Options(t, app.Spec(flag))
	web := cook(t, recipe, options)
	var orders []order
	for i := range 200 {
		if _, enrolled := web.evaluate(flag, app.User(fmt.Sprint("u", i))); enrolled {
			orders = append(orders, order{fmt.Sprint("order-", i), fmt.Sprint("u", i), 10, time.Now()})
		}
	}
	n := int64(len(orders))
	within(t, "orders", n, 60, 140)

	options.Experiments = nil
	for again := range int64(2) {
		p, err := flagd.FromFile(flagsOf(t, recipe), options)
		testenv.OK(t, err)
		testenv.OK(t, openfeature.SetProviderAndWait(p))
		testenv.OK(t, job(t.Context(), openfeature.NewDefaultClient(), orders))
		health := web.report(flag).Health
		within(t, "events", health.Events, n, n)
		within(t, "duplicates", health.Duplicate, again*n, again*n)
	}
}
