package experiment

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// sameFile reports whether spec comes from the same file as stored, which an older release may
// have written. That release did not record whether a goal was stated, nor how an excluded number
// was spelled. Without this check a stopped run would refuse its own unchanged file as an edit.
func sameFile(stored, spec Spec) bool {
	spec.Metrics = slices.Clone(spec.Metrics)
	for i := range spec.Metrics {
		spec.Metrics[i].GoalStated = false
	}
	// The spellings of excluded numbers come after the values that were written.
	spec.Exclude = maps.Clone(spec.Exclude)
	for attribute, values := range spec.Exclude {
		written := min(len(values), len(stored.Exclude[attribute]))
		if !slices.ContainsFunc(values[written:], func(v Value) bool { return !spellsOneOf(v, values[:written]) }) {
			spec.Exclude[attribute] = values[:written]
		}
	}
	changed, _ := stored.Changes(spec)
	return changed == nil
}

func spellsOneOf(v Value, numbers []Value) bool {
	text, _ := v.AsString()
	f, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	return err == nil && slices.ContainsFunc(numbers, Float(f).Equal)
}
