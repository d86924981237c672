package provider

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// screen says whether the existing provider's answer lets a unit have an arm. It also returns
// the arms whose value that answer has. A forced unit is one in the spec's overrides.
func screen[T any](ctx context.Context, p *Provider, typ *flagType[T], run *liveRun, forced bool, defaultValue T,
	attributes openfeature.FlattenedContext, answer *openfeature.GenericResolutionDetail[T],
) (matching experiment.ArmSet, f fate) {
	arms := typ.arms(run)
	matching = arms.matching(answer.Value)
	key, off := answerKey{answer.Variant, matching &^ (1 << experiment.Control)}, &run.traffic.off
	cached := answer.Reason == openfeature.CachedReason
	switch {
	case answer.Reason == openfeature.DisabledReason:
		f = disabled
	case answer.Reason == openfeature.ErrorReason || answer.Error() != nil:
		return matching, flagError
	case cached && off.repeatedBy(key, typ.same(answer.Value, defaultValue)):
		f = disabled
	case !arms.allFit(): // all are checked before anyone enrols, so that none can lose units alone
		f = wrongType
	default:
		f = screenEnabled(ctx, p, typ, run, forced, key.treatments != 0, defaultValue, attributes, answer)
	}
	if f == admitted && !arms.allFitIn(answer.Value) {
		f = wrongType
	}
	if !cached {
		off.note(key, f == disabled || f == noValue)
	}
	return matching, f
}

// screenEnabled is screen for the answer of a flag that has neither failed nor said that it is off.
func screenEnabled[T any](ctx context.Context, p *Provider, typ *flagType[T], run *liveRun, forced, isTreatment bool, defaultValue T,
	attributes openfeature.FlattenedContext, answer *openfeature.GenericResolutionDetail[T],
) fate {
	switch {
	case forced && isTargeted(p.existing, &answer.ProviderResolutionDetail):
	case !run.admits(isTreatment, &answer.ProviderResolutionDetail):
		return outside
	case answer.Variant == "" && answer.Reason == openfeature.DefaultReason && typ.same(answer.Value, defaultValue) &&
		givesCallersDefault(ctx, p, typ, run, defaultValue, attributes):
		return noValue
	case !forced && run.excludes(attributes):
		return excluded
	}
	return admitted
}

// admits reports whether the existing provider's answer puts a unit in the audience.
// isTreatment says that it has the value of some treatment, even a dropped one.
func (r *liveRun) admits(isTreatment bool, answer *openfeature.ProviderResolutionDetail) bool {
	switch a := &r.Spec.Audience; {
	case a.All:
		return true
	case len(a.Variants) > 0:
		return slices.Contains(a.Variants, answer.Variant)
	case len(a.Reasons) > 0:
		return slices.Contains(a.Reasons, string(answer.Reason))
	case len(a.Rules) > 0:
		return isTreatment && slices.Contains(a.Rules, ruleOf(answer))
	}
	return isTreatment
}

func ruleOf(answer *openfeature.ProviderResolutionDetail) string {
	rule, _ := answer.FlagMetadata[experiment.RuleMetadataKey].(string)
	return rule
}

// A defaultProbe remembers what a flag's provider means by the reason DEFAULT
// with no variant. flagd means that it gives the caller's default. A provider
// without variants may mean the flag's own default, which is a real answer.
type defaultProbe struct{ asked, flagsOwn atomic.Bool }

// givesCallersDefault reports which of the two is meant by such an answer, when its value is also
// the caller's default. To find out, it evaluates the flag once with another default.
func givesCallersDefault[T any](ctx context.Context, p *Provider, typ *flagType[T], run *liveRun, defaultValue T, attributes openfeature.FlattenedContext) bool {
	var zero T
	if _, isObject := any(&zero).(*any); isObject && typ.same(defaultValue, zero) {
		return true // no flag's value is nil
	}
	if !run.defaults.asked.Load() {
		arms, other := typ.arms(run), experiment.Control
		if arms.matching(defaultValue).Has(experiment.Control) {
			other = experiment.Treatment
		}
		again := typ.evaluate(p.existing, ctx, run.Spec.Flag, arms.value(other, zero), attributes)
		if again.Reason != openfeature.DefaultReason || again.Variant != "" || again.Error() != nil {
			return true // the probe failed or the flag changed, so the next evaluation probes again
		}
		run.defaults.flagsOwn.Store(typ.same(again.Value, defaultValue))
		run.defaults.asked.Store(true)
	}
	return !run.defaults.flagsOwn.Load()
}
