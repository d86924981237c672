package provider_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"unsafe"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// A sharingPlatform gives every caller the same value and the same metadata.
type sharingPlatform struct {
	openfeature.NoopProvider
	value    map[string]any
	metadata openfeature.FlagMetadata
}

func (p sharingPlatform) ObjectEvaluation(context.Context, string, any, openfeature.FlattenedContext) (d openfeature.InterfaceResolutionDetail) {
	d.Value, d.Reason, d.Variant, d.FlagMetadata = p.value, openfeature.StaticReason, "on", p.metadata
	return d
}

func TestACallerMayWriteIntoEveryAnswer(t *testing.T) {
	arm := func(size int) map[string]any { return map[string]any{"cart": map[string]any{"size": size}} }
	spec := app.Spec(flag)
	spec.Control, _ = experiment.ValueOf(arm(1))
	spec.Treatment, _ = experiment.ValueOf(arm(2))
	spec.Overrides = experiment.Overrides{"u0": experiment.Treatment}
	for _, metadata := range []openfeature.FlagMetadata{nil, {}, {"team": "shop"}} {
		url, own := testenv.Redis(t), len(metadata)
		a := app.Start(t, sharingPlatform{value: arm(2), metadata: metadata}, provider.Options{RedisURL: url, Experiments: []experiment.Spec{spec}})
		a.Flush()
		evaluate := func(id string) openfeature.InterfaceResolutionDetail {
			return a.Provider.ObjectEvaluation(t.Context(), flag, nil, openfeature.FlattenedContext{"targetingKey": id})
		}
		scribble := func() {
			var callers sync.WaitGroup
			for range 8 {
				callers.Go(func() {
					for i := range 200 {
						d := evaluate(user(i % 20))
						cart := d.Value.(map[string]any)["cart"].(map[string]any)
						if d.FlagMetadata["mine"] != nil || cart["mine"] != nil || d.FlagMetadata[provider.RunKey] == nil {
							t.Errorf("got %+v", d)
							return
						}
						d.FlagMetadata["mine"], cart["mine"] = i, i
					}
				})
			}
			callers.Wait()
		}
		scribble()
		_, err := app.Store(t, url).Stop(t.Context(), flag, experiment.ServeControl)
		testenv.OK(t, err)
		testenv.Eventually(t, "the stop takes hold", func() bool { return evaluate("u1").Reason == openfeature.StaticReason })
		scribble()
		equal(t, "entries in the platform's own metadata", len(metadata), own)
	}
}

func TestACallerMayReuseWhatItTrackedWhileRedisWasDown(t *testing.T) {
	const units = 50
	spec := app.Spec(flag)
	spec.Unit = "account.id"
	spec.Metrics[0].Where = &experiment.Where{"cart.kind": {experiment.String("shoes")}}
	redis := newGate(t)
	first := start(t, redis.direct, spec)
	for i := range units {
		first.Client.Boolean(t.Context(), flag, false, openfeature.NewTargetlessEvaluationContext(map[string]any{"account.id": user(i)}))
	}

	second := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: redis.url})
	account, cart, name := map[string]any{}, map[string]string{}, []byte("purchase")
	for i := range units {
		account["id"], cart["kind"] = user(i), "shoes"
		second.Client.Track(t.Context(), unsafe.String(&name[0], len(name)), openfeature.NewTargetlessEvaluationContext(map[string]any{"account": account}),
			openfeature.NewTrackingEventDetails(1).Add("cart", cart))
	}
	copy(name, "reused!!")
	redis.open()
	// The app goes on writing while the events are handed over.
	for i := 0; second.Provider.Err() != nil; i++ {
		account["id"], cart["kind"] = fmt.Sprint("other", i), "hats"
	}
	equal(t, "conversions", sum(second.Report(flag), 0), units)
}
