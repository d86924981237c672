package provider

import (
	"strings"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"
)

// This file tells whether a flag is switched off, where its provider does not say DISABLED.

// An offAnswer remembers what a flag gave when it was last off. A provider with a cache,
// such as GO Feature Flag's, repeats that answer with the reason CACHED.
type offAnswer struct{ last atomic.Pointer[answerKey] }

// An answerKey is what a cache leaves intact of an answer.
type answerKey struct {
	variant     string
	isTreatment bool
}

// flagIsOn takes the place of an answer once the flag is known to be on.
var flagIsOn = new(answerKey)

// note takes an answer that did not come from a cache.
func (o *offAnswer) note(key answerKey, off bool) {
	switch last := o.last.Load(); {
	case off && (last == nil || last == flagIsOn || *last != key):
		o.last.Store(&answerKey{strings.Clone(key.variant), key.isTreatment})
	case !off && (last == nil || last != flagIsOn && *last == key):
		o.last.Store(flagIsOn)
	}
}

// repeatedBy reports whether a cached answer is that of a flag which is off. The cache
// may have been filled before the run began, so the caller's default is taken for such
// an answer until an uncached one has come, and always under GO Feature Flag's name for it.
func (o *offAnswer) repeatedBy(key answerKey, isCallersDefault bool) bool {
	last := o.last.Load()
	if key.variant == "SdkDefault" || last == nil && key.variant == "" && isCallersDefault {
		return true
	}
	return last != nil && last != flagIsOn && *last == key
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
