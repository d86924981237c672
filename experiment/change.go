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
func (s Spec) Changes(next Spec) (changed, breaking []string) {
	before, after := s.fields(), next.fields()
	keys := maps.Clone(before)
	maps.Copy(keys, after)
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if bytes.Equal(before[key], after[key]) {
			continue
		}
		changed = append(changed, key)
		// A ramp may be edited. To add one would take arms from enrolled units, and to remove one would skip its steps.
		if slices.Contains(frozenKeys, key) || key == "ramp" && (s.Ramp == nil || next.Ramp == nil) ||
			key == "metrics" && !slices.EqualFunc(s.WithDefaults().Metrics, next.WithDefaults().Metrics, sameOutcome) {
			breaking = append(breaking, key)
		}
	}
	return changed, breaking
}

// sameOutcome ignores what only affects how a metric is judged.
func sameOutcome(a, b Metric) bool {
	a.Goal, a.GoalStated, a.Guardrail, a.Margin, a.RelativeMargin = b.Goal, b.GoalStated, b.Guardrail, b.Margin, b.RelativeMargin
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
