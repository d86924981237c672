package provider_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// stateful is an existing provider with every optional part but the context-aware ones.
type stateful struct {
	openfeature.FeatureProvider
	inits, shutdowns, tracks, hooked atomic.Int32
	initErr                          error
	events                           chan openfeature.Event
	stuck                            chan struct{}
}

func newStateful() *stateful {
	return &stateful{FeatureProvider: app.Flags(flag, true), events: make(chan openfeature.Event)}
}

func (s *stateful) Init(openfeature.EvaluationContext) error { s.inits.Add(1); return s.initErr }
func (s *stateful) EventChannel() <-chan openfeature.Event   { return s.events }
func (s *stateful) Hooks() []openfeature.Hook {
	return []openfeature.Hook{countingHook{calls: &s.hooked}}
}

func (s *stateful) Shutdown() {
	if s.shutdowns.Add(1); s.stuck != nil {
		<-s.stuck
	}
}

func (s *stateful) Track(context.Context, string, openfeature.EvaluationContext, openfeature.TrackingEventDetails) {
	s.tracks.Add(1)
}

type countingHook struct {
	openfeature.UnimplementedHook
	calls *atomic.Int32
}

func (h countingHook) Finally(context.Context, openfeature.HookContext, openfeature.InterfaceEvaluationDetails, openfeature.HookHints) {
	h.calls.Add(1)
}

type contextAware struct{ *stateful }

type marker struct{}

func (c contextAware) InitWithContext(ctx context.Context, _ openfeature.EvaluationContext) error {
	return fmt.Errorf("init saw %v", ctx.Value(marker{}))
}

func (c contextAware) ShutdownWithContext(ctx context.Context) error {
	return fmt.Errorf("shutdown saw %v", ctx.Value(marker{}))
}

func wrap(t *testing.T, existing openfeature.FeatureProvider, options provider.Options) *provider.Provider {
	t.Helper()
	options.RedisURL, options.Experiments = testenv.Redis(t), []experiment.Spec{app.Spec(flag)}
	p, err := provider.New(existing, options)
	testenv.OK(t, err)
	t.Cleanup(p.Shutdown)
	return p
}

func TestEveryOptionalPartIsForwarded(t *testing.T) {
	existing := newStateful()
	a := app.Start(t, existing, provider.Options{Experiments: []experiment.Spec{app.Spec(flag)}})
	testenv.OK(t, a.API.SetProviderAndWait(t.Context(), a.Provider, openfeature.WithDomain("second")))
	changes := make(chan string, 1)
	handler := func(d openfeature.EventDetails) { changes <- d.FlagChanges[0] }
	a.API.AddHandler(openfeature.ProviderConfigChange, &handler)
	existing.events <- openfeature.Event{EventType: openfeature.ProviderConfigChange, ProviderEventDetails: openfeature.ProviderEventDetails{FlagChanges: []string{flag}}}
	equal(t, "changed flag", <-changes, flag)
	a.Evaluate(flag, "u")
	a.Track("purchase", "u", 1)
	a.Track("unrelated", "u", 1)
	testenv.OK(t, a.Shutdown())
	equal(t, "metadata", a.Provider.Metadata(), existing.Metadata())
	equal(t, "inits, hooks, tracks and shutdowns",
		[4]int32{existing.inits.Load(), existing.hooked.Load(), existing.tracks.Load(), existing.shutdowns.Load()}, [4]int32{1, 1, 2, 1})
}

func TestContextsAndErrorsOfTheExistingProviderPassThrough(t *testing.T) {
	p := wrap(t, contextAware{newStateful()}, provider.Options{})
	ctx := context.WithValue(t.Context(), marker{}, "it")
	equal(t, "init", fmt.Sprint(p.InitWithContext(ctx, app.User(""))), "init saw it")
	equal(t, "shutdown", fmt.Sprint(p.ShutdownWithContext(ctx)), "clipsmt: shutdown saw it")
}

