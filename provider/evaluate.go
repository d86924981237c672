package provider

import (
	"context"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// BooleanEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) BooleanEvaluation(ctx context.Context, flag string, defaultValue bool, attributes openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	answer := p.existing.BooleanEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, flag, attributes, &answer, experiment.Value.AsBool)
	return answer
}

// StringEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) StringEvaluation(ctx context.Context, flag string, defaultValue string, attributes openfeature.FlattenedContext) openfeature.StringResolutionDetail {
	answer := p.existing.StringEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, flag, attributes, &answer, experiment.Value.AsString)
	return answer
}

// FloatEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) FloatEvaluation(ctx context.Context, flag string, defaultValue float64, attributes openfeature.FlattenedContext) openfeature.FloatResolutionDetail {
	answer := p.existing.FloatEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, flag, attributes, &answer, experiment.Value.AsFloat)
	return answer
}

// IntEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) IntEvaluation(ctx context.Context, flag string, defaultValue int64, attributes openfeature.FlattenedContext) openfeature.IntResolutionDetail {
	answer := p.existing.IntEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, flag, attributes, &answer, experiment.Value.AsInt)
	return answer
}

// ObjectEvaluation implements [openfeature.FeatureProvider]. Each result is a fresh copy.
func (p *Provider) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) openfeature.InterfaceResolutionDetail {
	answer := p.existing.ObjectEvaluation(ctx, flag, defaultValue, attributes)
	resolve(ctx, p, flag, attributes, &answer, func(v experiment.Value) (any, bool) { return v.AsObject(), true })
	return answer
}

// resolve replaces the existing provider's answer if an experiment decides it.
func resolve[T any](ctx context.Context, p *Provider, flag string, attributes openfeature.FlattenedContext,
	answer *openfeature.GenericResolutionDetail[T], as func(experiment.Value) (T, bool),
) {
	h := p.host.Load()
	if h == nil {
		return
	}
	run := h.table.Load().find(flag)
	if run == nil {
		return
	}
	detail := &answer.ProviderResolutionDetail
	if run.Serve == experiment.ServeFlag || detail.Reason == openfeature.DisabledReason || detail.Reason == openfeature.ErrorReason || detail.Error() != nil {
		run.paths[byFlag].Add(1)
		return
	}
	// Both arms are checked before anyone enrols, so that neither can lose units alone.
	control, controlFits := as(run.Spec.Control)
	treatment, treatmentFits := as(run.Spec.Treatment)
	if !controlFits || !treatmentFits {
		run.note(plugin.TypeMismatch)
		run.paths[byFlag].Add(1)
		return
	}
	if !run.admits(run.Spec.Treatment.Matches(answer.Value), detail, attributes) {
		run.paths[byFlag].Add(1)
		return
	}
	d, by := h.decide(ctx, run, attributes)
	if run.paths[by].Add(1); d == nil {
		return
	}
	answer.Value = control
	if d.arm == experiment.Treatment {
		answer.Value = treatment
	}
	detail.Variant, detail.Reason = d.arm.String(), openfeature.StaticReason
	if d.enrolled() {
		detail.Reason = openfeature.SplitReason
	}
	detail.FlagMetadata = merged(detail.FlagMetadata, d.metadata)
}

// note counts a fault in a run's health, which is frozen once it stops.
func (r *liveRun) note(c plugin.Counter) {
	if r.State != experiment.Stopped {
		r.Count(c, 1)
	}
}
