package provider

import (
	"slices"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
)

func read(attributes openfeature.FlattenedContext, name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", func(key string) any { return attributes[key] })
}

// unitID is on the path of every evaluation, and so first tries the usual case, which is a string under its own key.
func (r *liveRun) unitID(attributes openfeature.FlattenedContext) (string, bool) {
	literal := attributes[r.Spec.Unit]
	if _, isString := literal.(string); isString {
		return experiment.ID(literal)
	}
	return read(attributes, r.Spec.Unit).ID()
}

// readAndCount takes a lock, so it is only for a unit that is about to enrol.
// key is where the spec names the attribute.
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
			// An attribute that only the excluded have still arrives.
			if !e.matched.Load() && !e.matched.Swap(true) {
				r.traffic.count(experiment.SeenRead, e.key, 1)
			}
			return true
		}
	}
	return false
}

// reviewExclusions counts the ways in which a unit that was not excluded may have slipped through.
// It names no value, since exclude often lists people.
func (r *liveRun) reviewExclusions(attributes openfeature.FlattenedContext) {
	for _, e := range r.exclusions {
		if r.readAndCount(attributes, e.name, e.key).Spells(func(text string) bool { return e.folded[fold(text)] }) {
			r.traffic.count(experiment.SeenMisspelt, e.key, 1)
		}
	}
}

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
