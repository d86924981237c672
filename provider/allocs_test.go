package provider_test

import (
	"errors"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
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
	// Allocations are counted for the whole process, so Redis must be in another. With no URL it is in the plugin's.
	t.Setenv("CLIPSMT_REDIS_URL", "")
	p, err := provider.New(existing, provider.Options{Experiments: []experiment.Spec{spec, dotted, app.Spec("outside")}, Timeout: time.Minute, Logger: new(app.Log).Logger()})
	testenv.OK(t, err)
	defer p.Shutdown()
	testenv.OK(t, errors.Join(p.Init(openfeature.EvaluationContext{}), p.Flush(t.Context())))
	equal(t, "reason", p.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{"targetingKey": "u"}).Reason, openfeature.SplitReason)

	ctx, attributes := t.Context(), openfeature.FlattenedContext{
		"targetingKey": "u", "role": "customer",
		"user":    map[string]any{"account": openfeature.FlattenedContext{"id": new("a")}, "groups": []string{"beta", "paying"}},
		"headers": map[string]string{"x-bot": "false"}, "device": &struct{ Kind string }{"phone"},
	}
	equal(t, "reason by a dotted name", p.BooleanEvaluation(ctx, "dotted", false, attributes).Reason, openfeature.SplitReason)
	var kept openfeature.FlagMetadata
	ownMap := testing.AllocsPerRun(2000, func() { kept = openfeature.FlagMetadata{provider.RunKey: true} })
	equal(t, "entries", len(kept), 1)
	for what, name := range map[string]string{"no experiment": "plain", "outside the audience": "outside", "a returning unit": flag, "dotted names": "dotted"} {
		bare := testing.AllocsPerRun(2000, func() { existing.BooleanEvaluation(ctx, name, false, attributes) })
		if name == flag || name == "dotted" {
			bare += ownMap
		}
		equal(t, what, testing.AllocsPerRun(2000, func() { p.BooleanEvaluation(ctx, name, false, attributes) }), bare)
	}
	user, details := openfeature.NewEvaluationContext("u", attributes), openfeature.NewTrackingEventDetails(42)
	equal(t, "Track", testing.AllocsPerRun(2000, func() { p.Track(ctx, "purchase", user, details) }), 0)
}
