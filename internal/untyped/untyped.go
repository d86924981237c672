// Package untyped gives OpenFeature's five typed evaluations to a source of
// flags whose values are plain JSON.
package untyped

import (
	"context"
	"fmt"
	"math"

	"github.com/open-feature/go-sdk/openfeature"
)

// An Answer has a value in the types of encoding/json, or nil after an error
// and when the caller's default applies.
type Answer = openfeature.InterfaceResolutionDetail

// Failure returns the answer that reports err.
func Failure(err openfeature.ResolutionError) Answer {
	return Answer{ProviderResolutionDetail: openfeature.ProviderResolutionDetail{ResolutionError: err, Reason: openfeature.ErrorReason}}
}

// A Resolver evaluates a flag. Embedded in a type with Metadata, it makes an
// [openfeature.FeatureProvider].
type Resolver func(ctx context.Context, flag string, attributes openfeature.FlattenedContext) Answer

// Hooks returns none.
func (Resolver) Hooks() []openfeature.Hook { return nil }

// BooleanEvaluation implements [openfeature.FeatureProvider].
func (r Resolver) BooleanEvaluation(ctx context.Context, flag string, defaultValue bool, attributes openfeature.FlattenedContext) openfeature.BoolResolutionDetail {
	return As(r(ctx, flag, attributes), defaultValue)
}

// StringEvaluation implements [openfeature.FeatureProvider].
func (r Resolver) StringEvaluation(ctx context.Context, flag, defaultValue string, attributes openfeature.FlattenedContext) openfeature.StringResolutionDetail {
	return As(r(ctx, flag, attributes), defaultValue)
}

// FloatEvaluation implements [openfeature.FeatureProvider].
func (r Resolver) FloatEvaluation(ctx context.Context, flag string, defaultValue float64, attributes openfeature.FlattenedContext) openfeature.FloatResolutionDetail {
	return As(r(ctx, flag, attributes), defaultValue)
}

// IntEvaluation implements [openfeature.FeatureProvider].
func (r Resolver) IntEvaluation(ctx context.Context, flag string, defaultValue int64, attributes openfeature.FlattenedContext) openfeature.IntResolutionDetail {
	return AsInt(r(ctx, flag, attributes), defaultValue)
}

// ObjectEvaluation implements [openfeature.FeatureProvider]. It takes a value of any type.
func (r Resolver) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) Answer {
	return As(r(ctx, flag, attributes), defaultValue)
}

// As returns the answer as a T, or else a type mismatch.
func As[T any](a Answer, defaultValue T) openfeature.GenericResolutionDetail[T] {
	value, ok := a.Value.(T)
	if !ok {
		value = defaultValue
	}
	if !ok && a.Value != nil {
		a.Reason = openfeature.ErrorReason
		a.ResolutionError = openfeature.NewTypeMismatchResolutionError(fmt.Sprintf("the flag's value is of type %T, not %T", a.Value, defaultValue))
	}
	return openfeature.GenericResolutionDetail[T]{Value: value, ProviderResolutionDetail: a.ProviderResolutionDetail}
}

// AsInt is [As] for a whole number. It never rounds.
func AsInt(a Answer, defaultValue int64) openfeature.IntResolutionDetail {
	if f, ok := a.Value.(float64); ok && f == math.Trunc(f) && f >= math.MinInt64 && f < math.MaxInt64 {
		a.Value = int64(f)
	}
	return As(a, defaultValue)
}
