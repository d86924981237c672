// Checkout turns a 50% flagd rollout into an experiment, sends simulated
// shoppers through it, and prints the decision. Run it from the repository's root.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/flagd"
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
	// With no $CLIPSMT_REDIS_URL, an embedded Redis is used. An app should heed the warning about that, but this need not.
	errorsOnly := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	p, err := flagd.FromFile("examples/checkout/flags.json", provider.Options{Experiments: specs, Logger: errorsOnly})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, openfeature.ShutdownWithContext(ctx)) }()
	// An app would serve at once. This waits until the experiments are known, which is slow on a busy machine.
	starting, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	if err := errors.Join(openfeature.SetProviderAndWait(p), p.Flush(starting)); err != nil {
		return err
	}

	client := openfeature.NewDefaultClient()
	var shoppers sync.WaitGroup
	for range 50 {
		shoppers.Go(func() {
			for range 320 {
				shop(ctx, client)
				time.Sleep(20 * time.Millisecond) // the allocation takes a second or two to move
			}
		})
	}
	shoppers.Wait()
	if err := p.Flush(ctx); err != nil {
		return err
	}

	time.Sleep(2 * time.Duration(specs[0].Metrics[0].Window)) // a decision rests on closed windows
	r, err := p.Report(ctx, "new-checkout")
	if err != nil {
		return err
	}
	_, err = fmt.Printf("Decision: %s. %s\nWhy: %s\n", r.Label(), r.Decision.Summary, r.Decision.Reason)
	return err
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
