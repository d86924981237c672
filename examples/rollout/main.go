// Rollout is a service with two changes, each behind a flag that is on for everyone. Both roll
// themselves out. One ships. The other is slower at p95, and is reverted at its first step.
// From the repository's root:
//
//	go run ./examples/rollout
//
// With CLIPSMT_REDIS_URL set to an empty Redis, clipsmt watch and clipsmt dashboard can follow it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/adapters/flagd"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func main() {
	server.RunIfPlugin() // this binary is its own plugin
	if err := run(context.Background(), "examples/rollout", os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string, out io.Writer) (err error) {
	specs, err := experiment.Load(filepath.Join(dir, "experiments.yaml"))
	if err != nil {
		return err
	}
	// With no $CLIPSMT_REDIS_URL, an embedded Redis is used. An app should heed the warning about that, but this need not.
	errorsOnly := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	p, err := flagd.FromFile(filepath.Join(dir, "flags.json"), provider.Options{Experiments: specs, Logger: errorsOnly})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, openfeature.ShutdownWithContext(context.Background())) }()
	ctx, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	if err := errors.Join(openfeature.SetProviderAndWait(p), p.Flush(ctx)); err != nil {
		return err
	}

	app := service{openfeature.NewDefaultClient(), rand.New(rand.NewPCG(1, 1))}
	// Nothing here ramps, ships or reverts. It only sends users, and prints what the runs do.
	told := map[string]string{}
	for users, running := 0, true; running; time.Sleep(100 * time.Millisecond) {
		for range 50 {
			users++
			app.visit(ctx, fmt.Sprint("user-", users))
		}
		// An app need not flush. This keeps simulated users from outrunning the embedded Redis on a busy machine.
		if err := p.Flush(ctx); err != nil {
			return err
		}
		running = false
		for _, spec := range specs {
			r, err := p.Report(ctx, spec.Flag)
			if err != nil {
				return err
			}
			if now := standing(r); now != told[r.Flag] {
				told[r.Flag] = now
				fmt.Fprintf(out, "%s: %s\n", r.Flag, now)
				if r.State == experiment.Stopped {
					fmt.Fprintf(out, "  %s\n", r.Decision.Reason)
				}
			}
			running = running || r.State != experiment.Stopped
		}
	}
	return nil
}

func standing(r report.Report) string {
	if r.State == experiment.Stopped {
		return fmt.Sprintf("%s at %.0f%%, and everyone now gets %s", r.Decision.Action, 100*r.Ramp.Share, r.Serve)
	}
	return fmt.Sprintf("%.0f%% of users take part", 100*r.Ramp.Share)
}
