package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/isolated"
	"github.com/open-feature/go-sdk/openfeature/memprovider"
	"github.com/redis/go-redis/v9"
	"go.opentelemetry.io/otel/metric"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/redisurl"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// plainFlag has no experiment.
const plainFlag = "clipsmt-bench-plain"

// A rig is a wrapped and a bare provider, with experiments of its own whose
// flags and events have names that nothing else uses.
type rig struct {
	ctx context.Context
	setup
	// flag is the first of flags.
	flag          string
	flags         []string
	wrapped, bare *openfeature.Client
	provider      *provider.Provider
	store         *store.Store
	redis         redis.UniversalClient
	units         atomic.Int64
	// undo is run in reverse by close.
	undo []func(context.Context) error
}

type setup struct {
	url        string
	assignment experiment.Assignment
	// experiments defaults to 1.
	experiments int
	meter       metric.MeterProvider
	pluginPath  string
	// metrics returns those of a flag's spec. The default is one conversion, whose event is named after the flag.
	metrics func(flag string) []experiment.Metric
	// edit, unless nil, changes each spec further.
	edit func(*experiment.Spec)
	// variants, unless nil, takes the place of each flag's only variant, which is "on" and true.
	variants map[string]any
}

func (s setup) spec(flag string) experiment.Spec {
	spec := experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true), Assignment: s.assignment,
		Metrics: []experiment.Metric{{Name: "conversion", Event: flag, Kind: experiment.Binary}},
	}
	if s.metrics != nil {
		spec.Metrics = s.metrics(flag)
	}
	if s.edit != nil {
		s.edit(&spec)
	}
	return spec
}

func (s setup) options() provider.Options {
	// A fallback would skip the very work that is being measured.
	return provider.Options{
		RedisURL: s.url, Timeout: 10 * time.Second, Logger: slog.New(slog.DiscardHandler), MeterProvider: s.meter, PluginPath: s.pluginPath,
	}
}

// newRig's result must be closed even after an error.
func newRig(ctx context.Context, s setup) (r *rig, err error) {
	r = &rig{ctx: ctx, setup: s}
	if r.store, err = store.Open(s.url); err != nil {
		return r, err
	}
	r.undo = append(r.undo, func(context.Context) error { return r.store.Close() })
	if r.redis, err = redisurl.NewClient(s.url); err != nil {
		return r, err
	}
	r.undo = append(r.undo, func(context.Context) error { return r.redis.Close() })
	if _, err := r.store.Revision(ctx); err != nil {
		return r, err
	}
	r.undo = append(r.undo, r.removeKeys)
	for range max(s.experiments, 1) {
		r.flags = append(r.flags, "clipsmt-bench-"+rand.Text()[:10])
		if r.flag = r.flags[0]; err == nil {
			_, err = r.store.Create(ctx, s.spec(r.flags[len(r.flags)-1]))
		}
	}
	if err != nil {
		return r, err
	}
	if r.provider, err = provider.New(r.inMemory(), s.options()); err != nil {
		return r, err
	}
	if r.bare, err = r.register(r.inMemory()); err != nil {
		return r, err
	}
	if r.wrapped, err = r.register(r.provider); err != nil {
		return r, err
	}
	return r, r.settle()
}

// withRig runs a measure on a rig of its own, and checks the rig afterwards.
func withRig(ctx context.Context, s setup, measure func(*rig) error) (err error) {
	r, err := newRig(ctx, s)
	defer func() { err = errors.Join(err, r.close()) }()
	if err == nil {
		err = measure(r)
	}
	if err == nil {
		err = r.check()
	}
	return err
}

func (r *rig) removeKeys(ctx context.Context) (failed error) {
	for _, flag := range r.flags {
		if err := r.store.Delete(ctx, flag); !errors.Is(err, store.ErrNotFound) {
			failed = errors.Join(failed, err)
		}
	}
	return errors.Join(failed, r.redis.Unlink(ctx, r.stickyKey()).Err())
}

func (r *rig) inMemory() openfeature.FeatureProvider {
	flags, variants := map[string]memprovider.InMemoryFlag{}, r.variants
	if variants == nil {
		variants = map[string]any{"on": true}
	}
	for _, flag := range append([]string{plainFlag}, r.flags...) {
		flags[flag] = memprovider.InMemoryFlag{State: memprovider.Enabled, DefaultVariant: "on", Variants: variants}
	}
	// The wrapper hides the in-memory provider's Track, which keeps every event for ever.
	return struct{ openfeature.FeatureProvider }{memprovider.NewInMemoryProvider(flags)}
}

func (r *rig) register(p openfeature.FeatureProvider) (*openfeature.Client, error) {
	api := isolated.NewAPI()
	r.undo = append(r.undo, api.Shutdown)
	err := api.SetProviderAndWait(r.ctx, p)
	return api.NewClient(), err
}

func (r *rig) close() (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.ctx), time.Minute)
	defer cancel()
	for i := len(r.undo) - 1; i >= 0; i-- {
		err = errors.Join(err, r.undo[i](ctx))
	}
	return err
}

// settle waits for the queue to empty, so that one side's work is not timed as the other's.
func (r *rig) settle() error {
	ctx, cancel := context.WithTimeout(r.ctx, 30*time.Second)
	defer cancel()
	return errors.Join(r.provider.Flush(ctx), r.ctx.Err())
}

// check confirms that every new unit took the path that was meant to be measured.
func (r *rig) check() error {
	if err := r.settle(); err != nil {
		return err
	}
	report, err := r.provider.Report(r.ctx, r.flag)
	if err == nil && (report.Units.Total() != r.units.Load() || report.Health.Fallback > 0) {
		err = fmt.Errorf("%d of %d units were enrolled, with %d fallbacks", report.Units.Total(), r.units.Load(), report.Health.Fallback)
	}
	return err
}

func userID(n int64) string { return "user-" + strconv.FormatInt(n, 10) }

// newUser returns a unit that the caller must enrol.
func (r *rig) newUser() openfeature.EvaluationContext {
	return openfeature.NewEvaluationContext(userID(r.units.Add(1)), nil)
}

// enrol evaluates the flag for a new unit, and returns that unit.
func (r *rig) enrol() openfeature.EvaluationContext {
	user := r.newUser()
	r.wrapped.Boolean(context.Background(), r.flag, false, user)
	return user
}

// info returns a number from INFO, summed over the primaries.
func (r *rig) info(fields ...string) (sum float64, err error) {
	nodes, err := r.store.Nodes(r.ctx)
	for _, node := range nodes {
		for _, field := range fields {
			v, unreadable := strconv.ParseFloat(node.Info[field], 64)
			if sum += v; unreadable != nil {
				return 0, errNoInfo
			}
		}
	}
	return sum, err
}

var errNoInfo = errors.New("the server does not answer INFO")

func (r *rig) redisSeconds() (float64, error) { return r.info("used_cpu_user", "used_cpu_sys") }

func (r *rig) stickyKey() string { return "clipsmt:{" + r.flag + "}:baseline" }

// A sticky is the least that a sticky bucket in Redis can do: one HSETNX a unit.
type sticky struct {
	rig    *rig
	client interface {
		HSetNX(ctx context.Context, key, field string, value any) *redis.BoolCmd
	}
	units   atomic.Int64
	failure atomic.Pointer[error]
}

func (s *sticky) enrol() {
	if err := s.client.HSetNX(context.Background(), s.rig.stickyKey(), userID(s.units.Add(1)), "1").Err(); err != nil {
		s.failure.Store(&err)
	}
}

func (s *sticky) err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
