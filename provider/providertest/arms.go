package providertest

import (
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// SetArm chooses the arm of the unit with this id, which is the value of the spec's
// unit. That takes the place of the rollout, the audience and exclude: a unit with no
// arm is outside the experiment. As in a real run, the unit enrols when the app
// evaluates the flag, and gets no arm if [Options.Existing] fails or has the flag disabled.
//
// To choose one of several treatments, use [Provider.SetVariant].
func (p *Provider) SetArm(flag, id string, arm experiment.Arm) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	switch r := p.run(flag); {
	case r == nil:
	case arm != experiment.Control && r.spec.TreatmentCount() > 1:
		p.failf("%q has several treatments; give SetVariant the name of one of %s", flag, list(r.variants[1:], nameOf))
	case arm > experiment.Treatment:
		p.failf("%d is no arm; give experiment.Control or experiment.Treatment", arm)
	default:
		p.choose(r, id, arm)
	}
}

// SetVariant is [Provider.SetArm] for the arm with this name: "control",
// a name in the spec's treatments, or "treatment" if it has only one.
func (p *Provider) SetVariant(flag, id, name string) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.run(flag)
	if r == nil {
		return
	}
	if arm, ok := r.spec.ArmNamed(name); ok {
		p.choose(r, id, arm)
	} else {
		p.failf("%q has no arm %q; its arms are %s", flag, name, list(r.variants, nameOf))
	}
}

func (p *Provider) choose(r *run, id string, arm experiment.Arm) {
	p.t.Helper()
	_, isID := experiment.ID(id)
	_, isOverridden := r.overrides[id]
	switch {
	case !isID:
		p.failf("%q stands for a missing id, so it never enrols", id)
	case isOverridden:
		p.failf("the overrides of %q already give %q an arm; use another id", r.spec.Flag, id)
	case r.totals[id] != nil && r.arms[id] != arm:
		p.failf("%q has enrolled in %s, and a unit keeps its arm; use another id", id, r.variants[r.arms[id]].Name)
	default:
		r.arms[id] = arm
	}
}

// Drop ends one of several treatments, as clipsmt drop does. Units that have that arm, or
// are overridden to it, get control from then on. Their events go on counting as before.
func (p *Provider) Drop(flag, treatment string) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.run(flag)
	if r == nil {
		return
	}
	switch arm, known := r.spec.ArmNamed(treatment); {
	case !known || arm == experiment.Control:
		p.failf("%q has no treatment %q; it has %s", flag, treatment, list(r.variants[1:], nameOf))
	case r.dropped.With(arm).Len() == r.spec.TreatmentCount():
		p.failf("%q is the last live treatment of %q, which cannot be dropped", treatment, flag)
	default:
		r.dropped = r.dropped.With(arm)
	}
}

func nameOf(v experiment.Variant) string { return v.Name }

// list describes each variant, as in "a, b and c".
func list(variants []experiment.Variant, describe func(experiment.Variant) string) string {
	var words []string
	for _, v := range variants {
		words = append(words, describe(v))
	}
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " and " + words[last]
}
