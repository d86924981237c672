package ofrepserver

import (
	"context"
	"encoding/json"
	"math"
	"sync"
	"sync/atomic"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/untyped"
)

// A relay is the provider that experiments wrap. The source has been asked
// already, once even for all flags, so it repeats the answer in the context.
type relay struct{ untyped.Resolver }

type relayKey struct{}

func (relay) Metadata() openfeature.Metadata { return openfeature.Metadata{Name: "clipsmt serve"} }

func relayed(ctx context.Context, _ string, _ openfeature.FlattenedContext) untyped.Answer {
	return ctx.Value(relayKey{}).(untyped.Answer)
}

// decide lets the flag's experiment replace the source's answer. A request
// names no type, so the answer's own stands for it: a spec whose arms are of
// another type is then passed over and counted, as in a Go app.
func (s *Server) decide(ctx context.Context, a answer, attributes openfeature.FlattenedContext) answer {
	value := a.Value
	if _, isNumber := value.(json.Number); isNumber {
		value = withFloats(value)
	}
	switch value := value.(type) {
	case bool:
		return through(ctx, s.provider.BooleanEvaluation, a, value, attributes)
	case string:
		return through(ctx, s.provider.StringEvaluation, a, value, attributes)
	case float64:
		decided := through(ctx, s.provider.FloatEvaluation, a, value, attributes)
		// An arm that a float64 may have rounded is asked for again, exactly.
		if f, ok := decided.Value.(float64); !ok || math.Abs(f) < exactBelow {
			return decided
		}
	}
	d := s.provider.ObjectEvaluation(a.relay(ctx, a.Value), a.Key, nil, attributes)
	return a.with(d.Value, d.ProviderResolutionDetail)
}

// decideAll lets the flags wait for Redis together. Most do not wait, and a
// goroutine for each would take much memory. So each worker starts only one more,
// which gets to run if the first waits.
func (s *Server) decideAll(ctx context.Context, flags []answer, attributes openfeature.FlattenedContext) {
	var (
		taken   atomic.Int64
		workers sync.WaitGroup
		work    func()
	)
	work = func() {
		helped := false
		for i := taken.Add(1) - 1; i < int64(len(flags)); i = taken.Add(1) - 1 {
			if !helped && s.budget.helpers.TryAcquire(1) {
				helped = true
				workers.Go(func() {
					defer s.budget.helpers.Release(1)
					work()
				})
			}
			if a := flags[i]; a.ErrorCode == "" {
				flags[i] = s.decide(ctx, a, attributes)
			} else {
				s.failed(ctx, a.Key, a.ErrorCode, attributes)
			}
		}
	}
	work()
	workers.Wait()
}

// failed lets a flag's experiment count that the source gave no answer.
func (s *Server) failed(ctx context.Context, flag string, code openfeature.ErrorCode, attributes openfeature.FlattenedContext) {
	if ctx.Err() != nil {
		return // the client hung up, and the source is not at fault
	}
	cause := openfeature.NewGeneralResolutionError("")
	switch code {
	case openfeature.FlagNotFoundCode:
		cause = openfeature.NewFlagNotFoundResolutionError("")
	case openfeature.ParseErrorCode:
		cause = openfeature.NewParseErrorResolutionError("")
	case openfeature.TargetingKeyMissingCode:
		cause = openfeature.NewTargetingKeyMissingResolutionError("")
	case openfeature.InvalidContextCode:
		cause = openfeature.NewInvalidContextResolutionError("")
	}
	s.provider.ObjectEvaluation(context.WithValue(ctx, relayKey{}, untyped.Failure(cause)), flag, nil, attributes)
}

type evaluation[T any] func(context.Context, string, T, openfeature.FlattenedContext) openfeature.GenericResolutionDetail[T]

func through[T comparable](ctx context.Context, evaluate evaluation[T], a answer, value T, attributes openfeature.FlattenedContext) answer {
	d := evaluate(a.relay(ctx, value), a.Key, value, attributes)
	if d.Value == value {
		// The source's spelling stays: 1.0 and 1 differ in some languages.
		return a.with(a.Value, d.ProviderResolutionDetail)
	}
	return a.with(d.Value, d.ProviderResolutionDetail)
}

func (a answer) relay(ctx context.Context, value any) context.Context {
	out := untyped.Answer{Value: value}
	out.Reason, out.Variant, out.FlagMetadata = a.Reason, a.Variant, a.Metadata
	return context.WithValue(ctx, relayKey{}, out)
}

func (a answer) with(value any, d openfeature.ProviderResolutionDetail) answer {
	return answer{Key: a.Key, Value: value, Reason: d.Reason, Variant: d.Variant, Metadata: d.FlagMetadata}
}
