package provider_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// A cachingPlatform answers each unit's repeats with the reason CACHED, as GO Feature Flag's provider does.
type cachingPlatform struct {
	openfeature.NoopProvider
	now    openfeature.BoolResolutionDetail
	cached map[any]openfeature.BoolResolutionDetail
}

func (p *cachingPlatform) set(reason openfeature.Reason, variant string) {
	p.now.Reason, p.now.Variant, p.cached = reason, variant, map[any]openfeature.BoolResolutionDetail{}
}

func (p *cachingPlatform) BooleanEvaluation(_ context.Context, _ string, defaultValue bool, c openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	if d, ok := p.cached[c["targetingKey"]]; ok {
		d.Reason = openfeature.CachedReason
		return d
	}
	d := p.now
	d.Value = defaultValue && d.Reason != openfeature.StaticReason // while it is on, it gives everyone false
	p.cached[c["targetingKey"]] = d
	return d
}

func TestTheKillSwitchHoldsThroughAPlatformsCache(t *testing.T) {
	const units = 200
	for _, c := range []struct {
		offReason             openfeature.Reason
		offVariant, onVariant string
		// warm says that the cache may be filled before the run begins.
		warm bool
	}{
		{openfeature.DisabledReason, "SdkDefault", "off", true},
		{openfeature.DisabledReason, "", "", true},
		{openfeature.DisabledReason, "off", "off", false},
		{openfeature.DefaultReason, "", "off", true},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			spec, flags := app.Spec(flag), new(cachingPlatform)
			spec.Audience.All = true
			flags.set(c.offReason, c.offVariant)
			for i := 0; c.warm && i < units; i++ {
				flags.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{"targetingKey": user(i)})
			}
			a := join(t, seeded(t, spec), flags)
			treatedInTwoVisits := func() int { return treated(a, units) + treated(a, units) }
			equal(t, "treated while the flag is off", treatedInTwoVisits(), 0)
			equal(t, "units", a.Report(flag).Units.Total(), 0)

			flags.set(openfeature.StaticReason, c.onVariant)
			first := visitAll(a, units, nil)
			equal(t, "treated once it is on", slices.Contains(first, true), true)
			equal(t, "the same on the second visit", slices.Equal(visitAll(a, units, nil), first), true)

			flags.set(c.offReason, c.offVariant)
			equal(t, "treated once it is off again", treatedInTwoVisits(), 0)
		})
	}
}

func TestAnOverrideYieldsToFliptsKillSwitch(t *testing.T) {
	spec := app.Spec(flag)
	flags := func(context.Context, string, openfeature.FlattenedContext) (d openfeature.InterfaceResolutionDetail) {
		d.Value, d.Reason, d.Variant = false, openfeature.TargetingMatchReason, "false"
		return d
	}
	spec.Overrides = experiment.Overrides{"qa": experiment.Treatment}
	for name, want := range map[string]bool{"flagd": true, "flipt-provider": false} {
		a := app.Start(t, namedPlatform{flags, name}, provider.Options{RedisURL: testenv.Redis(t), Experiments: []experiment.Spec{spec}})
		a.Flush()
		equal(t, "the value on "+name, a.Evaluate(flag, "qa").Value, want)
	}
}
