package provider

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// The flag metadata that an experiment adds to the existing provider's.
const (
	// AllocationKey is the probability of treatment with which the unit enrolled, a float64.
	AllocationKey = "clipsmt.allocation"
	// RunKey is the run's number, an int64.
	RunKey = "clipsmt.run"
)

// A liveRun applies one revision of a run's spec to evaluations.
type liveRun struct {
	*plugin.Run
	// held is what the audience gets when the run is stopped, or paused for those not in it.
	held *decision
	// These outlive revisions.
	decisions *decisions
	paths     *[pathCount]atomic.Int64
}

func newLiveRun(run *plugin.Run, before *liveRun) *liveRun {
	r := &liveRun{Run: run}
	switch {
	case before == nil:
		r.decisions, r.paths = newDecisions(run.Number), new([pathCount]atomic.Int64)
	case before.Salt != run.Salt:
		r.decisions, r.paths = newDecisions(run.Number), before.paths
	default:
		r.decisions, r.paths = before.decisions, before.paths
	}
	var held decisionKey
	if run.Serve == experiment.ServeTreatment {
		held.arm = experiment.Treatment
	}
	r.held = r.decisions.of(held)
	return r
}

// merged returns ours added to the existing provider's, whose map is not ours to change.
func merged(existing, ours openfeature.FlagMetadata) openfeature.FlagMetadata {
	if len(existing) == 0 {
		return ours
	}
	m := maps.Clone(existing)
	maps.Copy(m, ours)
	return m
}

// admits reports whether the existing provider's answer puts a unit in the audience.
func (r *liveRun) admits(isTreatment bool, answer *openfeature.ProviderResolutionDetail, attributes openfeature.FlattenedContext) bool {
	var in bool
	switch a := &r.Spec.Audience; {
	case a.All:
		in = true
	case len(a.Variants) > 0:
		in = slices.Contains(a.Variants, answer.Variant)
	case len(a.Reasons) > 0:
		in = slices.Contains(a.Reasons, string(answer.Reason))
	case len(a.Rules) > 0:
		rule, _ := answer.FlagMetadata[experiment.RuleMetadataKey].(string)
		in = isTreatment && slices.Contains(a.Rules, rule)
	default:
		in = isTreatment
	}
	if !in || len(r.Spec.Exclude) == 0 {
		return in
	}
	for name, values := range r.Spec.Exclude {
		if read(attributes, name).OneOf(values) {
			return false
		}
	}
	return true
}

func read(attributes openfeature.FlattenedContext, name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", func(key string) any { return attributes[key] })
}

func (r *liveRun) segment(attributes openfeature.FlattenedContext) (i int) {
	s := r.Spec.Segments
	if s == nil {
		return 0
	}
	if read(attributes, s.Attribute).Spells(func(text string) bool { i = slices.Index(s.Values, text); return i >= 0 }) {
		return i
	}
	return len(s.Values)
}

func (r *liveRun) covariate(attributes openfeature.FlattenedContext) float64 {
	c := r.Spec.Covariate
	if c == nil {
		return 0
	}
	x, _ := read(attributes, c.Attribute).Number()
	return min(max(x, c.Min), c.Max)
}
