// Package jsontree copies and compares the trees of maps and slices that encoding/json decodes into.
package jsontree

import (
	"maps"
	"slices"
)

// Equal reports whether two trees have the same leaves in the same places. Unlike reflect.DeepEqual, it allocates nothing.
func Equal(a, b any) bool {
	switch a := a.(type) {
	case []any:
		b, ok := b.([]any)
		return ok && slices.EqualFunc(a, b, Equal)
	case map[string]any:
		b, ok := b.(map[string]any)
		return ok && maps.EqualFunc(a, b, Equal)
	}
	return a == b
}

// Clone returns a copy that shares no map or slice with the tree.
func Clone(tree any) any { return MapLeaves(tree, func(leaf any) any { return leaf }) }

// MapLeaves returns a copy of the tree with every scalar passed through f.
func MapLeaves(tree any, f func(leaf any) any) any {
	switch tree := tree.(type) {
	case []any:
		items := make([]any, len(tree))
		for i, item := range tree {
			items[i] = MapLeaves(item, f)
		}
		return items
	case map[string]any:
		entries := make(map[string]any, len(tree))
		for key, entry := range tree {
			entries[key] = MapLeaves(entry, f)
		}
		return entries
	}
	return f(tree)
}
