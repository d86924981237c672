package launchdarkly

import (
	"context"
	"strconv"
	"sync"

	"github.com/launchdarkly/go-sdk-common/v3/ldcontext"
	"github.com/launchdarkly/go-sdk-common/v3/ldreason"
	"github.com/launchdarkly/go-sdk-common/v3/ldvalue"
	ld "github.com/launchdarkly/go-server-sdk/v7"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/untyped"
)

// name is also how package provider knows that contexts have kinds.
const name = "LaunchDarkly"

// flags is LaunchDarkly as an OpenFeature provider, with no experiments.
type flags struct {
	client *ld.LDClient
	events chan openfeature.Event

	mu   sync.Mutex
	stop func() // nil unless events are forwarded
}

var (
	_ openfeature.ContextAwareStateHandler = (*flags)(nil)
	_ openfeature.EventHandler             = (*flags)(nil)
	_ openfeature.Tracker                  = (*flags)(nil)
)

func newFlags(client *ld.LDClient) *flags {
	return &flags{client: client, events: make(chan openfeature.Event)}
}

func (*flags) Metadata() openfeature.Metadata { return openfeature.Metadata{Name: name} }
func (*flags) Hooks() []openfeature.Hook      { return nil }

func (f *flags) BooleanEvaluation(ctx context.Context, flag string, defaultValue bool, attributes openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	return untyped.As(evaluate(ctx, f.client.BoolVariationDetailCtx, flag, defaultValue, attributes), defaultValue)
}

func (f *flags) StringEvaluation(ctx context.Context, flag, defaultValue string, attributes openfeature.FlattenedContext) openfeature.StringResolutionDetail {
	return untyped.As(evaluate(ctx, f.client.StringVariationDetailCtx, flag, defaultValue, attributes), defaultValue)
}

func (f *flags) FloatEvaluation(ctx context.Context, flag string, defaultValue float64, attributes openfeature.FlattenedContext) openfeature.FloatResolutionDetail {
	return untyped.As(evaluate(ctx, f.client.Float64VariationDetailCtx, flag, defaultValue, attributes), defaultValue)
}

// IntEvaluation avoids the SDK's IntVariation, which would turn 1.5 into 1.
func (f *flags) IntEvaluation(ctx context.Context, flag string, defaultValue int64, attributes openfeature.FlattenedContext) openfeature.IntResolutionDetail {
	return untyped.AsInt(evaluate(ctx, f.client.Float64VariationDetailCtx, flag, float64(defaultValue), attributes), defaultValue)
}

func (f *flags) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) untyped.Answer {
	return untyped.As(evaluate(ctx, f.client.JSONVariationDetailCtx, flag, ldvalue.CopyArbitraryValue(defaultValue), attributes), defaultValue)
}

// A variation is one of the client's typed evaluations.
type variation[T any] func(context.Context, string, ldcontext.Context, T) (T, ldreason.EvaluationDetail, error)

func evaluate[T any](ctx context.Context, ask variation[T], flag string, defaultValue T, attributes openfeature.FlattenedContext) untyped.Answer {
	subject, invalid := toContext(attributes)
	if invalid != nil {
		return untyped.Failure(*invalid)
	}
	_, detail, _ := ask(ctx, flag, subject, defaultValue) // the reason has the error too
	a := untyped.Answer{}
	switch kind := detail.Reason.GetKind(); kind {
	case ldreason.EvalReasonError:
		return untyped.Failure(toError(detail.Reason.GetErrorKind()))
	case ldreason.EvalReasonOff:
		a.Reason = openfeature.DisabledReason
	case ldreason.EvalReasonTargetMatch:
		a.Reason = openfeature.TargetingMatchReason
	default:
		a.Reason = openfeature.Reason(kind)
	}
	a.FlagMetadata = toMetadata(detail.Reason)
	if index, ok := detail.VariationIndex.Get(); ok {
		a.Value, a.Variant = detail.Value.AsArbitraryValue(), strconv.Itoa(index)
		a.FlagMetadata["variationIndex"] = index
	}
	return a
}

func toMetadata(reason ldreason.EvaluationReason) openfeature.FlagMetadata {
	m := openfeature.FlagMetadata{}
	switch reason.GetKind() {
	case ldreason.EvalReasonRuleMatch:
		m["ruleIndex"] = reason.GetRuleIndex()
		if id := reason.GetRuleID(); id != "" {
			m[experiment.RuleMetadataKey] = id
		}
	case ldreason.EvalReasonPrerequisiteFailed:
		m["prerequisiteKey"] = reason.GetPrerequisiteKey()
	}
	if reason.IsInExperiment() {
		m["inExperiment"] = true
	}
	if status := reason.GetBigSegmentsStatus(); status != "" {
		m["bigSegmentsStatus"] = string(status)
	}
	return m
}

func toError(kind ldreason.EvalErrorKind) openfeature.ResolutionError {
	switch kind {
	case ldreason.EvalErrorClientNotReady:
		return openfeature.NewProviderNotReadyResolutionError("the LaunchDarkly client has no flags yet")
	case ldreason.EvalErrorFlagNotFound:
		return openfeature.NewFlagNotFoundResolutionError("LaunchDarkly has no such flag")
	case ldreason.EvalErrorMalformedFlag:
		return openfeature.NewParseErrorResolutionError("the flag's definition is malformed")
	case ldreason.EvalErrorWrongType:
		return openfeature.NewTypeMismatchResolutionError("the flag's value is of another type")
	}
	return openfeature.NewGeneralResolutionError(string(kind))
}

// Track sends a custom event. OpenFeature cannot tell a value of 0 from none,
// so that is sent without a metric value.
func (f *flags) Track(ctx context.Context, event string, evalCtx openfeature.EvaluationContext, details openfeature.TrackingEventDetails) {
	attributes := evalCtx.Attributes()
	if key := evalCtx.TargetingKey(); key != "" {
		attributes[openfeature.TargetingKey] = key
	}
	subject, invalid := toContext(attributes)
	if invalid != nil {
		f.client.Loggers().Warnf("The event %q was not sent: %v", event, invalid)
		return
	}
	data := ldvalue.Null()
	if extra := details.Attributes(); len(extra) > 0 {
		data = ldvalue.CopyArbitraryValue(extra)
	}
	// These fail only for an invalid context.
	if details.Value() == 0 {
		_ = f.client.TrackDataCtx(ctx, event, subject, data)
	} else {
		_ = f.client.TrackMetricCtx(ctx, event, subject, details.Value(), data)
	}
}
