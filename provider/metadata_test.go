package provider_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/untyped"
	"github.com/clipsmt/clipsmt/provider"
)

type namedPlatform struct {
	untyped.Resolver
	name string
}

func (p namedPlatform) Metadata() openfeature.Metadata { return openfeature.Metadata{Name: p.name} }

func TestMetadataThatRepeatsTheValueFollowsTheArm(t *testing.T) {
	own := openfeature.FlagMetadata{"enabled": true, "variationIndex": 1}
	on := func(context.Context, string, openfeature.FlattenedContext) untyped.Answer {
		return untyped.Answer{Value: true, ProviderResolutionDetail: openfeature.ProviderResolutionDetail{FlagMetadata: own}}
	}
	for name, inControl := range map[string]string{"Unleash": "false <nil>", "flagd": "true <nil>"} {
		a := app.Start(t, namedPlatform{on, name}, provider.Options{Experiments: []experiment.Spec{app.Spec(flag)}})
		a.Flush()
		got := map[bool]string{}
		for i := range 100 {
			d := a.Evaluate(flag, fmt.Sprint(i))
			got[d.Value] = fmt.Sprint(d.FlagMetadata["enabled"], d.FlagMetadata["variationIndex"])
		}
		equal(t, name+" in control", got[false], inControl)
		equal(t, name+" in treatment", got[true], "true 1")
	}
	equal(t, "the platform's own map", fmt.Sprint(own), "map[enabled:true variationIndex:1]")
}