func TestEventsAreDrainedWhenNobodyReads(t *testing.T) {
	existing := newStateful()
	p := wrap(t, existing, provider.Options{})
	testenv.OK(t, p.Init(app.User("")))
	for i := range 3000 {
		existing.events <- openfeature.Event{ProviderName: fmt.Sprint(i)}
	}
	p.Shutdown()
	var last openfeature.Event
	for len(p.EventChannel()) > 0 {
		last = <-p.EventChannel()
	}
	equal(t, "latest event", last.ProviderName, "2999")
}

func TestInitAndShutdownInAnyOrder(t *testing.T) {
	existing := newStateful()
	p := wrap(t, existing, provider.Options{Timeout: time.Minute})
	evaluate := func() string {
		p.Track(t.Context(), "purchase", app.User("u"), openfeature.TrackingEventDetails{})
		return string(p.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{"targetingKey": "u"}).Reason)
	}
	for range 2 {
		equal(t, "reason while not running", evaluate(), "STATIC")
		equal(t, "Flush fails while not running", p.Flush(t.Context()) != nil, true)
		p.Shutdown()
		testenv.OK(t, p.Init(app.User("")))
		testenv.OK(t, p.Flush(t.Context()))
		equal(t, "reason while running", evaluate(), "SPLIT")
		p.Shutdown()
	}
	// What this leaves behind, TestMain's leak check finds.
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() { _ = p.Init(app.User("")) })
		all.Go(p.Shutdown)
		all.Go(func() { evaluate() })
	}
	all.Wait()
}

func TestAStuckExistingProviderCannotHoldShutdown(t *testing.T) {
	existing := newStateful()
	existing.stuck = make(chan struct{})
	defer close(existing.stuck)
	p := wrap(t, existing, provider.Options{ShutdownTimeout: 50 * time.Millisecond})
	testenv.OK(t, p.Init(app.User("")))
	equal(t, "timed out", errors.Is(p.ShutdownWithContext(t.Context()), context.DeadlineExceeded), true)
}

func TestTheEmbeddedRedisSaysOnceThatDataEnds(t *testing.T) {
	t.Setenv("CLIPSMT_REDIS_URL", "")
	var log app.Log
	p, err := provider.New(app.Flags(flag, true), provider.Options{Experiments: []experiment.Spec{app.Spec(flag)}, Logger: log.Logger()})
	testenv.OK(t, err)
	defer p.Shutdown()
	testenv.OK(t, p.Init(app.User("")))
	testenv.OK(t, p.Flush(t.Context()))
	p.BooleanEvaluation(t.Context(), flag, false, openfeature.FlattenedContext{"targetingKey": "u"})
	testenv.OK(t, p.Flush(t.Context()))
	r, err := p.Report(t.Context(), flag)
	testenv.OK(t, err)
	equal(t, "units", r.Units.Total(), 1)
	equal(t, "warnings", strings.Count(log.String(), "ALL DATA ENDS"), 1)
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, options := range map[string]provider.Options{
		"set PluginPath":  {PluginPath: "no-such-plugin"},
		"must begin with": {RedisURL: "localhost:6379"},
		"64 hex digits":   {PluginSHA256: "abc"},
		"Timeout":         {Timeout: -1},
		"CacheSize":       {CacheSize: -1},
		"metrics":         {Experiments: []experiment.Spec{{Flag: flag}}},
		"two experiments": {Experiments: []experiment.Spec{app.Spec(flag), app.Spec(flag)}},
	} {
		if _, err := provider.New(openfeature.NoopProvider{}, options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one that mentions %q", err, want)
		}
	}
}

func TestAnAppLinksNoRedisClient(t *testing.T) {
	out, err := exec.Command(testenv.Need(t, "go"), "list", "-deps", ".").Output()
	testenv.OK(t, err)
	equal(t, "lists the plugin's host", strings.Contains(string(out), "hashicorp/go-plugin"), true)
	for _, unwanted := range []string{"redis", "gopher-lua", "cobra", "gonum"} {
		equal(t, "links "+unwanted, strings.Contains(string(out), unwanted), false)
	}
}
