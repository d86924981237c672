package flagd

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/multi"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "flags.json")
	testenv.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestEventsCountWhileTheVendorIsStaleOnlyIfClipsmtIsOutermost(t *testing.T) {
	for _, outermost := range []bool{true, false} {
		t.Run(fmt.Sprint("outermost=", outermost), func(t *testing.T) {
			path := saved(t, `{"flags": {"f": {"state": "ENABLED", "variants": {"on": true}, "defaultVariant": "on"}}}`)
			vendor, err := flagdfile.Open(path, slog.New(slog.DiscardHandler))
			testenv.OK(t, err)
			var log app.Log
			var experiments *provider.Provider
			inClipsmt := func(existing openfeature.FeatureProvider) openfeature.FeatureProvider {
				options := platformtest.Options(t, app.Spec("f"))
				options.RedisURL, options.Logger = testenv.Redis(t), log.Logger()
				experiments, err = provider.New(existing, options)
				testenv.OK(t, err)
				return experiments
			}
			inMulti := func(existing openfeature.FeatureProvider) openfeature.FeatureProvider {
				both, err := multi.NewProvider(multi.StrategyFirstMatch, multi.WithProvider("old", app.Flags("other", true)), multi.WithProvider("new", existing))
				testenv.OK(t, err)
				return both
			}
			outer, inner, events := inClipsmt, inMulti, int64(1)
			if !outermost {
				outer, inner, events = inMulti, inClipsmt, 0
			}
			c, ctx, user := platformtest.Register(t, outer(inner(vendor))), t.Context(), app.User("u")
			testenv.OK(t, experiments.Flush(ctx))

			testenv.OK(t, os.Remove(path))
			testenv.Eventually(t, "the vendor is stale", func() bool { return c.State() == openfeature.StaleState })
			c.Boolean(ctx, "f", false, user)
			c.Track(ctx, "purchase", user, openfeature.NewTrackingEventDetails(1))
			testenv.OK(t, experiments.Flush(ctx))
			r, err := experiments.Report(ctx, "f")
			testenv.OK(t, err)
			if r.Units.Total() != 1 || r.Health.Events != events {
				t.Errorf("units %+v, events %d, and the log: %s", r.Units, r.Health.Events, &log)
			}
			// A multi-provider writes into what it is given, so that must not be the map that units share.
			if d := experiments.BooleanEvaluation(ctx, "f", false, openfeature.FlattenedContext{"targetingKey": "u"}); !outermost && len(d.FlagMetadata) != 2 {
				t.Errorf("the multi-provider has changed the run's metadata to %v", d.FlagMetadata)
			}
		})
	}
}
