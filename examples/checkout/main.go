// Checkout turns a 50% flagd rollout into an experiment, sends simulated
// shoppers through it, and prints the report. Run it from the repository's root.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func main() {
	server.RunIfPlugin() // this binary is its own plugin
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	specs, err := experiment.Load("examples/checkout/experiment.yaml")
	if err != nil {
		return err
	}
	existing, err := flagd.NewProvider(flagd.WithFileResolver(), flagd.WithOfflineFilePath("examples/checkout/flags.json"))
	if err != nil {
		return err
	}
	p, err := provider.New(existing, provider.Options{Experiments: specs}) // Redis: $CLIPSMT_REDIS_URL, or embedded
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, openfeature.ShutdownWithContext(ctx)) }()
	if err := errors.Join(openfeature.SetProviderAndWait(p), p.Err()); err != nil {
		return err
	}

	client := openfeature.NewDefaultClient()
	for shoppers := 2000; shoppers <= 16000; shoppers += 2000 {
		var wave sync.WaitGroup
		for range 50 {
			wave.Go(func() {
				for range 40 {
					shop(ctx, client)
					time.Sleep(20 * time.Millisecond) // the allocation takes a second or two to move
				}
			})
		}
		wave.Wait()
		if err := p.Flush(ctx); err != nil {
			return err
		}
		r, err := p.Report(ctx, "new-checkout")
		if err != nil {
			return err
		}
		fmt.Printf("%6d shoppers, %5d enrolled: %.0f%% of new units get the treatment\n", shoppers, r.Units.Total(), 100*r.Allocation)
	}

	time.Sleep(2 * time.Duration(specs[0].Metrics[0].Window)) // a decision rests on closed windows
	r, err := p.Report(ctx, "new-checkout")
	if err != nil {
		return err
	}
	fmt.Println()
	return r.WriteText(os.Stdout)
}

// shop is the app: it uses only OpenFeature. The new checkout converts 15% of shoppers, the old 3%.
func shop(ctx context.Context, client *openfeature.Client) {
	user := openfeature.NewEvaluationContext(fmt.Sprint("shopper-", rand.Int64()), nil)
	chance := 0.03
	if client.Boolean(ctx, "new-checkout", false, user) {
		chance = 0.15
	}
	if rand.Float64() < chance {
		client.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(20+40*rand.ExpFloat64()))
	}
}
