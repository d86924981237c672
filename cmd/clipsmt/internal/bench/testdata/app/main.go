// Command app makes load for the benchmarks that compare two versions, and is built against each.
// Its arguments are the Redis URL and a flag. For each line "enrol CALLERS N" or "order CALLERS N",
// so many callers each make N calls. It prints a line when Redis has them all.
package main

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"

	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func main() {
	server.RunIfPlugin()
	ctx, flag := context.Background(), os.Args[2]
	flags := memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		flag: {State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}},
	})
	// The wrapper hides the in-memory provider's Track, which keeps every event for ever.
	p, err := provider.New(struct{ openfeature.FeatureProvider }{flags}, provider.Options{RedisURL: os.Args[1], Timeout: time.Minute})
	check(err)
	check(openfeature.SetProviderAndWait(p))
	check(p.Flush(ctx))
	client := openfeature.NewDefaultClient()

	var units atomic.Int64
	user := func(n int64) openfeature.EvaluationContext {
		return openfeature.NewEvaluationContext("user-"+strconv.FormatInt(n, 10), nil)
	}
	calls := map[string]func(){
		"enrol": func() { client.Boolean(ctx, flag, false, user(units.Add(1))) },
		// An order is for a random unit, and its value has cents.
		"order": func() {
			client.Track(ctx, flag, user(1+rand.Int64N(units.Load())), openfeature.NewTrackingEventDetails(float64(1+rand.IntN(20_000))/100))
		},
	}
	for {
		var name string
		var callers, n int
		if _, err := fmt.Scanln(&name, &callers, &n); err != nil {
			check(p.ShutdownWithContext(ctx))
			return
		}
		var all sync.WaitGroup
		for range callers {
			all.Go(func() {
				for range n {
					calls[name]()
				}
			})
		}
		all.Wait()
		check(p.Flush(ctx))
		fmt.Println("done")
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
