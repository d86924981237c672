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
	// Guardrails, the ramp and auto act whenever the report is made.
	actingReportAge = 750 * time.Millisecond
	// One more outcome of a guardrail may be the one that shows harm.
	guardedReportAge = 200 * time.Millisecond
)

const (
	// A run with more stages is long. One plugin at a time makes its reports, since
	// that one has the stages already, and the others need not read or keep them.
	longRun = 8192
	// firstTurn is how long a plugin's turn lasts at first. That is enough to read the longest of runs afresh.
	firstTurn = 15 * time.Second
)

func (r *run) long() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stages > longRun
}

func (r *run) unpublished() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.version > r.published
}

func (r *run) due() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	run, now := &r.target.Run, time.Now().Add(r.offset)
	if r.version <= r.published {
		return publish.Outdated(run, r.publishedAt, now)
	}
	// A report is from the future if Redis's clock has stepped back.
	age := now.Sub(r.publishedAt).Abs()
	acts := len(run.Spec.Auto) > 0 || run.Ramping() || slices.ContainsFunc(run.Spec.Metrics, func(m experiment.Metric) bool { return m.Guardrail })
	return age > reportAge || acts && age > actingReportAge || !slices.Equal(r.watched, r.checked) && age > guardedReportAge
}

// publishDue publishes reports as they fall due, until ctx ends. One worker takes
// the slow runs, which are long or failing, so that they do not delay other runs' guardrails.
func (e *engine) publishDue(ctx context.Context, slow bool) {
	var alarm retry.Alarm
	outgrown := e.outgrown
	if slow {
		outgrown = nil
	}
	for pause := time.Duration(0); retry.Sleep(ctx, pause); {
		select {
		case <-outgrown:
		case <-time.After(100*time.Millisecond - pause):
		case <-ctx.Done():
			return
		}
		began := time.Now()
		var failure error
		for _, r := range e.allRuns() {
			if slow == (r.long() || r.failing.Load()) && (r.due() || r.outgrown()) {
				err := e.publishInTurn(ctx, r)
				r.failing.Store(err != nil)
				failure = errors.Join(failure, err)
			}
		}
		pause = restAfter(time.Since(began), slow)
		if failure == nil {
			alarm.Clear()
			continue
		}
		if pause = time.Second; ctx.Err() == nil && alarm.Raise(failure.Error()) {
			e.log.Warn("cannot publish a report; retrying", "error", failure)
		}
	}
}

// restAfter keeps reports, however large, to a small share of the time.
func restAfter(work time.Duration, slow bool) time.Duration {
	if slow {
		return max(min(10*work, reportAge), 3*work, guardedReportAge)
	}
	return min(10*work, reportAge)
}

// publishInTurn publishes a report, unless the run is long and another plugin sees to it.
func (e *engine) publishInTurn(ctx context.Context, r *run) error {
	if !r.long() {
		return e.publish(ctx, r)
	}
	st, began := e.store.Load(), time.Now()
	if mine, err := st.Lease(ctx, r.flag, e.name, firstTurn); !mine {
		if err == nil {
			r.postpone()
		}
		return err
	}
	failure := e.publish(ctx, r)
	_, err := st.Lease(ctx, r.flag, e.name, restAfter(time.Since(began), true)+reportAge)
	return errors.Join(failure, err)
}

// postpone takes the report for current, until the next news of the run.
func (r *run) postpone() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.publishedAt = time.Now().Add(r.offset)
}

func (e *engine) publish(ctx context.Context, r *run) error {
	e.processors.add(1)
	defer e.processors.add(-1)
	r.mu.Lock()
	known, units, watched := r.target.Run, r.units, slices.Clone(r.watched)
	r.mu.Unlock()
	tally, err := publish.Drive(ctx, e.store.Load(), known.Spec.Flag)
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
		e.reread(r.flag)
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
