//go:build unix

package server

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/memprovider"
	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// These tests put a host and a plugin process of different releases together. The later
// one is this release with its specs rewritten on their way to the other: a description
// of "moon" becomes a key, and one of "bandit" becomes the design.

const (
	laterPlugin  = "later-plugin"
	forLaterHost = "plugin-of-a-later-host"
)

var design = regexp.MustCompile(`"description":"bandit",(.*)"design":"\w*"`)

func fromALaterRelease(spec []byte) []byte {
	spec = bytes.Replace(spec, []byte(`"description":"moon"`), []byte(`"moon":{}`), 1)
	return design.ReplaceAll(spec, []byte(`$1"design":"bandit"`))
}

func TestMain(m *testing.M) {
	if role := filepath.Base(os.Args[0]); role == laterPlugin || role == forLaterHost {
		e := newEngine(slog.New(slog.DiscardHandler), func(host context.Context) { context.AfterFunc(host, func() { os.Exit(0) }) })
		goplugin.Serve(&goplugin.ServeConfig{
			HandshakeConfig: wire.Handshake, Plugins: wire.Plugins(rewriter{e, role}),
			GRPCServer: goplugin.DefaultGRPCServer, Logger: hclog.NewNullLogger(),
		})
		return
	}
	RunIfPlugin()
	m.Run()
}

type rewriter struct {
	*engine
	role string
}

func (r rewriter) Watch(config *wire.Config, stream grpc.ServerStreamingServer[wire.Update]) error {
	if r.role == laterPlugin {
		return r.engine.Watch(config, laterUpdates{stream})
	}
	for _, spec := range config.GetSpecs() {
		config.StrictSpecs = append(config.StrictSpecs, fromALaterRelease(spec))
	}
	config.Specs = nil
	return r.engine.Watch(config, stream)
}

type laterUpdates struct {
	grpc.ServerStreamingServer[wire.Update]
}

func (s laterUpdates) Send(update *wire.Update) error {
	for _, run := range update.GetCatalog().GetRuns() {
		run.Json = fromALaterRelease(run.GetJson())
	}
	return s.ServerStreamingServer.Send(update)
}

// startApp starts an app whose flags "later" and "ordinary" are on for everyone, and whose "price" is 12.
func startApp(t *testing.T, role, url string, specs ...experiment.Spec) *app.App {
	self, err := os.Executable()
	testenv.OK(t, err)
	path := filepath.Join(t.TempDir(), role)
	testenv.OK(t, os.Symlink(self, path))
	on := memprovider.InMemoryFlag{State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}}
	price := memprovider.InMemoryFlag{State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": int64(12)}}
	flags := memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{"later": on, "ordinary": on, "price": price})
	return app.Start(t, flags, provider.Options{RedisURL: url, PluginPath: path, Experiments: specs})
}

func described(description string) experiment.Spec {
	spec := app.Spec("later")
	spec.Description = description
	return spec
}

// refuses waits until both the provider's Err and its log name the key, and say to upgrade.
func refuses(t *testing.T, a *app.App, key string) {
	t.Helper()
	testenv.Eventually(t, "the app refuses "+key, func() bool {
		return !slices.ContainsFunc([]string{"later", "newer format", key, "upgrade"}, func(word string) bool {
			return !strings.Contains(fmt.Sprint(a.Provider.Err()), word) || !strings.Contains(a.Log(), word)
		})
	})
}

// serves checks that a unit gets an answer, which is its variant and its reason.
func serves(t *testing.T, a *app.App, id, want string) {
	t.Helper()
	testenv.Eventually(t, id+" gets "+want, func() bool {
		d := a.Evaluate("later", id)
		return fmt.Sprint(d.Variant, " ", d.Reason) == want
	})
}

func stillRunsTheOther(t *testing.T, a *app.App) {
	t.Helper()
	if d := a.Evaluate("ordinary", "u"); d.Reason != openfeature.SplitReason || a.Report("ordinary").Units.Total() != 1 {
		t.Errorf("the other experiment gives %+v, and has %+v", d, a.Report("ordinary").Units)
	}
}

