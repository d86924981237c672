package provider

import (
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// override returns the decision that the spec forces on a unit, or nil.
func (r *liveRun) override(who unit) *decision {
	if len(r.Spec.Overrides) == 0 || r.State == experiment.Stopped {
		return nil
	}
	arm, ok := r.Spec.Overrides[who.id]
	if !ok {
		return nil
	}
	return r.decisions.of(decisionKey{arm: arm})
}

// isTargeted reports whether an answer shows that the flag is on, and that its
// rules were applied to the unit. Any other answer outside the audience may be
// the kill switch, since not every platform gives that the reason DISABLED.
func isTargeted(answer *openfeature.ProviderResolutionDetail) bool {
	switch answer.Reason {
	case openfeature.SplitReason, openfeature.TargetingMatchReason,
		"FALLTHROUGH", "RULE_MATCH": // LaunchDarkly's
		return true
	case openfeature.DefaultReason:
		return answer.Variant != "" // flagd's, when no rule matched
	}
	return false
}
