// Package launchdarkly runs experiments on LaunchDarkly's flags, through an
// OpenFeature provider over LaunchDarkly's server-side SDK.
//
// Contexts map as in LaunchDarkly's own OpenFeature providers. The key is the
// targeting key, or else the attribute "key". "kind" defaults to "user"; with
// "multi", each attribute that holds a map is a context of that kind. "name",
// "anonymous" and "privateAttributes" have LaunchDarkly's meanings. If
// "privateAttributes" is not a list of strings, the evaluation fails with
// INVALID_CONTEXT, so that nothing private is sent by mistake.
//
// An answer's variant is the variation's index, and its flag metadata has the
// matching rule's "ruleId", so that a spec's audience can be one rule. Where they
// apply it also has "variationIndex", "ruleIndex", "prerequisiteKey",
// "inExperiment" and "bigSegmentsStatus". The reason is FALLTHROUGH, RULE_MATCH,
// TARGETING_MATCH (an individual target), PREREQUISITE_FAILED or DISABLED.
//
// A key is unique only within its kind. An app that has several kinds should name
// one in the spec, as in "unit: user.key". If the spec names none, a multi-context
// stands for its outer targeting key.
//
// LaunchDarkly's own analytics and prerequisites go by the variation that the flag
// chose, also for a unit that an experiment then gives control.
package launchdarkly

import (
	"errors"

	ld "github.com/launchdarkly/go-server-sdk/v7"

	"github.com/clipsmt/clipsmt/provider"
)

// New returns a provider over client, which need not be initialized yet. The
// client stays the caller's: it may be used directly too, and is to be closed
// after OpenFeature has shut down.
func New(client *ld.LDClient, options provider.Options) (*provider.Provider, error) {
	if client == nil {
		return nil, errors.New("launchdarkly: the client is nil")
	}
	return provider.New(newFlags(client), options)
}
