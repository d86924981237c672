package provider

import (
	"strings"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file tells whether a flag is switched off, where its provider does not say DISABLED.

// An offAnswer remembers what a flag gave when it was last off. A provider with a cache,
// such as GO Feature Flag's, repeats that answer with the reason CACHED.
type offAnswer struct {
	// last is nil if the flag has not been off, or has since given the same answer while on.
	last atomic.Pointer[answerKey]
	// heard is set once any answer has come that was not from the provider's cache.
	heard atomic.Bool
}

// An answerKey is the part of an answer that a provider's cache does not change.
type answerKey struct {
	variant string
	// treatments has those whose value the answer has.
	treatments experiment.ArmSet
}

func (o *offAnswer) is(key answerKey) bool {
	last := o.last.Load()
	return last != nil && *last == key
}

// note takes an answer that did not come from a cache. Every such evaluation calls it, so it writes only what is new.
func (o *offAnswer) note(key answerKey, off bool) {
	switch known := o.is(key); {
	case off && !known:
		o.last.Store(&answerKey{strings.Clone(key.variant), key.treatments})
	case !off && known:
		o.last.Store(nil)
	}
	if !o.heard.Load() {
		o.heard.Store(true)
	}
}

// repeatedBy reports whether a cached answer is that of a flag which is off. The cache
// may have been filled before the run began, so until an uncached answer has come, the
// caller's default is taken to mean off. GO Feature Flag's variant SdkDefault always does.
func (o *offAnswer) repeatedBy(key answerKey, isCallersDefault bool) bool {
	unheardDefault := !o.heard.Load() && key.variant == "" && isCallersDefault
	return unheardDefault || key.variant == "SdkDefault" || o.is(key)
}

// isTargeted reports whether an answer shows that the flag is on, and that its
// rules were applied to the unit. Any other answer outside the audience may be
// the kill switch, since not every platform gives that the reason DISABLED.
func isTargeted(platform openfeature.FeatureProvider, answer *openfeature.ProviderResolutionDetail) bool {
	switch answer.Reason {
	case openfeature.SplitReason,
		"FALLTHROUGH", "RULE_MATCH": // LaunchDarkly's
		return true
	case openfeature.TargetingMatchReason, openfeature.DefaultReason:
		// flagd says DEFAULT, with a variant, when no rule matched. Flipt says
		// TARGETING_MATCH for every boolean flag, even one that is off.
		return answer.Variant != "" && !strings.Contains(strings.ToLower(platform.Metadata().Name), "flipt")
	}
	return false
}
