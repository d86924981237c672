package provider_test

import (
	"context"
	"fmt"
	"log"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider"
)

func Example() {
	existing := memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		"example": {State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}},
	})
	p, err := provider.New(existing, provider.Options{Experiments: []experiment.Spec{{
		Flag: "example", Control: experiment.Bool(false), Treatment: experiment.Bool(true),
		Metrics: []experiment.Metric{{Name: "conversion", Event: "purchase", Kind: experiment.Binary}},
	}}})
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}
	defer openfeature.Shutdown() // delivers what is still queued

	ctx, client := context.Background(), openfeature.NewDefaultClient()
	user := openfeature.NewEvaluationContext("user-1", nil)
	details, _ := client.BooleanValueDetails(ctx, "example", false, user)
	client.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(42))
	fmt.Println(details.Reason)
	// Output: SPLIT
}
