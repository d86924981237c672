package main

import (
	"fmt"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

// The app in oldest gets this job once it has clipsmt. Each user in the rollout
// buys if treated. It prints the control units, treated units and purchases.
func init() {
	job("shoppers", func() {
		server.RunIfPlugin()
		p, err := provider.New(existing, provider.Options{Timeout: time.Minute})
		must(err)
		must(openfeature.SetProviderAndWait(p))
		defer openfeature.Shutdown()
		must(p.Flush(ctx))

		client, served := openfeature.NewDefaultClient(), map[bool]int{}
		for _, id := range rollout() {
			user := openfeature.NewEvaluationContext(id, nil)
			treated := client.Boolean(ctx, "new-checkout", false, user)
			if served[treated]++; treated {
				client.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(42))
			}
		}
		must(p.Flush(ctx))
		fmt.Println(served[false], served[true], served[true])
	})
}
