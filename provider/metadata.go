package provider

import (
	"strings"

	"github.com/open-feature/go-sdk/openfeature"
)

// reconcile mends the metadata in which platforms repeat their answer, after an
// arm has replaced that answer's value.
func reconcile[T any](metadata openfeature.FlagMetadata, platform openfeature.FeatureProvider, served T) {
	// This is LaunchDarkly's, also through OFREP. Its SDKs do not tell another value's index.
	delete(metadata, "variationIndex")
	// Elsewhere so plain a word may be a team's own label.
	if _, has := metadata["enabled"]; has && strings.Contains(platform.Metadata().Name, "Unleash") {
		if on, isBoolean := any(served).(bool); isBoolean {
			metadata["enabled"] = on
		}
	}
}
