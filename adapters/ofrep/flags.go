package ofrep

import (
	"context"

	"github.com/open-feature/go-sdk-contrib/providers/ofrep"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/untyped"
)

// flags is OpenFeature's OFREP provider, asked without a type. Its typed
// evaluations take an answer with no value for a type mismatch, where the
// protocol means the caller's default.
type flags struct {
	untyped.Resolver
	stock *ofrep.Provider
}

func newFlags(stock *ofrep.Provider) *flags {
	f := &flags{stock: stock}
	f.Resolver = f.evaluate
	return f
}

func (f *flags) Metadata() openfeature.Metadata { return f.stock.Metadata() }

func (f *flags) evaluate(ctx context.Context, flag string, attributes openfeature.FlattenedContext) untyped.Answer {
	a := f.stock.ObjectEvaluation(ctx, flag, nil, attributes)
	if a.Value == nil && a.Error() == nil && a.Reason != openfeature.DisabledReason {
		// Services give this various reasons, and an experiment knows the caller's default by this one.
		a.Reason, a.Variant = openfeature.DefaultReason, ""
	}
	return a
}
