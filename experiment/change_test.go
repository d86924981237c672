package experiment

import (
	"slices"
	"testing"
)

func TestChanges(t *testing.T) {
	for _, c := range []struct {
		next              string
		changed, breaking []string
	}{
		{next: minimal + "alpha: 0.05\ndesign: centered\naudience: treatment\nexclude: {}"},
		{next: minimal + "alpha: 0.01\nplanned_units: 5\nmin_allocation: 0.2", changed: []string{"alpha", "min_allocation", "planned_units"}},
		{next: minimal + "audience: all\nexclude: {a: b}\nenrol_on_bulk: true", changed: []string{"audience", "enrol_on_bulk", "exclude"}},
		{next: minimal + "overrides: {qa: control}\ndescription: why", changed: []string{"description", "overrides"}},
		{next: edit("binary", "binary, goal: decrease, guardrail: true"), changed: []string{"metrics"}},
		{edit("binary", "binary, window: 1d"), []string{"metrics"}, []string{"metrics"}},
		{edit("name: m", "name: n"), []string{"metrics"}, []string{"metrics"}},
		{edit("}]", "}, {name: n, event: e, kind: binary}]"), []string{"metrics"}, []string{"metrics"}},
		{edit("false", "true", "true", "false"), []string{"control", "treatment"}, []string{"control", "treatment"}},
		{minimal + "design: fixed", []string{"allocation", "design", "max_allocation", "min_allocation"}, []string{"design"}},
		{minimal + "unit: account", []string{"unit"}, []string{"unit"}},
		{minimal + "covariate: {attribute: x, max: 1}", []string{"covariate"}, []string{"covariate"}},
		{minimal + "segments: {attribute: x, values: a}", []string{"segments"}, []string{"segments"}},
	} {
		before, after := mustParse(t, minimal)[0], mustParse(t, c.next)[0]
		for _, pair := range [][2]Spec{{before, after}, {after, before}} {
			if changed, breaking := pair[0].Changes(pair[1]); !slices.Equal(changed, c.changed) || !slices.Equal(breaking, c.breaking) {
				t.Errorf("got %q and %q, want %q and %q, for:\n%s", changed, breaking, c.changed, c.breaking, c.next)
			}
		}
	}
}
