// Package noenrol marks the context of evaluations that may not enrol their units.
package noenrol

import "context"

type key struct{}

// Mark returns a context for such evaluations.
func Mark(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Marked reports whether a context has the mark.
func Marked(ctx context.Context) bool { return ctx.Value(key{}) != nil }
