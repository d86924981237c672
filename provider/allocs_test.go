package provider_test

import (
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/provider"
)

func TestTheRequestPathAllocatesOnlyAnArmsMetadata(t *testing.T) {
	existing := struct{ openfeature.FeatureProvider }{flags(map[string]any{flag: true, "plain": true, "outside": false, "dotted": true})}
	spec := app.Spec(flag)
	spec.Exclude = map[string][]experiment.Value{"role": {experiment.String("staff"), experiment.Int(1234)}}
	dotted := app.Spec("dotted")
	dotted.Unit = "user.account.id"
	dotted.Exclude = map[string][]experiment.Value{
		"user.groups": {experiment.String("staff")}, "headers.x-bot": {experiment.Bool(true)}, "device.Kind": {experiment.String("kiosk")}, "user.absent": {experiment.Float(1.5)},
	}
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{spec, dotted, app.Spec("outside")}})
	a.Flush()
	equal(t, "reason", a.Evaluate(flag, "u").Reason, openfeature.SplitReason)

	ctx, attributes := t.Context(), openfeature.FlattenedContext{
		"targetingKey": "u", "role": "customer",
		"user":    map[string]any{"account": openfeature.FlattenedContext{"id": new("a")}, "groups": []string{"beta", "paying"}},
		"headers": map[string]string{"x-bot": "false"}, "device": &struct{ Kind string }{"phone"},
	}
	equal(t, "reason by a dotted name", a.Provider.BooleanEvaluation(ctx, "dotted", false, attributes).Reason, openfeature.SplitReason)
	var kept openfeature.FlagMetadata
	ownMap := testing.AllocsPerRun(2000, func() { kept = openfeature.FlagMetadata{provider.RunKey: true} })
	equal(t, "entries", len(kept), 1)
	for what, name := range map[string]string{"no experiment": "plain", "outside the audience": "outside", "a returning unit": flag, "dotted names": "dotted"} {
		bare := testing.AllocsPerRun(2000, func() { existing.BooleanEvaluation(ctx, name, false, attributes) })
		if name == flag || name == "dotted" {
			bare += ownMap
		}
		equal(t, what, testing.AllocsPerRun(2000, func() { a.Provider.BooleanEvaluation(ctx, name, false, attributes) }), bare)
	}
	user, details := openfeature.NewEvaluationContext("u", attributes), openfeature.NewTrackingEventDetails(42)
	equal(t, "Track", testing.AllocsPerRun(2000, func() { a.Provider.Track(ctx, "purchase", user, details) }), 0)
}