func create(t *testing.T, st *store.Store, specs ...experiment.Spec) {
	for _, spec := range specs {
		_, err := st.Create(t.Context(), spec)
		testenv.OK(t, err)
	}
}

func TestAHostRefusesARunThatItsLaterPluginObeys(t *testing.T) {
	for _, key := range []string{"moon", "bandit"} {
		t.Run(key, func(t *testing.T) {
			url := testenv.RealRedis(t).URL
			create(t, app.Store(t, url), described(key), app.Spec("ordinary"))
			a, cautious := startApp(t, laterPlugin, url), described(key)
			refuses(t, a, key)
			serves(t, a, "u", "on STATIC")
			stillRunsTheOther(t, a)

			cautious.WhenUnknown = experiment.ServeControl
			b := startApp(t, laterPlugin, url, cautious)
			refuses(t, b, key)
			serves(t, b, "u", "control STATIC")
			if units := a.Report("later").Units.Total(); units != 0 {
				t.Errorf("%d units enrolled in the refused run", units)
			}
		})
	}
}

func TestAHostEnrolsNobodyOnceItsRunGainsAKeyButStillObeysAStop(t *testing.T) {
	url := testenv.RealRedis(t).URL
	st := app.Store(t, url)
	create(t, st, described(""), app.Spec("ordinary"))
	a := startApp(t, laterPlugin, url)
	a.Flush()
	arm := a.Evaluate("later", "early").Variant
	describe := func(description string) {
		_, err := st.Update(t.Context(), described(description))
		testenv.OK(t, err)
	}

	describe("moon")
	refuses(t, a, "moon")
	serves(t, a, "early", arm+" SPLIT")
	serves(t, a, "late", "control STATIC")
	a.Track("purchase", "early", 1)
	if r := a.Report("later"); r.Units.Total() != 1 || r.Health.Events != 1 {
		t.Errorf("the refused run has %+v and %d events, want one unit with its event", r.Units, r.Health.Events)
	}
	stillRunsTheOther(t, a)

	describe("")
	testenv.Eventually(t, "units enrol again without the key", func() bool {
		return a.Provider.Err() == nil && a.Evaluate("later", "late").Reason == openfeature.SplitReason
	})

	describe("moon")
	for _, serve := range []experiment.Serve{experiment.ServeControl, experiment.ServeTreatment} {
		_, err := st.Stop(t.Context(), "later", serve)
		testenv.OK(t, err)
		serves(t, a, "early", string(serve)+" STATIC")
	}
}

func TestAPluginDoesNotCreateASpecOfItsLaterHost(t *testing.T) {
	for _, key := range []string{"moon", "bandit"} {
		t.Run(key, func(t *testing.T) {
			url := testenv.RealRedis(t).URL
			a := startApp(t, forLaterHost, url, described(key), app.Spec("ordinary"))
			refuses(t, a, key)
			serves(t, a, "u", "on STATIC")
			stillRunsTheOther(t, a)
			if flags, err := app.Store(t, url).Flags(t.Context()); err != nil || !slices.Equal(flags, []string{"ordinary"}) {
				t.Errorf("Redis has %q, %v", flags, err)
			}
		})
	}
}

func TestAPluginRefusesAStoredSpecOfALaterRelease(t *testing.T) {
	for _, key := range []string{"moon", "bandit"} {
		t.Run(key, func(t *testing.T) {
			url, spec := testenv.RealRedis(t).URL, described(key)
			spec.Assignment = experiment.Local // readers of format 1 ignore unknown keys
			create(t, app.Store(t, url), spec, app.Spec("ordinary"))
			raw := testenv.RedisClient(t, url)
			stored, err := raw.HGet(t.Context(), "clipsmt:{later}:1:run", "spec2").Bytes()
			testenv.OK(t, err)
			testenv.OK(t, raw.HSet(t.Context(), "clipsmt:{later}:1:run", "spec2", fromALaterRelease(stored)).Err())
			a := startApp(t, "plugin", url)
			refuses(t, a, key)
			serves(t, a, "u", "on STATIC")
			stillRunsTheOther(t, a)
		})
	}
}

