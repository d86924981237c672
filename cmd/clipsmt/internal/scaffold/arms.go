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

func (d definition) arms(r Request) (control, treatment experiment.Value, err error) {
	var values []experiment.Value
	for _, v := range d.variants {
		if !v.value.IsZero() && !slices.ContainsFunc(values, v.value.Equal) {
			values = append(values, v.value)
		}
	}
	if len(values) < 2 {
		return control, treatment, fmt.Errorf("an experiment needs two different values, and %q has %d", r.Flag, len(values))
	}
	if control, err = d.find("--control", r.Control); err != nil {
		return control, treatment, err
	}
	if treatment, err = d.find("--treatment", r.Treatment); err != nil {
		return control, treatment, err
	}
	if len(values) == 2 {
		if control.IsZero() && treatment.IsZero() {
			control = d.usual
			if slices.ContainsFunc(values, experiment.Bool(false).Equal) {
				control = experiment.Bool(false)
			}
		}
		other := func(v experiment.Value) experiment.Value { return values[1-slices.IndexFunc(values, v.Equal)] }
		switch {
		case treatment.IsZero() && !control.IsZero():
			treatment = other(control)
		case control.IsZero() && !treatment.IsZero():
			control = other(treatment)
		}
	}
	switch {
	case control.IsZero() || treatment.IsZero():
		err = ArmsError{fmt.Errorf("%q has %d values; name the arms with --control and --treatment, from: %s", r.Flag, len(values), d.choices())}
	case control.Equal(treatment):
		err = ArmsError{fmt.Errorf("--control and --treatment have the same value; choose from: %s", d.choices())}
	}
	return control, treatment, err
}

// find returns the variant with a name or, failing that, a value, which may be
// JSON or a bare string. It returns no value for no name.
func (d definition) find(option, name string) (experiment.Value, error) {
	if name == "" {
		return experiment.Value{}, nil
	}
	var parsed experiment.Value
	if json.Unmarshal([]byte(name), &parsed) != nil {
		parsed = experiment.Value{}
	}
	for _, fits := range []func(variant) bool{
		func(v variant) bool { return v.name == name },
		func(v variant) bool { return v.value.Equal(experiment.String(name)) },
		func(v variant) bool { return v.value.Equal(parsed) },
	} {
		if i := slices.IndexFunc(d.variants, fits); i >= 0 && !d.variants[i].value.IsZero() {
			return d.variants[i].value, nil
		}
	}
	return experiment.Value{}, ArmsError{fmt.Errorf("%s %q is not in the flag; choose from: %s", option, name, d.choices())}
}

func (d definition) choices() string {
	names := make([]string, len(d.variants))
	for i, v := range d.variants {
		if names[i] = v.name; v.name == "" {
			names[i] = v.value.String()
		}
	}
	return printable(strings.Join(names, ", "))
}
