package server

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// How old a report may grow before some plugin publishes a new one. Every write
// learns the report's age, so many hosts do little more work than one.
const (
	reportAge = 2 * time.Second
	// A guardrail is checked whenever the report is made.
	guardedReportAge = 200 * time.Millisecond
	// Windows close with time alone.
	idleWindowedReportAge = time.Minute
)

func (r *run) unpublished() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.version > r.published
}

func (r *run) due() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	age := time.Since(r.publishedAt) + r.offset
	metrics := r.run.Spec.Metrics
	if r.version <= r.published {
		windowed := slices.ContainsFunc(metrics, func(m experiment.Metric) bool { return m.Window > 0 })
		return windowed && r.run.State != experiment.Stopped && age > idleWindowedReportAge
	}
	guarded := slices.ContainsFunc(metrics, func(m experiment.Metric) bool { return m.Guardrail })
	return age > reportAge || guarded && age > guardedReportAge
}

// publishDue publishes reports as they fall due, until ctx ends.
func (e *engine) publishDue(ctx context.Context) {
	var alarm retry.Alarm
	for pause := time.Duration(0); retry.Sleep(ctx, pause); {
		select {
		case <-e.outgrown:
		case <-time.After(100*time.Millisecond - pause):
		case <-ctx.Done():
			return
		}
		began := time.Now()
		var failure error
		for _, r := range e.allRuns() {
			if r.due() || r.outgrown() {
				failure = errors.Join(failure, e.publish(ctx, r))
			}
		}
		// However large the reports, they take a small share of Redis's time.
		pause = min(10*time.Since(began), reportAge)
		if failure == nil {
			alarm.Clear()
			continue
		}
		if pause = time.Second; ctx.Err() == nil && alarm.Raise(failure.Error()) {
			e.log.Warn("cannot publish a report; retrying", "error", failure)
		}
	}
}

func (e *engine) publish(ctx context.Context, r *run) error {
	r.mu.Lock()
	known, units, watched := r.run, r.units, r.watched
	r.mu.Unlock()
	tally, err := publish.Current(ctx, e.store.Load(), known.Spec.Flag)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.publishedAt = time.Now().Add(r.offset)
	if tally.Run.Salt != known.Salt {
		r.published = r.version // it was replaced or deleted, and has no report to keep current
		return nil
	}
	r.published, r.planned, r.checked = tally.Version, max(r.planned, units), watched
	if tally.Run.Revision > known.Revision {
		e.reread()
	}
	return nil
}

func (e *engine) allRuns() []*run {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Collect(maps.Values(e.runs))
}

// behind reports whether a flag's report was out of date when it was last heard of.
func (e *engine) behind(flag string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.runs {
		if r.flag == flag && (r.unpublished() || r.due()) {
			return true
		}
	}
	return false
}

func (e *engine) Publish(ctx context.Context, flag *wire.Flag) (*wire.Published, error) {
	if flag.GetUnwritten() && !e.behind(flag.GetFlag()) {
		return &wire.Published{}, nil
	}
	sent := time.Now()
	head, err := e.store.Load().Head(ctx, flag.GetFlag(), 0)
	if err != nil {
		return nil, rpcError(err)
	}
	if r := e.remember(head, sent); head.Version > head.Published || r.due() {
		err = e.publish(ctx, r)
	}
	return &wire.Published{}, rpcError(err)
}
