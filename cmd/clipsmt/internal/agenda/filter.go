package agenda

import (
	"slices"
	"strings"
)

// A Filter picks items. It ignores case, and the zero Filter picks all.
type Filter struct {
	// Each word of Search must be somewhere in an item's flag, description, owner, tags or status.
	Search string
	// An item must have one of the Owners, and all of the Tags.
	Owners, Tags []string
}

// Picks reports whether the filter lets an item through. A run whose spec is not known may be anybody's, so owners and tags do not hide it.
func (f Filter) Picks(i Item) bool {
	text := strings.ToLower(strings.Join(append([]string{i.Flag, i.Description, i.Owner, i.Status}, i.Tags...), " "))
	if slices.ContainsFunc(strings.Fields(strings.ToLower(f.Search)), func(word string) bool { return !strings.Contains(text, word) }) {
		return false
	}
	if i.Report == nil && i.Owner == "" && i.Tags == nil {
		return true
	}
	return (len(f.Owners) == 0 || Has(f.Owners, i.Owner)) && !slices.ContainsFunc(f.Tags, func(tag string) bool { return !Has(i.Tags, tag) })
}

// Has reports whether a list has an owner or a tag, as a filter compares them.
func Has(list []string, name string) bool {
	return slices.ContainsFunc(list, func(item string) bool { return strings.EqualFold(strings.TrimSpace(item), strings.TrimSpace(name)) })
}
