// Launchdarkly runs an experiment on one rule of a LaunchDarkly flag, with
// simulated users. The flag comes from a file, so it needs no account and sends
// nothing to LaunchDarkly. Run it from the repository's root.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/launchdarkly/go-server-sdk/v7/ldcomponents"
	"github.com/launchdarkly/go-server-sdk/v7/ldfiledata"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/launchdarkly"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
)

func main() {
	server.RunIfPlugin() // this binary is its own plugin
	if err := run(context.Background(), "examples/launchdarkly", os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string, out io.Writer) (err error) {
	specs, err := experiment.Load(filepath.Join(dir, "experiment.yaml"))
	if err != nil {
		return err
	}
	// With an account, this is ld.MakeClient(sdkKey, 5*time.Second).
	ldClient, err := ld.MakeCustomClient("no-key", ld.Config{
		DataSource: ldfiledata.DataSource().FilePaths(filepath.Join(dir, "flags.json")),
		Events:     ldcomponents.NoEvents(), DiagnosticOptOut: true,
	}, 5*time.Second)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, openfeature.ShutdownWithContext(ctx), ldClient.Close()) }()
	p, err := launchdarkly.New(ldClient, provider.Options{Experiments: specs}) // Redis: $CLIPSMT_REDIS_URL, or embedded
	if err != nil {
		return err
	}
	// An app would serve at once. This waits until the experiments are known, which is slow on a busy machine.
	starting, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	if err := errors.Join(openfeature.SetProviderAndWait(p), p.Flush(starting)); err != nil {
		return err
	}

	client := openfeature.NewDefaultClient()
	for _, plan := range []string{"staff", "paid", "free"} {
		const users = 2000
		var dialogs, enrolled int
		for i := range users {
			user := openfeature.NewEvaluationContext(fmt.Sprint(plan, "-", i), map[string]any{"plan": plan})
			prompt, err := client.StringValueDetails(ctx, "upgrade-prompt", "banner", user)
			if err != nil {
				return err
			}
			chance := 0.05
			if prompt.Value == "dialog" {
				dialogs++
				chance = 0.2
			}
			if prompt.Reason == openfeature.SplitReason {
				enrolled++
			}
			if plan == "free" && rand.Float64() < chance {
				client.Track(ctx, "upgrade", user, openfeature.NewTrackingEventDetails(0))
			}
		}
		fmt.Fprintf(out, "%s: %d users, %d saw the dialog, %d enrolled\n", plan, users, dialogs, enrolled)
	}

	if err := p.Flush(ctx); err != nil {
		return err
	}
	time.Sleep(2 * time.Duration(specs[0].Metrics[0].Window)) // a decision rests on closed windows
	r, err := p.Report(ctx, "upgrade-prompt")
	if err != nil {
		return err
	}
	fmt.Fprintln(out)
	return r.WriteText(out)
}
