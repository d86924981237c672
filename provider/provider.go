package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
	"github.com/clipsmt/clipsmt/report"
)

// ErrNoExperiment is what Report returns for a flag that has none.
var ErrNoExperiment = plugin.ErrNoExperiment

// A LossError counts writes that will never reach Redis. Flush, Sync and ShutdownWithContext return it.
type LossError = plugin.LossError

var errNotRunning = errors.New("the provider is not running; register it with openfeature.SetProviderAndWait first")

// A Provider is an OpenFeature provider. It is safe for concurrent use.
type Provider struct {
	existing openfeature.FeatureProvider
	tracker  openfeature.Tracker // nil if existing is not one
	hasKinds bool
	options  Options
	config   plugin.Config
	// cautious has the specs that serve control while their state is unknown.
	cautious []experiment.Spec
	events   chan openfeature.Event

	// host is nil before Init and after Shutdown.
	host atomic.Pointer[host]
	// initializing makes a second Init wait for the first. Shutdown does not take it.
	initializing sync.Mutex
	// changing is locked while a host starts or stops, which takes a bounded time.
	changing sync.Mutex
	shutDown bool
}

var (
	_ openfeature.FeatureProvider          = (*Provider)(nil)
	_ openfeature.ContextAwareStateHandler = (*Provider)(nil)
	_ openfeature.EventHandler             = (*Provider)(nil)
	_ openfeature.Tracker                  = (*Provider)(nil)
)

// New wraps an existing provider, which must not also be registered itself. It
// checks the options but starts nothing: OpenFeature does that, through Init.
func New(existing openfeature.FeatureProvider, options Options) (*Provider, error) {
	if existing == nil {
		return nil, errors.New("clipsmt: the provider to wrap is nil")
	}
	if options.CacheSize < 0 || options.ShutdownTimeout < 0 {
		return nil, errors.New("clipsmt: neither CacheSize nor ShutdownTimeout may be negative")
	}
	options.CacheSize = cmp.Or(options.CacheSize, 250_000)
	options.ShutdownTimeout = cmp.Or(options.ShutdownTimeout, 3*time.Second)
	config, err := plugin.Config{
		Path: options.PluginPath, SHA256: options.PluginSHA256, RedisURL: cmp.Or(options.RedisURL, os.Getenv("CLIPSMT_REDIS_URL")),
		Experiments: options.Experiments, Timeout: options.Timeout, QueueLimit: options.QueueLimit, SpoolDir: options.SpoolDir, Logger: options.Logger,
	}.Resolve()
	if err != nil {
		return nil, fmt.Errorf("clipsmt: %w", err)
	}
	for _, spec := range options.Experiments {
		for _, doubt := range spec.Doubts() {
			level := slog.LevelWarn
			if doubt.Code == "no_window" {
				level = slog.LevelInfo // this is only advice, which the report repeats
			}
			config.Logger.Log(context.Background(), level, "clipsmt: a spec is doubtful", "flag", spec.Flag, "code", doubt.Code, "doubt", doubt.String())
		}
	}
	p := &Provider{existing: existing, options: options, config: config, events: make(chan openfeature.Event, eventBuffer)}
	if p.cautious, err = cautiousSpecs(options.Experiments); err != nil {
		return nil, fmt.Errorf("clipsmt: %w", err)
	}
	p.tracker, _ = existing.(openfeature.Tracker)
	p.hasKinds = subject.HasKinds(existing)
	return p, nil
}

// Metadata returns the existing provider's, so that telemetry keeps its names.
func (p *Provider) Metadata() openfeature.Metadata { return p.existing.Metadata() }

// Hooks returns the existing provider's.
func (p *Provider) Hooks() []openfeature.Hook { return p.existing.Hooks() }

// Flush returns nil once all that was enrolled and tracked so far is in Redis,
// and the published reports are current. During an outage, or while Redis has lost
// a run, it waits until ctx ends. If writes were dropped or discarded since the last
// Flush, it returns a [LossError].
func (p *Provider) Flush(ctx context.Context) error {
	return p.call(func(h *host) error { return h.flush(ctx) })
}

// Sync calls track, and returns nil once the events that it tracked are in
// Redis. Unlike Flush it publishes no report, waits for no other experiment that is
// in trouble, and lets concurrent callers each learn of their own losses.
// So it suits a handler that must acknowledge events.
// After an error the events may still arrive: retry with an [EventIDKey].
func (p *Provider) Sync(ctx context.Context, track func()) error {
	return p.call(func(h *host) error { return h.client.Sync(ctx, track) })
}

// Report returns the report of a flag's current run. Call Flush first to have
// it include this process's latest events.
func (p *Provider) Report(ctx context.Context, flag string) (r report.Report, err error) {
	err = p.call(func(h *host) error {
		r, err = h.client.Report(ctx, flag)
		return err
	})
	return r, err
}

// Err says what impairs experiments at this moment, such as Redis being down,
// or returns nil. Flags are served regardless.
func (p *Provider) Err() error {
	return p.call(func(h *host) error { return h.client.Err() })
}

func (p *Provider) call(f func(*host) error) error {
	err := errNotRunning
	if h := p.host.Load(); h != nil {
		err = f(h)
	}
	if err != nil {
		return fmt.Errorf("clipsmt: %w", err)
	}
	return nil
}
