package scaffold

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file names a spec's several treatments after the flag's variants.

// longestLabel is the length of the longest value that makes a good name.
const longestLabel = 40

// label returns the variant's name or, on a platform that has none, its value if that is a short string or number.
func (v variant) label() string {
	text, isString := v.value.AsString()
	if !isString {
		text = v.value.String()
	}
	switch {
	case v.name != "":
		return v.name
	case text == "" || len(text) > longestLabel || v.value.Type() == "object":
		return v.numbered()
	}
	return text
}

// numbered names a variant by its place in the flag.
func (v variant) numbered() string { return fmt.Sprint("variant_", v.index) }

// named returns the treatments with names that a spec takes, and a warning for each label that it would not.
func (all variants) named() (named []experiment.Variant, warnings []string) {
	named = make([]experiment.Variant, len(all))
	free := func(name string) bool {
		return specTakes(name) && !slices.ContainsFunc(named, func(v experiment.Variant) bool { return strings.EqualFold(v.Name, name) })
	}
	// Good labels come first, so that no mended name takes one of them.
	for i, v := range all {
		if named[i].Value = v.value; free(v.label()) {
			named[i].Name = v.label()
		}
	}
	for i, v := range all {
		if named[i].Name != "" {
			continue
		}
		name := "v_" + strings.TrimSpace(v.label())
		if !free(name) {
			name = v.numbered()
		}
		for !free(name) {
			name += "_"
		}
		named[i].Name = name
		warnings = append(warnings, fmt.Sprintf("The variant %q is named %s here, since a spec does not allow that name for a treatment.", brief(v.label()), name))
	}
	return named, warnings
}

// specTakes asks the spec's own rules whether a treatment may have a name.
func specTakes(name string) bool {
	const spec = "{flag: f, control: 0, treatments: {%s: 1, not_%d_bytes: 2}, metrics: [{name: m, event: e, kind: binary}]}"
	_, err := experiment.Parse("spec", fmt.Appendf(nil, spec, scalar(name), len(name)))
	return err == nil
}
