// Package app is an application for tests: the real OpenFeature client, provider
// and plugin process. The test's TestMain must begin with server.RunIfPlugin().
package app

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/isolated"
	"github.com/open-feature/go-sdk/openfeature/memprovider"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/paths"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// An App has an OpenFeature API of its own, so many can run in one test.
type App struct {
	API      *openfeature.EvaluationAPI
	Client   *openfeature.Client
	Provider *provider.Provider
	t        testing.TB
	log      *Log
	metrics  *sdkmetric.ManualReader
}

// Start wraps a provider and registers it, until the test ends. Unless options
// say otherwise, timeouts are long enough for any machine and logs are kept.
func Start(t testing.TB, existing openfeature.FeatureProvider, options provider.Options) *App {
	t.Helper()
	a := &App{API: isolated.NewAPI(), t: t, log: new(Log)}
	if options.Timeout == 0 {
		options.Timeout = time.Minute
	}
	if options.ShutdownTimeout == 0 {
		options.ShutdownTimeout = 20 * time.Second
	}
	if options.Logger == nil {
		options.Logger = a.log.Logger()
	}
	if options.MeterProvider == nil {
		a.metrics = sdkmetric.NewManualReader()
		options.MeterProvider = sdkmetric.NewMeterProvider(sdkmetric.WithReader(a.metrics))
	}
	if options.RedisURL == "" {
		options.RedisURL = testenv.Redis(t)
	}
	var err error
	a.Provider, err = provider.New(existing, options)
	testenv.OK(t, err)
	t.Cleanup(func() {
		_ = a.Shutdown() // a test that cares calls it itself
		if t.Failed() {
			t.Log("the provider's log:\n" + a.Log())
		}
	})
	testenv.OK(t, a.API.SetProviderAndWait(context.Background(), a.Provider))
	a.Client = a.API.NewClient()
	return a
}

// Shutdown shuts OpenFeature down.
func (a *App) Shutdown() error { return a.API.Shutdown(context.Background()) }

// Log returns what the provider has logged.
func (a *App) Log() string { return a.log.String() }

// AnsweredLocally counts the evaluations that took that path, for an app with no MeterProvider of its own.
func (a *App) AnsweredLocally() int64 {
	a.t.Helper()
	n, err := paths.Count(context.Background(), a.metrics, "local")
	testenv.OK(a.t, err)
	return n
}

// Track tracks an event for the unit with this id.
func (a *App) Track(event, id string, value float64) {
	a.Client.Track(context.Background(), event, User(id), openfeature.NewTrackingEventDetails(value))
}

// Evaluate evaluates a boolean flag for the unit with this id. An error fails the test.
func (a *App) Evaluate(flag, id string) openfeature.BooleanEvaluationDetails {
	d, err := a.Client.BooleanValueDetails(context.Background(), flag, false, User(id))
	if err != nil {
		a.t.Errorf("evaluate %s for %s: %v", flag, id, err)
	}
	return d
}

// Price evaluates a flag of whole numbers for the unit with this id. An error fails the test.
func (a *App) Price(flag, id string) openfeature.IntEvaluationDetails {
	d, err := a.Client.IntValueDetails(context.Background(), flag, 0, User(id))
	if err != nil {
		a.t.Errorf("evaluate %s for %s: %v", flag, id, err)
	}
	return d
}

// Visit evaluates a boolean flag for the units from u<from> up to u<to>. Each then has each event with
// the chance that is given for its arm, control's first. A unit's luck is the same in every test.
func (a *App) Visit(flag string, from, to int, chances map[string][2]float64) {
	for i := from; i < to; i++ {
		id, arm := fmt.Sprint("u", i), experiment.Control
		if a.Evaluate(flag, id).Value {
			arm = experiment.Treatment
		}
		for event, chance := range chances {
			if experiment.Identify(event, id).Draw < chance[arm] {
				a.Track(event, id, 0)
			}
		}
	}
}

// Flush flushes, or fails the test.
func (a *App) Flush() {
	a.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	testenv.OK(a.t, a.Provider.Flush(ctx))
}

// Report flushes, and returns a flag's report.
func (a *App) Report(flag string) report.Report {
	a.t.Helper()
	a.Flush()
	r, err := a.Provider.Report(context.Background(), flag)
	testenv.OK(a.t, err)
	return r
}

// Store opens a store until the test ends, for looking behind an app's back.
func Store(t testing.TB, url string) *store.Store {
	t.Helper()
	st, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = st.Close() })
	return st
}

// User returns a context with only a targeting key.
func User(id string) openfeature.EvaluationContext { return openfeature.NewEvaluationContext(id, nil) }

// Flags returns an in-memory provider with one flag, which gives everyone value.
func Flags[T any](flag string, value T) *memprovider.InMemoryProvider {
	return memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		flag: {Key: flag, State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": value}},
	})
}

// Spec returns an experiment on a boolean flag, with a metric of each kind on
// the event "purchase": conversion, orders (at most 50) and revenue (-100 to 500).
func Spec(flag string) experiment.Spec {
	return experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true),
		Metrics: []experiment.Metric{
			{Name: "conversion", Event: "purchase", Kind: experiment.Binary},
			{Name: "orders", Event: "purchase", Kind: experiment.Count, Max: 50},
			{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Min: -100, Max: 500},
		},
	}
}

// LocalSpec is [Spec] with local assignment.
func LocalSpec(flag string) experiment.Spec {
	spec := Spec(flag)
	spec.Assignment = experiment.Local
	return spec
}

// PriceSpec is [Spec] on a flag of whole numbers. Control is 10, and the
// treatments are p11, p12, p13 and p14, so an arm's value is 10 plus its number.
func PriceSpec(flag string) experiment.Spec {
	spec := Spec(flag)
	spec.Control, spec.Treatment, spec.Treatments = experiment.Int(10), experiment.Value{}, map[string]experiment.Value{}
	for price := int64(11); price <= 14; price++ {
		spec.Treatments[fmt.Sprint("p", price)] = experiment.Int(price)
	}
	return spec
}

// Prices returns an in-memory provider whose flag puts everyone in the audience of [PriceSpec].
func Prices(flag string) *memprovider.InMemoryProvider { return Flags(flag, int64(12)) }

// A Log is a buffer that is safe for concurrent use.
type Log struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

// Logger returns a logger that writes here.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.buf.String()
}
