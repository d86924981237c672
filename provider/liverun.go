package provider

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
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
		if attribute := attributes[name]; attribute != nil && oneOf(attribute, values) {
			return false
		}
	}
	return true
}

// oneOf matches by meaning. Like ids, 123 and "123" are the same, and a list,
// such as a user's groups, matches if any of its items does.
func oneOf(attribute any, values []experiment.Value) bool {
	if list := reflect.ValueOf(attribute); list.Kind() == reflect.Slice {
		for i := range list.Len() {
			if oneOf(list.Index(i).Interface(), values) {
				return true
			}
		}
		return false
	}
	text := asText(attribute)
	return slices.ContainsFunc(values, func(v experiment.Value) bool {
		if s, ok := v.AsString(); ok {
			return s == text && (s != "" || attribute == "")
		}
		if n, ok := v.AsInt(); ok {
			var digits [20]byte
			return string(strconv.AppendInt(digits[:0], n, 10)) == text
		}
		if b, ok := v.AsBool(); ok {
			return strconv.FormatBool(b) == text
		}
		return v.Matches(attribute)
	})
}

// asText returns a string, boolean or number as a spec would spell it, else "".
func asText(attribute any) string {
	if id, ok := experiment.ID(attribute); ok {
		return id
	}
	switch v := reflect.ValueOf(attribute); {
	case v.Kind() == reflect.String: // such as a json.Number that is no integer
		return v.String()
	case v.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool())
	case v.CanFloat():
		return strconv.FormatFloat(v.Float(), 'f', -1, v.Type().Bits())
	}
	return ""
}

func (r *liveRun) segment(attributes openfeature.FlattenedContext) int {
	s := r.Spec.Segments
	if s == nil {
		return 0
	}
	if i := slices.Index(s.Values, asText(attributes[s.Attribute])); i >= 0 {
		return i
	}
	return len(s.Values)
}

func (r *liveRun) covariate(attributes openfeature.FlattenedContext) float64 {
	c := r.Spec.Covariate
	if c == nil {
		return 0
	}
	x, ok := attributes[c.Attribute].(float64)
	if !ok {
		x, _ = strconv.ParseFloat(asText(attributes[c.Attribute]), 64) // 0 if it is no number
	}
	if math.IsNaN(x) {
		x = 0
	}
	return min(max(x, c.Min), c.Max)
}
