package provider

import (
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

// A breakdown is one of a spec's, ready to be read from contexts.
type breakdown struct {
	experiment.Breakdown
	// key is its name in the run's traffic.
	key string
	// folded has each of its values without case and separators.
	folded map[string]bool
}

func newBreakdowns(spec experiment.Spec) (all []breakdown) {
	for _, b := range spec.Breakdowns {
		all = append(all, breakdown{b, "breakdowns." + b.Attribute, foldAll(b.Values)})
	}
	return all
}

// appendGroups appends a unit's group in each of the spec's breakdowns.
func (r *liveRun) appendGroups(groups []experiment.Group, attributes openfeature.FlattenedContext) []experiment.Group {
	for i := range r.breakdowns {
		b := &r.breakdowns[i]
		a := r.readAndCount(attributes, b.Attribute, b.key)
		groups = append(groups, b.GroupOf(a))
		if _, unlisted := groups[len(groups)-1].Unlisted(); unlisted {
			r.countUnmatched(a, b.key, b.folded)
		}
	}
	return groups
}
