package provider

import (
	"context"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// BooleanEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) BooleanEvaluation(ctx context.Context, flag string, defaultValue bool, attributes openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	answer := p.existing.BooleanEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, booleanFlag, flag, defaultValue, attributes, &answer)
	return answer
}

// StringEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) StringEvaluation(ctx context.Context, flag string, defaultValue string, attributes openfeature.FlattenedContext) openfeature.StringResolutionDetail {
	answer := p.existing.StringEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, stringFlag, flag, defaultValue, attributes, &answer)
	return answer
}

// FloatEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) FloatEvaluation(ctx context.Context, flag string, defaultValue float64, attributes openfeature.FlattenedContext) openfeature.FloatResolutionDetail {
	answer := p.existing.FloatEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, floatFlag, flag, defaultValue, attributes, &answer)
	return answer
}

// IntEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) IntEvaluation(ctx context.Context, flag string, defaultValue int64, attributes openfeature.FlattenedContext) openfeature.IntResolutionDetail {
	answer := p.existing.IntEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, intFlag, flag, defaultValue, attributes, &answer)
	return answer
}

// ObjectEvaluation implements [openfeature.FeatureProvider]. An arm is a fresh
// copy, in the Go types of the existing provider's own answer.
func (p *Provider) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) openfeature.InterfaceResolutionDetail {
	answer := p.existing.ObjectEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, objectFlag, flag, defaultValue, attributes, &answer)
	return answer
}

// resolve replaces the existing provider's answer if the flag's experiment gives the
// unit an arm. If it has an experiment that gives none, resolve counts why.
func resolve[T any](ctx context.Context, p *Provider, typ *flagType[T], flag string, defaultValue T,
	attributes openfeature.FlattenedContext, answer *openfeature.GenericResolutionDetail[T],
) {
	h := p.host.Load()
	if h == nil {
		return
	}
	t := h.table.Load()
	run := t.find(flag)
	if run == nil {
		t.sawOtherFlag(flag)
		return
	}
	if run.Serve == experiment.ServeFlag {
		run.paths[byFlag].Add(1)
		return
	}
	kinds, hasKinds, who, u := &run.traffic.kinds, p.hasKinds, subject.Subject{Evaluated: attributes}, run.unit(attributes)
	if hasKinds && !isBareKey(run.Spec.Unit) {
		if id, ok := who.Unit(run.Spec.Unit); ok {
			attributes, u = withUnit(attributes, run, id), run.unitNamed(id)
		}
	}
	forced := run.override(u)
	matching, f := screen(ctx, p, typ, run, forced != nil, defaultValue, attributes, answer)
	switch {
	case f == admitted && forced != nil:
		run.paths[byOverride].Add(1)
		run.traffic.fates[overridden].Add(1)
		giveArm(p, typ, run, forced, matching, answer)
		checkStray(h, typ, run, overridden, answer.Value, u) // the unit may have enrolled before it was overridden
		answer.Reason = openfeature.TargetingMatchReason
		return
	case f == admitted:
		d, by := h.decide(ctx, run, u, attributes)
		if d != nil {
			run.paths[by].Add(1)
			if hasKinds {
				kinds.admit(run, who, p.config.Logger)
			}
			giveArm(p, typ, run, d, matching, answer)
			return
		}
		f = noID
	}
	run.paths[byFlag].Add(1)
	if f == wrongType {
		run.note(plugin.TypeMismatch)
	}
	if run.State != experiment.Stopped {
		served := answer.Value
		if f == flagError {
			served = defaultValue // OpenFeature discards the value that comes with an error
		}
		if hasKinds && u.hasID && kinds.foreign(who) {
			u = run.unitNamed(estranged(who, u.id))
		}
		turnedAway(h, typ, run, f, served, &answer.ProviderResolutionDetail, u, attributes)
	}
}

// giveArm replaces an answer with a decision. matching has the arms whose value the answer had.
func giveArm[T any](p *Provider, typ *flagType[T], run *liveRun, d *decision, matching experiment.ArmSet, answer *openfeature.GenericResolutionDetail[T]) {
	own, arm := answer.FlagMetadata, run.shown(d.arm)
	value := typ.arms(run).value(arm, answer.Value)
	answer.FlagMetadata = d.addedTo(own)
	if len(own) > 0 && !matching.Has(arm) {
		reconcile(answer.FlagMetadata, p.existing, value)
	}
	answer.Value, answer.Variant, answer.Reason = value, run.arms.variants[arm].Name, openfeature.StaticReason
	if d.enrolled() {
		answer.Reason = openfeature.SplitReason
	}
}

// note counts a fault in a run's health, unless the run has stopped, which freezes its health.
func (r *liveRun) note(c plugin.Counter) {
	if r.State != experiment.Stopped {
		r.Count(c, 1)
	}
}
