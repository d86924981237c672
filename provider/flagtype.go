package provider

import (
	"context"
	"fmt"
	"reflect"
	"strconv"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// A flagType is all that differs between OpenFeature's five evaluations.
type flagType[T any] struct {
	evaluate func(openfeature.FeatureProvider, context.Context, string, T, openfeature.FlattenedContext) openfeature.GenericResolutionDetail[T]
	// as converts an arm's value, if it is of this type.
	as func(experiment.Value) (T, bool)
	// like gives a converted arm the Go types of the provider's own answer.
	like func(arm, own T) (T, bool)
	// is reports whether a provider's value means the same as an arm's.
	is   func(T, experiment.Value) bool
	same func(a, b T) bool
	// spell appends a value as a spec would have it.
	spell func([]byte, T) []byte
}

var (
	booleanFlag = scalarFlag(openfeature.FeatureProvider.BooleanEvaluation, experiment.Value.AsBool, strconv.AppendBool)
	stringFlag  = scalarFlag(openfeature.FeatureProvider.StringEvaluation, experiment.Value.AsString,
		func(to []byte, s string) []byte { return strconv.AppendQuote(to, s[:min(len(s), maxName)]) })
	floatFlag = scalarFlag(openfeature.FeatureProvider.FloatEvaluation, experiment.Value.AsFloat,
		func(to []byte, f float64) []byte { return strconv.AppendFloat(to, f, 'g', -1, 64) })
	intFlag = scalarFlag(openfeature.FeatureProvider.IntEvaluation, experiment.Value.AsInt,
		func(to []byte, n int64) []byte { return strconv.AppendInt(to, n, 10) })
	objectFlag = &flagType[any]{
		evaluate: openfeature.FeatureProvider.ObjectEvaluation,
		as:       func(arm experiment.Value) (any, bool) { return arm.AsObject(), true },
		like:     like,
		is:       func(own any, arm experiment.Value) bool { return arm.Matches(own) },
		same:     reflect.DeepEqual,
		spell: func(to []byte, own any) []byte {
			// Going through a Value spells a struct and a map alike. Only sampled answers pay for it.
			value, err := experiment.ValueOf(own)
			if err != nil && own != nil {
				return fmt.Appendf(to, "a %T with no JSON form", own)
			}
			return append(to, value.String()...)
		},
	}
)

func scalarFlag[T comparable](
	evaluate func(openfeature.FeatureProvider, context.Context, string, T, openfeature.FlattenedContext) openfeature.GenericResolutionDetail[T],
	as func(experiment.Value) (T, bool), spell func([]byte, T) []byte,
) *flagType[T] {
	return &flagType[T]{
		evaluate: evaluate,
		as:       as,
		like:     func(arm, _ T) (T, bool) { return arm, true },
		is: func(own T, arm experiment.Value) bool {
			value, ok := as(arm)
			return ok && value == own
		},
		same:  func(a, b T) bool { return a == b },
		spell: spell,
	}
}
