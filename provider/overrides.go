package provider

import "github.com/clipsmt/clipsmt/experiment"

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
