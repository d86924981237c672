package provider_test

import (
	"fmt"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func answerOf(d openfeature.BooleanEvaluationDetails) string {
	return fmt.Sprint(d.Value, " ", d.Variant, " ", d.Reason, " ", d.FlagMetadata)
}

const (
	forcedTreatment = "true treatment TARGETING_MATCH map[clipsmt.run:1]"
	forcedControl   = "false control TARGETING_MATCH map[clipsmt.run:1]"
)

func TestOverriddenUnitsGetTheirArmsAndAreNeverCounted(t *testing.T) {
	for _, assignment := range []experiment.Assignment{experiment.ByRedis, experiment.Local} {
		t.Run(string(assignment), func(t *testing.T) {
			ctx, url, spec := t.Context(), testenv.Redis(t), app.Spec(flag)
			spec.Assignment, spec.Overrides = assignment, experiment.Overrides{"qa-1": experiment.Treatment, "qa-2": experiment.Control}
			spec.Exclude = map[string][]experiment.Value{experiment.TargetingKey: {experiment.String("qa-2")}}
			a, st := start(t, url, spec), app.Store(t, url)
			gets := func(id, want string) {
				t.Helper()
				testenv.Eventually(t, id+" gets "+want, func() bool { return answerOf(a.Evaluate(flag, id)) == want })
			}
			equal(t, "qa-1", answerOf(a.Evaluate(flag, "qa-1")), forcedTreatment)
			equal(t, "qa-2, which is also excluded", answerOf(a.Evaluate(flag, "qa-2")), forcedControl)
			a.Track("purchase", "qa-1", 10)
			r := a.Report(flag)
			equal(t, "units", r.Units.Total(), 0)
			equal(t, "counters", r.Health.Counters, experiment.Counters{})
			equal(t, "evaluations", r.Health.Traffic.Evaluations, report.Evaluations{Overridden: 2})
			equal(t, "events", r.Health.Traffic.OverriddenEvents, 1)

			// An override outranks the arm that a host has cached, until it is removed.
			own := a.Evaluate(flag, "ann")
			a.Track("purchase", "ann", 1)
			other, forced := experiment.Treatment, forcedTreatment
			if own.Value {
				other, forced = experiment.Control, forcedControl
			}
			live := spec
			live.Overrides = experiment.Overrides{"ann": other, "qa-1": experiment.Treatment}
			_, err := st.Update(ctx, live)
			testenv.OK(t, err)
			gets("ann", forced)
			a.Track("purchase", "ann", 20)
			equal(t, "ann has strayed", a.Report(flag).Health.Traffic.Strayed.Total(), 1)
			_, err = st.Update(ctx, spec)
			testenv.OK(t, err)
			gets("ann", answerOf(own))
			a.Track("purchase", "ann", 300)
			equal(t, "ann's revenue", sum(a.Report(flag), 2), 301)

			_, err = st.Pause(ctx, flag)
			testenv.OK(t, err)
			probes := 0
			testenv.Eventually(t, "the pause takes hold", func() bool {
				probes++
				return a.Evaluate(flag, fmt.Sprint("probe", probes)).Reason == openfeature.StaticReason
			})
			equal(t, "qa-1 in a pause", answerOf(a.Evaluate(flag, "qa-1")), forcedTreatment)
			_, err = st.Stop(ctx, flag, experiment.ServeControl)
			testenv.OK(t, err)
			gets("qa-1", "false control STATIC map[clipsmt.run:1]")
		})
	}
}

func TestATestersEventsRaiseNoWarning(t *testing.T) {
	spec := app.Spec(flag)
	spec.Metrics = append(spec.Metrics[:1], experiment.Metric{Name: "refunds", Event: "refund", Kind: experiment.Binary, Goal: experiment.Decrease, Margin: 0.01})
	spec.Overrides = experiment.Overrides{"qa": experiment.Treatment}
	a := start(t, testenv.Redis(t), spec)
	for i := range 100 {
		if a.Evaluate(flag, fmt.Sprint(i)); i%2 == 0 {
			a.Track("purchase", fmt.Sprint(i), 1)
		}
		a.Track("refund", "qa", 1)
	}
	health := a.Report(flag).Health
	if len(health.Warnings) > 0 || health.Traffic.OverriddenEvents != 100 {
		t.Errorf("got %+v, with %+v", health.Warnings, health.Traffic)
	}
}

func TestAnOverrideYieldsToAnyAnswerThatMayBeTheKillSwitch(t *testing.T) {
	// The flag gives everyone false, with the reason and variant that the context names.
	answer := func(_ memprovider.InMemoryFlag, c openfeature.FlattenedContext) (any, openfeature.ProviderResolutionDetail) {
		return false, openfeature.ProviderResolutionDetail{Reason: openfeature.Reason(c["reason"].(string)), Variant: c["variant"].(string)}
	}
	spec := app.Spec(flag)
	spec.Overrides = experiment.Overrides{"qa": experiment.Treatment}
	a := app.Start(t, memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		flag: {State: memprovider.Enabled, ContextEvaluator: &answer},
	}), provider.Options{Experiments: []experiment.Spec{spec}})
	a.Flush()
	for given, want := range map[[2]string]bool{
		{"SPLIT", "off"}: true, {"TARGETING_MATCH", "off"}: true, {"FALLTHROUGH", ""}: true, {"RULE_MATCH", ""}: true, {"DEFAULT", "off"}: true,
		{"DISABLED", "off"}: false, {"STATIC", "off"}: false, {"CACHED", "off"}: false, {"PREREQUISITE_FAILED", "off"}: false,
		{"TARGETING_MATCH", ""}: false, {"DEFAULT", ""}: false, {"UNKNOWN", "off"}: false, {"", ""}: false, {"ERROR", ""}: false,
	} {
		user := openfeature.NewEvaluationContext("qa", map[string]any{"reason": given[0], "variant": given[1]})
		equal(t, fmt.Sprintf("the value after %q", given), a.Client.Boolean(t.Context(), flag, false, user), want)
	}
}
