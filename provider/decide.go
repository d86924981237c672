package provider

import (
	"context"
	"strings"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// A path is the way by which an evaluation of an experiment's flag was answered.
type path uint8

const (
	byFlag path = iota
	byCache
	byRedis
	byFallback
	byStop
	pathCount
)

var pathNames = [pathCount]string{"flag", "cache", "redis", "fallback", "stopped"}

// A decision is what a unit in the audience gets.
type decision struct {
	path     path
	arm      experiment.Arm
	enrolled bool
	metadata openfeature.FlagMetadata
}

// The cache is keyed by raw id, so that a returning unit costs no hash.
type cacheKey struct {
	run *runState
	id  string
}

// maxCachedID bounds an entry's size. A longer id is cached under its hash.
const maxCachedID = 128

type cacheEntry struct {
	decision
	// revision is the run's when a unit was found not to be enrolled.
	revision int64
}

type noEnrolmentKey struct{}

// WithoutEnrolment marks evaluations that show no unit anything, such as a bulk
// evaluation of all flags. Enrolled units get their arm and the rest of the
// audience gets control, unless the spec has enrol_on_bulk.
func WithoutEnrolment(ctx context.Context) context.Context {
	return context.WithValue(ctx, noEnrolmentKey{}, true)
}

func (h *host) decide(ctx context.Context, run *liveRun, attributes openfeature.FlattenedContext) decision {
	if run.State == experiment.Stopped {
		d := decision{path: byStop, metadata: run.metadataFor(0)}
		if run.Serve == experiment.ServeTreatment {
			d.arm = experiment.Treatment
		}
		return d
	}
	id, ok := experiment.ID(attributes[run.Spec.Unit])
	if !ok {
		run.note(plugin.MissingID)
		if run.State == experiment.Paused {
			return decision{path: byStop, metadata: run.metadataFor(0)}
		}
		return decision{path: byFlag}
	}
	key := cacheKey{run.runState, id}
	if len(id) > maxCachedID {
		hash := experiment.Identify(run.Salt, id).Key
		key.id = string(hash[:])
	}
	entry, found := h.cache.GetIfPresent(key)
	// A fallback stands while the outage lasts; after it, Redis is asked again.
	if found && (entry.enrolled || entry.revision == run.Revision) && (entry.path != byFallback || !run.Healthy()) {
		entry.path = byCache
		return entry.decision
	}

	d := h.ask(ctx, run, id, attributes)
	// While a run is paused nobody can enrol, so that a unit is not enrolled stays true.
	if d.enrolled || d.path == byRedis && run.State == experiment.Paused {
		key.id = strings.Clone(key.id) // it may be part of a large request
		h.cache.Set(key, cacheEntry{d, run.Revision})
	}
	return d
}

func (h *host) ask(ctx context.Context, run *liveRun, id string, attributes openfeature.FlattenedContext) decision {
	began := time.Now()
	unit := experiment.Identify(run.Salt, id)
	var a plugin.Assignment
	if run.State == experiment.Paused || !run.Spec.EnrolOnBulk && ctx.Value(noEnrolmentKey{}) != nil {
		a = run.Lookup(ctx, unit.Key)
	} else {
		a = run.Enrol(ctx, unit, run.segment(attributes), run.covariate(attributes))
	}
	h.meter.waited(ctx, began)
	d := decision{path: byRedis, arm: a.Arm, enrolled: a.Enrolled, metadata: run.metadataFor(a.Allocation)}
	if a.Fallback {
		d.path = byFallback
	}
	return d
}
