package scaffold

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// An ArmsError means that the request must name the arms, or name others.
type ArmsError struct{ error }

// variants are some of a flag's variants.
type variants []variant

func (all variants) have(value experiment.Value) bool {
	return slices.ContainsFunc(all, func(v variant) bool { return v.value.Equal(value) })
}

// distinct returns the first variant of each value but null.
func (all variants) distinct() (first variants) {
	for _, v := range all {
		if !v.value.IsZero() && !first.have(v.value) {
			first = append(first, v)
		}
	}
	return first
}

func (all variants) without(value experiment.Value) variants {
	return slices.DeleteFunc(slices.Clone(all), func(v variant) bool { return v.value.Equal(value) })
}

// arms returns the arms that a request names, or else the usual control and every other value.
func (d definition) arms(r Request) (control experiment.Value, treatments variants, _ error) {
	values := d.variants.distinct()
	if len(values) < 2 {
		return control, nil, fmt.Errorf("an experiment needs two different values, and %q has %d", r.Flag, len(values))
	}
	if r.Control != "" {
		named, err := d.find("--control", r.Control)
		if err != nil {
			return control, nil, err
		}
		control = named.value
	}
	option := "--treatment"
	if len(r.Treatments) > 1 {
		option = "--treatments"
	}
	for _, name := range r.Treatments {
		named, err := d.find(option, name)
		switch {
		case err != nil:
			return control, nil, err
		case named.value.Equal(control):
			return control, nil, ArmsError{fmt.Errorf("--control and %s have the same value; choose from: %s", option, d.variants.choices())}
		case treatments.have(named.value):
			return control, nil, ArmsError{fmt.Errorf("%s has the value %s twice; give each treatment once", option, printable(brief(named.value.String())))}
		}
		treatments = append(treatments, named)
	}
	if control.IsZero() {
		control = d.control(values, treatments)
	}
	if treatments == nil {
		treatments = values.without(control)
	}
	switch n := len(treatments); {
	case control.IsZero() || treatments.have(control):
		return control, nil, ArmsError{fmt.Errorf("%q has %d values, and none is clearly control; name it with --control, from: %s", r.Flag, len(values), d.variants.choices())}
	case n > experiment.MaxTreatments:
		return control, nil, ArmsError{fmt.Errorf("%q would have %d treatments, and a run takes at most %d; choose some with --treatments, from: %s",
			r.Flag, n, experiment.MaxTreatments, values.without(control).choices())}
	}
	return control, treatments, nil
}

// control chooses one for a request that does not. It may be the zero value, or one of the treatments.
func (d definition) control(values, treatments variants) experiment.Value {
	called := slices.IndexFunc(d.variants, func(v variant) bool { return strings.EqualFold(v.name, experiment.Control.String()) })
	switch two := len(values) == 2; {
	case two && treatments != nil:
		return values.without(treatments[0].value)[0].value
	case two && values.have(experiment.Bool(false)):
		return experiment.Bool(false)
	case !two && called >= 0:
		return d.variants[called].value
	}
	return d.usual
}

// find returns the variant with a name or, failing that, a value, which may be JSON or a bare string.
func (d definition) find(option, name string) (variant, error) {
	var parsed experiment.Value
	if json.Unmarshal([]byte(name), &parsed) != nil {
		parsed = experiment.Value{}
	}
	for _, fits := range []func(variant) bool{
		func(v variant) bool { return v.name != "" && v.name == name },
		func(v variant) bool { return v.value.Equal(experiment.String(name)) },
		func(v variant) bool { return v.value.Equal(parsed) },
		func(v variant) bool { return v.numbered() == name },
	} {
		if i := slices.IndexFunc(d.variants, fits); i >= 0 && !d.variants[i].value.IsZero() {
			return d.variants[i], nil
		}
	}
	return variant{}, ArmsError{fmt.Errorf("%s %q is not in the flag; choose from: %s", option, name, d.variants.choices())}
}

func (all variants) choices() string {
	names := make([]string, len(all))
	for i, v := range all {
		if names[i] = v.label(); v.name == "" && names[i] == v.numbered() {
			names[i] += " (" + brief(v.value.String()) + ")"
		} else if v.name == "" {
			names[i] = v.value.String()
		}
	}
	return printable(strings.Join(names, ", "))
}
