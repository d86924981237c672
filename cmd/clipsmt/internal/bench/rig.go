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

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/redisurl"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// plainFlag has no experiment.
const plainFlag = "clipsmt-bench-plain"

// A rig is a wrapped and a bare provider, with an experiment of its own whose
// flag and event have a name that nothing else uses.
type rig struct {
	ctx           context.Context
	flag          string
	wrapped, bare *openfeature.Client
	provider      *provider.Provider
	store         *store.Store
	redis         redis.UniversalClient
	units         atomic.Int64
	// undo is run in reverse by close.
	undo []func(context.Context) error
}

func spec(flag string) experiment.Spec {
	return experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true),
		Metrics: []experiment.Metric{{Name: "conversion", Event: flag, Kind: experiment.Binary}},
	}
}

// newRig's result must be closed even after an error.
func newRig(ctx context.Context, url string) (r *rig, err error) {
	r = &rig{ctx: ctx, flag: "clipsmt-bench-" + rand.Text()[:10]}
	if r.store, err = store.Open(url); err != nil {
		return r, err
	}
	r.undo = append(r.undo, func(context.Context) error { return r.store.Close() })
	if r.redis, err = redisurl.NewClient(url); err != nil {
		return r, err
	}
	r.undo = append(r.undo, func(context.Context) error { return r.redis.Close() })
	if _, err := r.store.Revision(ctx); err != nil {
		return r, err
	}
	r.undo = append(r.undo, func(ctx context.Context) error {
		err := r.store.Delete(ctx, r.flag)
		if errors.Is(err, store.ErrNotFound) {
			err = nil
		}
		return errors.Join(err, r.redis.Unlink(ctx, r.stickyKey()).Err())
	})
	if _, err := r.store.Create(ctx, spec(r.flag)); err != nil {
		return r, err
	}
	// A fallback would skip the very work that is being measured.
	r.provider, err = provider.New(r.flags(), provider.Options{RedisURL: url, Timeout: 10 * time.Second, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return r, err
	}
	if r.bare, err = r.register(r.flags()); err != nil {
		return r, err
	}
	if r.wrapped, err = r.register(r.provider); err != nil {
		return r, err
	}
	return r, r.settle()
}

func (r *rig) flags() openfeature.FeatureProvider {
	on := memprovider.InMemoryFlag{State: memprovider.Enabled, DefaultVariant: "on", Variants: map[string]any{"on": true}}
	// The wrapper hides the in-memory provider's Track, which keeps every event for ever.
	return struct{ openfeature.FeatureProvider }{memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{r.flag: on, plainFlag: on})}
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
	report, err := r.provider.Report(r.ctx, r.flag)
	if err == nil && (report.Units.Total() != r.units.Load() || report.Health.Fallback > 0) {
		err = fmt.Errorf("%d of %d units were enrolled, with %d fallbacks", report.Units.Total(), r.units.Load(), report.Health.Fallback)
	}
	return err
}

func userID(n int64) string { return "user-" + strconv.FormatInt(n, 10) }

// enrol evaluates the flag for a new unit, and returns that unit.
func (r *rig) enrol() openfeature.EvaluationContext {
	user := openfeature.NewEvaluationContext(userID(r.units.Add(1)), nil)
	r.wrapped.Boolean(context.Background(), r.flag, false, user)
	return user
}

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
