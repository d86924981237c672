package provider

import (
	"context"
	"strings"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/placeholder"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/provider/internal/noenrol"
)

// A path is the way by which an evaluation of an experiment's flag was answered.
type path uint8

const (
	byFlag path = iota
	byCache
	byLocal
	byRedis
	byFallback
	byStop
	byOverride
	byRamp
	pathCount
)

var pathNames = [pathCount]string{"flag", "cache", "local", "redis", "fallback", "stopped", "override", "ramp"}

// WithoutEnrolment marks evaluations that show no unit anything, such as a bulk
// evaluation of all flags. Enrolled units get their arm and the rest of the
// audience gets control, unless the spec has enrol_on_bulk. A unit that another
// host has answered locally counts as enrolled only about 250 ms later.
func WithoutEnrolment(ctx context.Context) context.Context {
	return noenrol.Mark(ctx)
}

// override returns the decision that the spec forces on a unit, or nil.
func (r *liveRun) override(who unit) *decision {
	if arm, ok := r.overrides[who.id]; ok && r.State != experiment.Stopped {
		return r.decisions.of(decisionKey{arm: arm})
	}
	return nil
}

// decide returns what a unit in the audience gets, or nil if it keeps the flag's own answer.
func (h *host) decide(ctx context.Context, run *liveRun, who unit, attributes openfeature.FlattenedContext) (*decision, path) {
	if run.State == experiment.Stopped {
		return run.standing, byStop
	}
	if !who.hasID {
		run.note(plugin.MissingID)
		// The flag's own answer is usually the treatment, which a pause or a ramp must hold back.
		if run.State == experiment.Paused || run.Spec.Ramp != nil {
			run.traffic.fates[noID].Add(1)
			return run.standing, byStop
		}
		return nil, byFlag
	}
	hash := who.hash
	// A cached fallback is used only while the outage lasts, since Redis may have the unit in the other arm.
	if d := run.decisions.at(h.cache.get(hash)); d != nil && (d.enrolled() || d.pausedAt == run.Revision) && (!d.fallback || !run.Healthy()) {
		run.inAudience(ctx, d, hash)
		return d, byCache
	}
	if !run.share.admits(who.id) {
		run.traffic.fates[unsampled].Add(1)
		return run.standing, byRamp
	}

	run.traffic.strays.acquit(hash)
	a := h.ask(ctx, run, who.id, attributes)
	key := decisionKey{arm: a.Arm, allocation: a.Allocation, fallback: a.Fallback}
	// Nobody can enrol during a pause, so "not enrolled" may be cached until it ends.
	if !a.Enrolled && !a.Fallback && run.State == experiment.Paused && time.Now().After(run.settledAt) {
		key.pausedAt = run.Revision
	}
	d := run.decisions.of(key)
	if a.Enrolled || key.pausedAt != 0 {
		h.cache.put(hash, d.number)
	}
	run.inAudience(ctx, d, hash)
	switch {
	case a.Local:
		return d, byLocal
	case a.Fallback:
		return d, byFallback
	}
	return d, byRedis
}

// ask enrols a unit that is not in the cache, or only looks it up if it may not enrol.
func (h *host) ask(ctx context.Context, run *liveRun, id string, attributes openfeature.FlattenedContext) (a plugin.Assignment) {
	if h.meter.wait.Enabled(ctx) {
		defer func(began time.Time) {
			if !a.Local {
				h.meter.waited(ctx, began)
			}
		}(time.Now())
	}
	u := experiment.Identify(run.Salt, id)
	if run.State == experiment.Paused || run.inBulk(ctx) {
		return run.Lookup(ctx, u.Key)
	}
	run.reviewExclusions(attributes)
	if placeholder.Likely(id) {
		run.traffic.countName(experiment.SeenSharedID, clip(strings.ToLower(id)), 1)
	}
	var x [experiment.MaxColumns]float64
	var groups [experiment.MaxBreakdowns]experiment.Group
	return run.Admit(ctx, ops.Enrolment{
		Unit: u, Segment: run.segment(attributes), Covariates: run.appendCovariates(x[:0], attributes), Groups: run.appendGroups(groups[:0], attributes),
	})
}

// inBulk reports whether an evaluation may not enrol its unit.
func (r *liveRun) inBulk(ctx context.Context) bool {
	return !r.Spec.EnrolOnBulk && noenrol.Marked(ctx)
}

// inAudience counts an evaluation that got a decision.
func (r *liveRun) inAudience(ctx context.Context, d *decision, hash uint64) {
	switch {
	case d.enrolled():
		r.traffic.fates[admitted].Add(1)
	case r.State == experiment.Running && r.inBulk(ctx):
		r.traffic.fates[bulk].Add(1)
		r.traffic.sawOutsider(hash)
	default:
		r.traffic.fates[paused].Add(1)
	}
}
