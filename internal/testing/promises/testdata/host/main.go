// Command host is an app written against the first release, and built against
// every version. Its arguments are the plugin, the Redis URL and a spool folder.
// For each line "FROM TO" it visits those units, and prints their arms.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/provider"
)

func main() {
	ctx := context.Background()
	flags := memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		"checkout": {State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}},
	})
	p, err := provider.New(flags, provider.Options{
		PluginPath: os.Args[1], RedisURL: os.Args[2], SpoolDir: os.Args[3], Timeout: time.Minute, ShutdownTimeout: time.Minute,
	})
	check(err)
	check(openfeature.SetProviderAndWait(p))
	check(p.Flush(ctx))
	client := openfeature.NewDefaultClient()
	for {
		var from, to int
		if _, err := fmt.Scanln(&from, &to); err != nil {
			check(p.ShutdownWithContext(ctx))
			return
		}
		var arms []byte
		for i := from; i < to; i++ {
			user := openfeature.NewEvaluationContext(fmt.Sprint("u", i), map[string]any{"platform": []string{"ios", "web"}[i%2], "tenure": i % 50})
			d, err := client.BooleanValueDetails(ctx, "checkout", false, user)
			check(err)
			if arms = append(arms, d.Variant[0]); i%3 == 0 {
				client.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(10).Add("category", []string{"shoes", "hats"}[i%2]))
			}
		}
		fmt.Printf("%q\n", arms)
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
