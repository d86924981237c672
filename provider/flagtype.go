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
	// arms returns a run's arms as this type.
	arms func(*liveRun) typedArms[T]
	same func(a, b T) bool
	// spell appends a value as a spec would have it.
	spell func([]byte, T) []byte
}

var (
	booleanFlag = scalarFlag(openfeature.FeatureProvider.BooleanEvaluation, func(r *liveRun) typedArms[bool] { return &r.arms.booleans },
		strconv.AppendBool)
	stringFlag = scalarFlag(openfeature.FeatureProvider.StringEvaluation, func(r *liveRun) typedArms[string] { return &r.arms.strings },
		func(to []byte, s string) []byte { return strconv.AppendQuote(to, s[:min(len(s), maxName)]) })
	floatFlag = scalarFlag(openfeature.FeatureProvider.FloatEvaluation, func(r *liveRun) typedArms[float64] { return &r.arms.floats },
		func(to []byte, f float64) []byte { return strconv.AppendFloat(to, f, 'g', -1, 64) })
	intFlag = scalarFlag(openfeature.FeatureProvider.IntEvaluation, func(r *liveRun) typedArms[int64] { return &r.arms.ints },
		func(to []byte, n int64) []byte { return strconv.AppendInt(to, n, 10) })
	objectFlag = &flagType[any]{
		evaluate: openfeature.FeatureProvider.ObjectEvaluation,
		arms:     func(r *liveRun) typedArms[any] { return &r.arms.objects },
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
	arms func(*liveRun) typedArms[T], spell func([]byte, T) []byte,
) *flagType[T] {
	return &flagType[T]{evaluate: evaluate, arms: arms, same: func(a, b T) bool { return a == b }, spell: spell}
}
