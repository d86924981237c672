package provider

import (
	"maps"
	"strings"

	"github.com/open-feature/go-sdk/openfeature"
)

// The flag metadata that an experiment adds to the existing provider's.
const (
	// AllocationKey is the probability of treatment with which the unit enrolled, a float64.
	// Under local assignment a returning unit may get the current one instead.
	AllocationKey = "clipsmt.allocation"
	// RunKey is the run's number, an int64. It is 0 while when_unknown serves control.
	RunKey = "clipsmt.run"
)

// addedTo returns the existing provider's metadata with the decision's. The map is
// new, because that provider may share its own, and our caller may write into ours.
func (d *decision) addedTo(existing openfeature.FlagMetadata) openfeature.FlagMetadata {
	m := make(openfeature.FlagMetadata, len(existing)+2)
	maps.Copy(m, existing)
	if m[RunKey] = d.runValue; d.enrolled() {
		m[AllocationKey] = d.allocationValue
	}
	return m
}

// reconcile mends the metadata in which platforms repeat their answer, after an
// arm has replaced that answer's value.
func reconcile[T any](metadata openfeature.FlagMetadata, platform openfeature.FeatureProvider, served T) {
	// LaunchDarkly gives this key, also through OFREP. We cannot learn the index of the arm's value, so it goes.
	delete(metadata, "variationIndex")
	// Only Unleash repeats its answer in "enabled". On another platform that key may be a team's own.
	if _, has := metadata["enabled"]; has && strings.Contains(platform.Metadata().Name, "Unleash") {
		if on, isBoolean := any(served).(bool); isBoolean {
			metadata["enabled"] = on
		}
	}
}
