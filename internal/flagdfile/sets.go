package flagdfile

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/open-feature/flagd/core/pkg/model"
	"github.com/open-feature/flagd/core/pkg/store"
	"github.com/open-feature/go-sdk/openfeature"
)

const flagSetKey = "flagSetId"

// A Selection is one flag set of a file. The zero value is all of its flags.
type Selection struct {
	chosen bool
	id     string
}

// FlagSet selects the flags with this flagSetId or, if it is empty, with none.
func FlagSet(id string) Selection { return Selection{chosen: true, id: id} }

// Select reads a selector as flagd does in its Flagd-Selector header.
func (f *File) Select(selector string) (Selection, error) {
	if id, ok := strings.CutPrefix(selector, flagSetKey+"="); ok {
		return FlagSet(id), nil
	}
	source := strings.TrimPrefix(strings.TrimPrefix(selector, "source="), "file:")
	if selector == "" || filepath.Clean(source) == filepath.Clean(f.path) {
		return Selection{}, nil
	}
	return Selection{}, fmt.Errorf("%q selects nothing in this file; write flagSetId=NAME", selector)
}

// contents indexes what was loaded. It is replaced whole.
type contents struct {
	// byKey has a key's definitions in the order of their flag sets.
	byKey    map[string][]definition
	metadata model.Metadata
	// replaced is closed once a later version is loaded.
	replaced chan struct{}
}

type definition struct {
	model.Flag
	set    string
	faults []Fault
	// disputed is true if another flag set defines the key otherwise.
	disputed bool
}

func index(doc Document, flags *store.Store, metadata model.Metadata) *contents {
	c := &contents{byKey: map[string][]definition{}, metadata: metadata, replaced: make(chan struct{})}
	// This fails only for a selector that the store has no index for.
	all, _, _ := flags.GetAll(context.Background(), &store.Selector{})
	for _, flag := range all {
		set, _ := flag.Metadata[flagSetKey].(string)
		c.byKey[flag.Key] = append(c.byKey[flag.Key], definition{Flag: flag, set: set, faults: findFaults(doc, flag)})
	}
	for _, rivals := range c.byKey {
		slices.SortFunc(rivals, func(a, b definition) int { return cmp.Compare(a.set, b.set) })
		disputed := slices.ContainsFunc(rivals[1:], func(d definition) bool { return !alike(d.Flag, rivals[0].Flag) })
		for i := range rivals {
			rivals[i].disputed = disputed
		}
	}
	return c
}

func alike(a, b model.Flag) bool {
	return a.State == b.State && a.DefaultVariant == b.DefaultVariant && reflect.DeepEqual(a.Variants, b.Variants) && bytes.Equal(a.Targeting, b.Targeting)
}

// find returns the definition that a selection means by a key.
func (c *contents) find(key string, s Selection) (*definition, *openfeature.ResolutionError) {
	rivals := c.byKey[key]
	switch {
	case len(rivals) == 0:
		return nil, new(openfeature.NewFlagNotFoundResolutionError(fmt.Sprintf("there is no flag %q", key)))
	case !s.chosen && rivals[0].disputed:
		return nil, new(openfeature.NewGeneralResolutionError(fmt.Sprintf("the flag %q differs between the flag sets %s, and none was selected", key, listed(setsOf(rivals)))))
	case !s.chosen:
		return &rivals[len(rivals)-1], nil // as flagd would
	}
	if i := slices.IndexFunc(rivals, func(d definition) bool { return d.set == s.id }); i >= 0 {
		return &rivals[i], nil
	}
	return nil, new(openfeature.NewFlagNotFoundResolutionError(fmt.Sprintf("there is no flag %q in the flag set %q; it is in %s", key, s.id, listed(setsOf(rivals)))))
}

// selected returns each definition of a key that is in a selection.
func (c *contents) selected(key string, s Selection) (flags []model.Flag) {
	for _, d := range c.byKey[key] {
		if !s.chosen || d.set == s.id {
			flags = append(flags, d.Flag)
		}
	}
	return flags
}

func setsOf(definitions []definition) (sets []string) {
	for _, d := range definitions {
		sets = append(sets, d.set)
	}
	return sets
}

// Keys returns the keys of the selected flags in order. It fails for a flag set that has none.
func (f *File) Keys(s Selection) ([]string, error) {
	var keys, sets []string
	for key, rivals := range f.contents.Load().byKey {
		in := setsOf(rivals)
		if sets = append(sets, in...); !s.chosen || slices.Contains(in, s.id) {
			keys = append(keys, key)
		}
	}
	if s.chosen && len(keys) == 0 {
		named := slices.DeleteFunc(distinct(sets), func(set string) bool { return set == "" })
		return nil, fmt.Errorf("there is no flag set %q; the file has %s", s.id, listed(named))
	}
	return distinct(keys), nil
}

// Definition returns a selected flag, with shared evaluators written out, and what is wrong with it.
func (f *File) Definition(key string, s Selection) (model.Flag, []Fault, *openfeature.ResolutionError) {
	d, missing := f.contents.Load().find(key, s)
	if missing != nil {
		return model.Flag{}, nil, missing
	}
	return d.Flag, d.faults, nil
}

// SetMetadata returns the metadata that the selected flags share.
func (f *File) SetMetadata(s Selection) openfeature.FlagMetadata {
	metadata := openfeature.FlagMetadata{}
	maps.Copy(metadata, f.contents.Load().metadata)
	if s.id != "" {
		metadata[flagSetKey] = s.id
	}
	return metadata
}
