package store

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// sameFile reports whether the first release would have stored a file's spec as
// stored is. A stopped run refuses any change, and that file has not changed.
func sameFile(stored, spec experiment.Spec) bool {
	spec.Metrics = slices.Clone(spec.Metrics)
	for i := range spec.Metrics {
		spec.Metrics[i].GoalStated = false
	}
	// The spellings of excluded numbers come after the values that were written.
	spec.Exclude = maps.Clone(spec.Exclude)
	for attribute, values := range spec.Exclude {
		written := min(len(values), len(stored.Exclude[attribute]))
		if !slices.ContainsFunc(values[written:], func(v experiment.Value) bool { return !spellsOneOf(v, values[:written]) }) {
			spec.Exclude[attribute] = values[:written]
		}
	}
	changed, _ := stored.Changes(spec)
	return changed == nil
}

func spellsOneOf(v experiment.Value, numbers []experiment.Value) bool {
	text, _ := v.AsString()
	f, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	return err == nil && slices.ContainsFunc(numbers, experiment.Float(f).Equal)
}
