package provider

import (
	"reflect"
	"sync"

	"github.com/clipsmt/clipsmt/experiment"
)

// arms has a run's arms as each type of flag, so that an evaluation converts none of them.
type arms struct {
	// variants is indexed by arm.
	variants []experiment.Variant
	booleans scalarArms[bool]
	strings  scalarArms[string]
	floats   scalarArms[float64]
	ints     scalarArms[int64]
	objects  objectArms
}

func newArms(spec experiment.Spec) *arms {
	variants := spec.Variants()
	return &arms{
		variants: variants,
		booleans: newScalarArms(variants, experiment.Value.AsBool),
		strings:  newScalarArms(variants, experiment.Value.AsString),
		floats:   newScalarArms(variants, experiment.Value.AsFloat),
		ints:     newScalarArms(variants, experiment.Value.AsInt),
		objects:  objectArms{variants: variants},
	}
}

// typedArms is a run's arms as one type of flag. In each method, own is the existing provider's value.
type typedArms[T any] interface {
	// allFit reports whether every arm is of this type.
	allFit() bool
	// allFitIn reports whether the Go type of own can hold every arm.
	allFitIn(own T) bool
	// matching returns the arms whose values mean the same as own.
	matching(own T) experiment.ArmSet
	// value returns an arm's value, in the Go types of own. The caller may change it.
	value(arm experiment.Arm, own T) T
}

type scalarArms[T comparable] struct {
	values []T
	// misfits has the arms that are of another type.
	misfits experiment.ArmSet
}

func newScalarArms[T comparable](variants []experiment.Variant, as func(experiment.Value) (T, bool)) (a scalarArms[T]) {
	for arm, v := range variants {
		value, fits := as(v.Value)
		if a.values = append(a.values, value); !fits {
			a.misfits = a.misfits.With(experiment.Arm(arm))
		}
	}
	return a
}

func (a *scalarArms[T]) allFit() bool                    { return a.misfits == 0 }
func (a *scalarArms[T]) allFitIn(T) bool                 { return true }
func (a *scalarArms[T]) value(arm experiment.Arm, _ T) T { return a.values[arm] }

func (a *scalarArms[T]) matching(own T) (same experiment.ArmSet) {
	for arm, value := range a.values {
		if value == own {
			same = same.With(experiment.Arm(arm))
		}
	}
	return same &^ a.misfits
}

type objectArms struct {
	variants []experiment.Variant
	// fitIn remembers the result of allFitIn for each reflect.Type, since finding it copies every arm.
	fitIn sync.Map
}

func (a *objectArms) allFit() bool { return true }

func (a *objectArms) allFitIn(own any) bool {
	if known, ok := a.fitIn.Load(reflect.TypeOf(own)); ok {
		return known.(bool)
	}
	all := true
	for _, v := range a.variants {
		_, fits := like(v.Value.AsObject(), own)
		all = all && fits
	}
	a.fitIn.Store(reflect.TypeOf(own), all)
	return all
}

func (a *objectArms) value(arm experiment.Arm, own any) any {
	value, _ := like(a.variants[arm].Value.AsObject(), own) // allFitIn has checked it
	return value
}

func (a *objectArms) matching(own any) (same experiment.ArmSet) {
	matches := func(arm experiment.Value) bool { return arm.Matches(own) }
	switch own.(type) {
	case bool, string, int, int64, float64:
	default:
		// Matches would take any other value through JSON again for each arm.
		converted, err := experiment.ValueOf(own)
		if err != nil {
			return 0
		}
		matches = converted.Equal
	}
	for arm, v := range a.variants {
		if matches(v.Value) {
			same = same.With(experiment.Arm(arm))
		}
	}
	return same
}
