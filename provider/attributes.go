package provider

import (
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

func read(attributes openfeature.FlattenedContext, name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", func(key string) any { return attributes[key] })
}

// A unit is the one that an evaluation is for. The zero unit has no id.
type unit struct {
	id    string
	hasID bool
	// hash stands for the id in the cache.
	hash uint64
}

// unit returns the unit that a context names.
func (r *liveRun) unit(attributes openfeature.FlattenedContext) unit {
	var id string
	var ok bool
	// Every evaluation comes here, so try the usual case first: a string under the spec's own key.
	literal := attributes[r.Spec.Unit]
	if _, isString := literal.(string); isString {
		id, ok = experiment.ID(literal)
	} else {
		id, ok = read(attributes, r.Spec.Unit).ID()
	}
	if !ok {
		return unit{}
	}
	return r.unitNamed(id)
}

func (r *liveRun) unitNamed(id string) unit {
	return unit{id, true, maphash.String(r.decisions.seed, id)}
}

// readAndCount reads an attribute, and counts that under key, the spec's key that names
// the attribute. Counting takes a lock, so call it only for a unit that is about to enrol.
func (r *liveRun) readAndCount(attributes openfeature.FlattenedContext, name, key string) experiment.Attribute {
	return r.countReading(read(attributes, name), key)
}

func (r *liveRun) countReading(a experiment.Attribute, key string) experiment.Attribute {
	r.traffic.count(experiment.SeenRead, key, 1)
	if a.IsZero() {
		r.traffic.count(experiment.SeenAbsent, key, 1)
	}
	return a
}

// An exclusion is one attribute of a spec's exclude.
type exclusion struct {
	name, key string
	values    []experiment.Value
	// folded has each value without its case and separators.
	folded  map[string]bool
	matched atomic.Bool
}

func newExclusions(spec experiment.Spec) (all []*exclusion) {
	for name, values := range spec.Exclude {
		all = append(all, &exclusion{name: name, key: "exclude." + name, values: values, folded: foldAll(spellings(values))})
	}
	return all
}

func spellings(values []experiment.Value) (texts []string) {
	for _, v := range values {
		text, isString := v.AsString()
		if !isString {
			text = v.String()
		}
		texts = append(texts, text)
	}
	return texts
}

func foldAll(texts []string) map[string]bool {
	folded := map[string]bool{}
	for _, text := range texts {
		folded[fold(text)] = true
	}
	return folded
}

// countUnmatched counts an attribute that is none of the listed values, and
// returns its text if it is a misspelling of one.
func (r *liveRun) countUnmatched(a experiment.Attribute, key string, folded map[string]bool) (sent string, misspelt bool) {
	r.traffic.count(experiment.SeenUnusable, key, 1)
	misspelt = a.Spells(func(text string) bool {
		sent = text
		return folded[fold(text)]
	})
	if misspelt {
		r.traffic.count(experiment.SeenMisspelt, key, 1)
	}
	return sent, misspelt
}

func (r *liveRun) excludes(attributes openfeature.FlattenedContext) bool {
	for _, e := range r.exclusions {
		if read(attributes, e.name).OneOf(e.values) {
			// Count the attribute here too. If only excluded units send it, it would otherwise be reported as missing.
			if !e.matched.Load() && !e.matched.Swap(true) {
				r.traffic.count(experiment.SeenRead, e.key, 1)
			}
			return true
		}
	}
	return false
}

// reviewExclusions counts the signs that a unit should have been excluded: an attribute that is
// absent, or that misspells a listed value. It records no value, because exclude often lists people.
func (r *liveRun) reviewExclusions(attributes openfeature.FlattenedContext) {
	for _, e := range r.exclusions {
		if r.readAndCount(attributes, e.name, e.key).Spells(func(text string) bool { return e.folded[fold(text)] }) {
			r.traffic.count(experiment.SeenMisspelt, e.key, 1)
		}
	}
}

// segment returns the index of a unit's segment. The last is for a unit that matches no value.
func (r *liveRun) segment(attributes openfeature.FlattenedContext) (index int) {
	const key = "segments"
	s := r.Spec.Segments
	if s == nil {
		return 0
	}
	a := r.readAndCount(attributes, s.Attribute, key)
	if a.Spells(func(text string) bool {
		index = slices.Index(s.Values, text)
		return index >= 0
	}) {
		return index
	}
	if !a.IsZero() {
		if sent, misspelt := r.countUnmatched(a, key, r.foldedSegments); misspelt {
			r.traffic.countName(experiment.SeenSimilarSegment, clip(sent), 1)
		}
	}
	return len(s.Values)
}