func TestAPluginThatRefusesARunStillPassesOnItsStop(t *testing.T) {
	for name, restart := range map[string]bool{"the same run": false, "a later run": true} {
		t.Run(name, func(t *testing.T) {
			url, spec := testenv.RealRedis(t).URL, described("moon")
			spec.Assignment = experiment.Local
			st, raw := app.Store(t, url), testenv.RedisClient(t, url)
			create(t, st, spec)
			a := startApp(t, "plugin", url)
			a.Flush()

			key := "clipsmt:{later}:1:run"
			stored, err := raw.HGet(t.Context(), key, "spec2").Bytes()
			testenv.OK(t, err)
			if restart {
				key = "clipsmt:{later}:2:run"
				testenv.Do(t, raw, "COPY", "clipsmt:{later}:1:run", key)
				testenv.Do(t, raw, "HSET", key, "number", "2", "salt", "another")
			}
			testenv.Do(t, raw, "HSET", key, "spec2", string(fromALaterRelease(stored)))
			testenv.Do(t, raw, "HSET", "clipsmt:{later}:meta", "run", raw.HGet(t.Context(), key, "number").Val())
			testenv.Do(t, raw, "SET", "clipsmt:revision", "changed")
			refuses(t, a, "moon")

			testenv.Do(t, raw, "HSET", key, "state", "stopped", "serve", "control")
			for i := range 30 {
				serves(t, a, fmt.Sprint("u", i), "control STATIC")
			}
		})
	}
}

func TestADropReachesAHostWhoseRunHasGainedAKey(t *testing.T) {
	for _, role := range []string{laterPlugin, "plugin"} {
		t.Run(role, func(t *testing.T) {
			url, spec := testenv.RealRedis(t).URL, app.PriceSpec("price")
			spec.NamedOverrides = map[string]string{"qa": "p13"}
			st, raw := app.Store(t, url), testenv.RedisClient(t, url)
			create(t, st, spec)
			a := startApp(t, role, url)
			if a.Flush(); a.Price("price", "qa").Value != 13 {
				t.Fatal("the override does not hold")
			}

			// One command makes both changes, so that no reader finds the drop without the key.
			const key = "clipsmt:{price}:1:run"
			stored := strings.Replace(raw.HGet(t.Context(), key, "spec2").Val(), "{", `{"description":"moon",`, 1)
			if role != laterPlugin {
				stored = string(fromALaterRelease([]byte(stored)))
			}
			testenv.Do(t, raw, "HSET", key, "spec2", stored, "drops", `[{"treatment":"p13"}]`, "dropped", "8")
			testenv.Do(t, raw, "SET", "clipsmt:revision", "changed")
			testenv.Eventually(t, "the host refuses the run, and obeys its drop", func() bool {
				return strings.Contains(fmt.Sprint(a.Provider.Err()), "moon") && a.Price("price", "qa").Value == 10
			})
		})
	}
}

func TestAPluginKeepsNoTraceOfASpecThatItWouldMisread(t *testing.T) {
	served := func(description string) *wire.Run {
		data := fmt.Appendf(nil, `{"spec":{"flag":%q,"description":%[1]q},"salt":"s","state":"running"}`, description)
		return &wire.Run{Json: fromALaterRelease(data), Open: []*wire.OpenStage{{Allocation: 0.5}}}
	}
	c, _ := newCatalog(nil, &wire.Config{Served: []*wire.Run{served("moon"), served("known")}})
	if refused, known := c.served["moon"], c.served["known"]; refused.Run.Salt != "s" || refused.Open != nil || len(known.Open) != 1 {
		t.Errorf("the traces are %+v and %+v", refused.Trace, known.Trace)
	}
}
