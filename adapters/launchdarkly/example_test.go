package launchdarkly_test

import (
	"context"
	"fmt"
	"log"
	"time"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/launchdarkly"
	"github.com/clipsmt/clipsmt/provider"
)

func ExampleNew() {
	// Any client will do. This one reads a file, and sends nothing.
	client, err := ld.MakeCustomClient("no-key", ld.Config{
		DataSource: ldfiledata.DataSource().FilePaths("flags.json"), Events: ldcomponents.NoEvents(), DiagnosticOptOut: true,
	}, 5*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	p, err := launchdarkly.New(client, provider.Options{RedisURL: "redis://localhost:6379"})
	if err != nil {
		log.Fatal(err)
	}
	if err := openfeature.SetProviderAndWait(p); err != nil {
		log.Fatal(err)
	}

	// In a multi-context, the outer targeting key is the experiment's unit.
	subject := openfeature.NewEvaluationContext("org-7", map[string]any{
		"kind": "multi",
		"user": map[string]any{"key": "user-1", "email": "a@example.com", "privateAttributes": []string{"email"}},
		"org":  map[string]any{"key": "org-7"},
	})
	fmt.Println(openfeature.NewDefaultClient().Boolean(context.Background(), "new-checkout", false, subject))

	openfeature.Shutdown()
	_ = client.Close()
}
