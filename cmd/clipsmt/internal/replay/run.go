package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/isolated"
	"github.com/open-feature/go-sdk/openfeature/memprovider"
	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

const (
	// patience is how long to wait for Redis. No page is waiting on a replay,
	// and an answer from the last known allocation would not adapt.
	patience = 30 * time.Second
	// window is the metric's if there is a horizon. Each outcome is tracked as soon
	// as its unit has an arm, so this only has to outlast one slow answer.
	window  = 5 * time.Second
	callers = 256
	// A wave of units is at most 1/waveShare of those before it, as a stage is.
	// With more in flight, early stages would open before the outcomes that
	// should decide their allocation were known.
	waveShare = 50
	maxWave   = 4096
)

// ErrInterrupted means that the context ended before all units had enrolled.
var ErrInterrupted = errors.New("interrupted")

// Create stores the plan's experiment, unless its flag already has one.
func (p *Plan) Create(ctx context.Context, st *store.Store) error {
	_, err := st.Create(ctx, p.Spec)
	if errors.Is(err, store.ErrExists) {
		return fmt.Errorf("%w, and replay never changes one; choose another --flag, or leave it out", err)
	}
	return err
}

// Run sends the units to the experiment that Create stored, and returns its
// report. It calls progress with the size of each wave that is done. With
// ErrInterrupted, the report is of the units sent so far.
func (p *Plan) Run(ctx context.Context, redisURL string, logger *slog.Logger, progress func(units int)) (r report.Report, err error) {
	wrapped, err := provider.New(p.flag(), provider.Options{
		RedisURL: redisURL, Timeout: patience, Logger: logger,
		CacheSize: 1, // no unit returns
	})
	if err != nil {
		return r, err
	}
	// An interrupt stops new units only. One that has enrolled must get its
	// outcome, or it would count as 0.
	steady := context.WithoutCancel(ctx)
	api := isolated.NewAPI()
	defer func() { err = cmp.Or(err, api.Shutdown(steady)) }() // the provider logs its own too
	if err := api.SetProviderAndWait(steady, wrapped); err != nil {
		return r, err
	}
	s := sender{p, wrapped, api.NewClient()}
	sent, err := s.sendAll(ctx, progress)
	if err == nil {
		err = s.flush(steady)
	}
	if err != nil {
		return r, fmt.Errorf("gave up after about %d units: %w", sent, err)
	}
	switch r, err = s.finalReport(steady); {
	case err != nil:
		return r, err
	case r.Health.AfterWindow > 0:
		return r, fmt.Errorf("%d outcomes were left out, because Redis took over %s to answer; replay again on a quieter one", r.Health.AfterWindow, window)
	case r.Units.Total() != sent:
		return r, fmt.Errorf("%d units were sent, but Redis has %d; the experiment was changed during the replay", sent, r.Units.Total())
	case sent < p.Spec.PlannedUnits:
		return r, fmt.Errorf("%w after %d of %d units", ErrInterrupted, sent, p.Spec.PlannedUnits)
	}
	return r, nil
}

// flag returns the existing provider: the plan's flag, on for everyone.
func (p *Plan) flag() openfeature.FeatureProvider {
	variant := p.Spec.Audience.Variants[0]
	values := map[string]any{variant: true}
	if p.Spec.Treatments != nil {
		values[variant] = variant
	}
	// The wrapper hides the in-memory provider's Track, which keeps every event.
	return struct{ openfeature.FeatureProvider }{memprovider.NewInMemoryProvider(map[string]memprovider.InMemoryFlag{
		p.Spec.Flag: {Key: p.Spec.Flag, State: memprovider.Enabled, DefaultVariant: variant, Variants: values},
	})}
}

// A sender is a plan with a running provider.
type sender struct {
	*Plan
	provider *provider.Provider
	client   *openfeature.Client
}

func (s sender) flush(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return s.provider.Flush(ctx)
}

// finalReport waits for the windows that the decision needs.
func (s sender) finalReport(ctx context.Context) (report.Report, error) {
	for {
		bounded, cancel := context.WithTimeout(ctx, patience)
		r, err := s.provider.Report(bounded, s.Spec.Flag)
		cancel()
		if err != nil || r.State == experiment.Stopped || r.Horizon == 0 || r.Decision.ReachedAt != nil || r.Metrics[0].Units == r.Units.Total() {
			return r, err
		}
		time.Sleep(window / 10)
	}
}

// sendAll stops between waves once ctx ends.
func (s sender) sendAll(ctx context.Context, progress func(units int)) (sent int64, err error) {
	steady := context.WithoutCancel(ctx)
	var flushed int64
	rng := rand.New(rand.NewPCG(s.seed, 0))
	for sent < s.Spec.PlannedUnits && ctx.Err() == nil {
		// A replay is far faster than real traffic, so it waits for each new plan. It
		// also waits out a slow start or an outage, rather than queue through it.
		if sent == 0 || s.Spec.NeymanDesign().Outgrown(flushed, sent) || s.provider.Err() != nil {
			flushed = sent
			if err := s.flush(steady); err != nil {
				return sent, err
			}
		}
		wave := make([]unit, min(max(sent/waveShare, 1), maxWave, s.Spec.PlannedUnits-sent))
		for i := range wave {
			wave[i] = s.population.draw(rng)
		}
		if err := s.sendWave(steady, sent, wave); err != nil {
			return sent, err
		}
		sent += int64(len(wave))
		progress(len(wave))
	}
	return sent, nil
}

func (s sender) sendWave(ctx context.Context, firstID int64, wave []unit) error {
	var group errgroup.Group
	var taken atomic.Int64
	for range min(callers, len(wave)) {
		group.Go(func() error {
			for i := taken.Add(1) - 1; i < int64(len(wave)); i = taken.Add(1) - 1 {
				if err := s.send(ctx, firstID+i, wave[i]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

func (s sender) send(ctx context.Context, id int64, u unit) error {
	attributes := map[string]any{}
	for _, c := range s.covariates {
		switch cell := u.covariates[c.column]; {
		case c.Values == nil:
			attributes[c.Attribute] = cell
		case cell != table.NoCategory:
			attributes[c.Attribute] = c.Values[int(cell)]
		}
	}
	if s.Spec.Segments != nil {
		attributes[segmentAttribute] = u.segment
	}
	user := openfeature.NewEvaluationContext(strconv.FormatInt(id, 10), attributes)
	answer, err := s.evaluate(ctx, user)
	switch {
	case err != nil:
		return err
	case answer.Reason != openfeature.SplitReason:
		return errors.Join(fmt.Errorf("unit %d did not enrol; the experiment was paused, stopped or deleted during the replay", id), s.provider.Err())
	}
	if outcome := u.outcomes[s.arms[answer.Variant]]; outcome != 0 {
		s.client.Track(ctx, s.Spec.Metrics[0].Event, user, openfeature.NewTrackingEventDetails(outcome))
	}
	return nil
}

// evaluate asks for the flag by its type.
func (s sender) evaluate(ctx context.Context, user openfeature.EvaluationContext) (openfeature.EvaluationDetails, error) {
	if s.Spec.Treatments != nil {
		answer, err := s.client.StringValueDetails(ctx, s.Spec.Flag, "", user)
		return answer.EvaluationDetails, err
	}
	answer, err := s.client.BooleanValueDetails(ctx, s.Spec.Flag, false, user)
	return answer.EvaluationDetails, err
}
