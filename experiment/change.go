package experiment

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
)

// frozenKeys decide what a stored unit or sum means, or which looks at them were allowed.
var frozenKeys = []string{"control", "treatment", "treatments", "design", "assignment", "unit", "covariate", "covariates", "segments", "horizon", "aim"}

// Changes returns the keys in which next differs from s, defaults applied, and
// those of them that a run cannot take on without corrupting its estimate.
// Both specs must be valid.
func (s Spec) Changes(next Spec) (changed, breaking []string) { return Run{Spec: s}.Changes(next) }

// Changes is [Spec.Changes] for the spec of a run, which may have gained metrics.
func (r Run) Changes(next Spec) (changed, breaking []string) {
	next = r.Adopted(next)
	before, after := r.Spec.fields(), next.fields()
	keys := maps.Clone(before)
	maps.Copy(keys, after)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if bytes.Equal(before[key], after[key]) {
			continue
		}
		if changed = append(changed, key); !r.canTake(key, next) {
			breaking = append(breaking, key)
		}
	}
	return changed, breaking
}

// Adopted returns a spec as the run would store it, which is with its breakdowns in the order that its records have.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Run) Adopted(next Spec) Spec {
	next.Breakdowns = inOrderOf(r.Spec.Breakdowns, next.Breakdowns)
	return next
}

// canTake reports whether the run can take on one changed key of a spec.
func (r Run) canTake(key string, next Spec) bool {
	switch key {
	case "ramp":
		// A ramp may be edited. To add one would take arms from enrolled units, and to remove one would skip its steps.
		return r.Spec.Ramp != nil && next.Ramp != nil
	case "breakdowns":
		return extends(next.Breakdowns, r.Spec.Breakdowns, keepsGroups)
	case "metrics":
		// A run of an earlier format may have hosts that would abandon it, so only a key that says so takes it to a later one.
		mayGain := max(r.Format(), next.Format()) >= joiningFormat
		return r.keepsMetrics(next) && (mayGain || len(next.Metrics) == len(r.Spec.Metrics))
	}
	return !slices.Contains(frozenKeys, key)
}

// keepsMetrics reports whether a spec begins with the run's metrics, and counts them as the run does.
func (r Run) keepsMetrics(next Spec) bool {
	return extends(next.WithDefaults().Metrics, r.Spec.WithDefaults().Metrics, sameOutcome)
}

// Alternative says how a team might get what a spec asks for without a restart, or is empty.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Run) Alternative(next Spec) string {
	_, breaking := r.Changes(next)
	lacks := func(was Metric) bool { return indexOf(next.Metrics, was.Name) < 0 }
	switch {
	case slices.Equal(breaking, []string{"breakdowns"}):
		return "a live run can gain breakdowns and values, but must keep those that it has"
	case !slices.Equal(breaking, []string{"metrics"}):
		return ""
	case r.keepsMetrics(next):
		return "a metric can join only a run of format 3, which every app must be able to read; to move the run to that format, add the metric as informational: true"
	case slices.ContainsFunc(r.Spec.Metrics, lacks):
		return "a live run must keep its metrics, but one that should no longer decide can be informational: true"
	}
	return "a live run must keep its metrics as they are counted and ordered, but a new one can be added at the end"
}

// sameOutcome ignores what only affects how a metric is judged.
func sameOutcome(a, b Metric) bool {
	a.Goal, a.GoalStated, a.Guardrail, a.Margin, a.RelativeMargin = b.Goal, b.GoalStated, b.Guardrail, b.Margin, b.RelativeMargin
	a.Informational = b.Informational
	before, _ := json.Marshal(a) // a valid metric always has a JSON form
	after, _ := json.Marshal(b)
	return bytes.Equal(before, after)
}

func (s Spec) fields() (fields map[string]json.RawMessage) {
	s.WhenUnknown = ""                        // a run does not have it
	data, _ := json.Marshal(s.WithDefaults()) // a valid spec always has a JSON form
	if json.Unmarshal(data, &fields) != nil {
		return map[string]json.RawMessage{}
	}
	if named, ok := fields["named_overrides"]; ok {
		fields["overrides"] = named // as a file spells it
		delete(fields, "named_overrides")
	}
	return fields
}
