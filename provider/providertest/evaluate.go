package providertest

import (
	"context"
	"maps"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/provider/internal/noenrol"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// BooleanEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) BooleanEvaluation(ctx context.Context, flag string, defaultValue bool, attributes openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	return resolve(ctx, p, flag, attributes, p.existing.BooleanEvaluation(ctx, flag, defaultValue, attributes), experiment.Value.AsBool)
}

// StringEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) StringEvaluation(ctx context.Context, flag string, defaultValue string, attributes openfeature.FlattenedContext) openfeature.StringResolutionDetail {
	return resolve(ctx, p, flag, attributes, p.existing.StringEvaluation(ctx, flag, defaultValue, attributes), experiment.Value.AsString)
}

// FloatEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) FloatEvaluation(ctx context.Context, flag string, defaultValue float64, attributes openfeature.FlattenedContext) openfeature.FloatResolutionDetail {
	return resolve(ctx, p, flag, attributes, p.existing.FloatEvaluation(ctx, flag, defaultValue, attributes), experiment.Value.AsFloat)
}

// IntEvaluation implements [openfeature.FeatureProvider].
func (p *Provider) IntEvaluation(ctx context.Context, flag string, defaultValue int64, attributes openfeature.FlattenedContext) openfeature.IntResolutionDetail {
	return resolve(ctx, p, flag, attributes, p.existing.IntEvaluation(ctx, flag, defaultValue, attributes), experiment.Value.AsInt)
}

// ObjectEvaluation implements [openfeature.FeatureProvider]. An arm has the types of encoding/json.
func (p *Provider) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) openfeature.InterfaceResolutionDetail {
	return resolve(ctx, p, flag, attributes, p.existing.ObjectEvaluation(ctx, flag, defaultValue, attributes),
		func(arm experiment.Value) (any, bool) { return arm.AsObject(), true })
}

// resolve replaces the existing provider's answer for a unit that has an arm.
func resolve[T any](ctx context.Context, p *Provider, flag string, attributes openfeature.FlattenedContext,
	own openfeature.GenericResolutionDetail[T], as func(experiment.Value) (T, bool),
) openfeature.GenericResolutionDetail[T] {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.runs[flag]
	if r != nil && own.ResolutionDetail().ErrorCode == openfeature.FlagNotFoundCode {
		p.failf("Options.Existing has no flag %q, so nobody would enrol", flag)
	}
	if r == nil || own.Reason == openfeature.DisabledReason || own.Reason == openfeature.ErrorReason || own.Error() != nil {
		return own
	}
	for _, v := range r.variants {
		if value, fits := as(v.Value); !fits {
			p.failf("%q was evaluated as %T, but its arms are %s, so nobody would enrol", flag, value,
				list(r.variants, func(v experiment.Variant) string { return v.Value.String() }))
			return own
		}
	}
	arm, reason := r.decide(r.unit(subject.Subject{Evaluated: attributes}), noenrol.Marked(ctx))
	if reason == "" {
		return own
	}
	if r.dropped.Has(arm) {
		arm = experiment.Control
	}
	value, _ := as(r.variants[arm].Value)
	metadata := openfeature.FlagMetadata{provider.RunKey: int64(1)}
	if reason == openfeature.SplitReason {
		metadata[provider.AllocationKey] = 0.5
	}
	maps.Copy(metadata, own.FlagMetadata)
	return openfeature.GenericResolutionDetail[T]{
		Value:                    value,
		ProviderResolutionDetail: openfeature.ProviderResolutionDetail{Variant: r.variants[arm].Name, Reason: reason, FlagMetadata: metadata},
	}
}

// decide enrols a unit if it should. The reason is empty for one that keeps the flag's own answer.
func (r *run) decide(id string, inBulk bool) (experiment.Arm, openfeature.Reason) {
	if arm, ok := r.overrides[id]; ok {
		return arm, openfeature.TargetingMatchReason
	}
	arm, chosen := r.arms[id]
	switch {
	case !chosen:
		return arm, ""
	case r.totals[id] != nil:
	case inBulk && !r.spec.EnrolOnBulk:
		return experiment.Control, openfeature.StaticReason
	default:
		r.totals[id] = make([]float64, len(r.spec.Metrics))
	}
	return arm, openfeature.SplitReason
}
