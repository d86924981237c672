package explore

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// The names of groups that are no value.
const (
	noValue   = "(none)"
	several   = "(several)"
	notInFile = "(not in file)"
)

// A grouping puts each unit in exactly one group.
type grouping struct {
	names []string
	// of returns an index of names. It must get the units in the order of their keys.
	of func(*store.Record) int
	// note, which may be nil, returns what a reader should know of the units that of has had.
	note func() []string
}

// Attributes returns the names by which a run's units can be grouped with no file.
func Attributes(spec experiment.Spec) (names []string) {
	add := func(name string) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for _, b := range spec.Breakdowns {
		add(b.Attribute)
	}
	if spec.Segments != nil {
		add(spec.Segments.Attribute)
	}
	for _, p := range spec.Predictors() {
		if p.Values != nil {
			add(p.Attribute)
		}
	}
	return names
}

// storedGrouping goes by something that the run's records have. With no name, all units are one group.
func storedGrouping(spec experiment.Spec, by string) (grouping, error) {
	if by == "" {
		return grouping{names: []string{""}, of: func(*store.Record) int { return 0 }}, nil
	}
	for i, b := range spec.Breakdowns {
		if b.Attribute == by {
			return byBreakdown(b, i), nil
		}
	}
	if s := spec.Segments; s != nil && (by == s.Attribute || by == "segment") {
		return grouping{names: spec.SegmentNames(), of: func(r *store.Record) int { return r.Segment }}, nil
	}
	var column int
	for _, p := range spec.Predictors() {
		if p.Values != nil && p.Attribute == by {
			return byCategory(p.Values, column), nil
		}
		column += max(len(p.Values), 1)
	}
	const cure = "take it from a file with --units FILE --unit COLUMN"
	known := Attributes(spec)
	if known == nil {
		return grouping{}, fmt.Errorf("the run has no breakdown, segments or categorical covariate, so it cannot be split by %q; %s", by, cure)
	}
	return grouping{}, fmt.Errorf("the run has no breakdown, segments or categorical covariate named %q; give --by one of %q, or %s", by, known, cure)
}

func byBreakdown(b experiment.Breakdown, index int) grouping {
	var names []string
	var places [experiment.Unrecorded + 1]int
	for g := range experiment.Unrecorded + 1 {
		names, places[g] = placeOf(names, b.Name(g))
	}
	// early counts the units of no value that enrolled when fewer were listed, and fewest is the least such number.
	early, fewest := int64(0), len(b.Values)
	of := func(r *store.Record) int {
		g := r.Group(index)
		if listed, ok := g.Unlisted(); ok && listed < len(b.Values) {
			early, fewest = early+1, min(fewest, listed)
		}
		return places[g]
	}
	return grouping{names, of, func() []string {
		if early == 0 {
			return nil
		}
		return []string{fmt.Sprintf("The group %s has %s from before the spec listed all of %s, so some of them may have one of those values.",
			experiment.OtherSegment, display.Units(early), strings.Join(b.Values[fewest:], ", "))}
	}}
}

// byCategory goes by a covariate's columns, of which each value has one. A list may have set several.
func byCategory(values []string, firstColumn int) grouping {
	names, other := placeOf(slices.Clone(values), experiment.OtherSegment)
	names, many := placeOf(names, several)
	return grouping{names: names, of: func(r *store.Record) int {
		columns := r.Covariates[firstColumn:][:len(values)]
		switch i := slices.Index(columns, 1); {
		case i < 0:
			return other
		case slices.Contains(columns[i+1:], 1):
			return many
		default:
			return i
		}
	}}
}

// byLabels has the file's values in alphabetical order, whatever the order of its rows.
func byLabels(labels *importer.Labels) grouping {
	names := slices.DeleteFunc(slices.Clone(labels.Values), func(value string) bool { return value == "" })
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(table.Category(a), table.Category(b)) })
	places := map[int]int{}
	for i, value := range labels.Values {
		names, places[i] = placeOf(names, cmp.Or(value, noValue))
	}
	names, places[importer.Ambiguous] = placeOf(names, several)
	names, places[importer.Unlisted] = placeOf(names, notInFile)
	return grouping{names: names, of: func(r *store.Record) int { return places[labels.Of(r.Key)] }}
}

// placeOf returns a name's index, after adding it if it is new.
func placeOf(names []string, name string) ([]string, int) {
	if i := slices.Index(names, name); i >= 0 {
		return names, i
	}
	return append(names, name), len(names)
}
