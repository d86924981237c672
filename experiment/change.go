package experiment

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
)

// frozenKeys decide what a stored unit or sum means, or which looks at them were allowed.
var frozenKeys = []string{"control", "treatment", "treatments", "design", "assignment", "unit", "covariate", "covariates", "segments", "horizon", "aim"}

// describingKeys change neither the results of a stopped run nor what it serves.
var describingKeys = []string{"description", "overrides", "owner", "tags"}

// Changes returns the keys in which next differs from s, defaults applied, and
// those of them that a run cannot take on without corrupting its estimate.
// Both specs must be valid.
func (s Spec) Changes(next Spec) (changed, breaking []string) { return Run{Spec: s}.Changes(next) }

// Changes is [Spec.Changes] for the spec of a run, which may have gained metrics, or have stopped.
func (r Run) Changes(next Spec) (changed, breaking []string) {
	next.Breakdowns = inOrderOf(r.Spec.Breakdowns, next.Breakdowns)
	changed = differingKeys(r.Spec.fields(), next.fields())
	for _, key := range changed {
		if !r.canTake(key, next) {
			breaking = append(breaking, key)
		}
	}
	return changed, breaking
}

func differingKeys(before, after map[string]json.RawMessage) (differing []string) {
	keys := maps.Clone(before)
	maps.Copy(keys, after)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if !bytes.Equal(before[key], after[key]) {
			differing = append(differing, key)
		}
	}
	return differing
}

// canTake reports whether the run can take on one changed key of a spec.
func (r Run) canTake(key string, next Spec) bool {
	if r.State == Stopped {
		return slices.Contains(describingKeys, key)
	}
	switch key {
	case "ramp":
		// A ramp may be edited. To add one would take arms from enrolled units, and to remove one would skip its steps.
		return r.Spec.Ramp != nil && next.Ramp != nil
	case "breakdowns":
		return extends(next.Breakdowns, r.Spec.Breakdowns, keepsGroups)
	case "metrics":
		return r.keepsMetrics(next) && (r.mayGain(next) || len(next.Metrics) == len(r.Spec.Metrics))
	}
	return !slices.Contains(frozenKeys, key)
}

// mayGain reports whether metrics may join the run. A run of an earlier format may have hosts
// that would abandon it, so only a key that says so takes it to a later one.
func (r Run) mayGain(next Spec) bool { return max(r.Format(), next.Format()) >= joiningFormat }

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
func sameOutcome(a, b Metric) bool { return !slices.ContainsFunc(changedKeys(a, b), counts) }

// counts reports whether a metric's key says what is counted, and not only how that is judged.
func counts(key string) bool {
	return !slices.Contains([]string{"goal", "guardrail", "margin", "informational"}, spelling(key))
}

// spelling returns the key of a file that sets a key of a metric's JSON form.
func spelling(key string) string {
	return cmp.Or(map[string]string{"goal_stated": "goal", "relative_margin": "margin"}[key], key)
}

// changedKeys returns the keys of the JSON form in which two metrics differ. A ratio's window is its parts', so it is left to them.
func changedKeys(a, b Metric) []string {
	if a.Kind == Ratio && b.Kind == Ratio {
		a.Window = b.Window
	}
	return differingKeys(fieldsOf(a), fieldsOf(b))
}

func fieldsOf[T Spec | Metric](v T) map[string]json.RawMessage {
	fields := map[string]json.RawMessage{}
	data, _ := json.Marshal(v) // one that is not valid may have no JSON form, and then it has no fields
	_ = json.Unmarshal(data, &fields)
	return fields
}

func (s Spec) fields() map[string]json.RawMessage {
	s.WhenUnknown = "" // a run does not have it
	fields := fieldsOf(s.WithDefaults())
	if s.Treatments != nil {
		delete(fields, "treatment") // it is null
	}
	if named, ok := fields["named_overrides"]; ok {
		fields["overrides"] = named // as a file spells it
		delete(fields, "named_overrides")
	}
	return fields
}
