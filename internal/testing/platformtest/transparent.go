package platformtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A Watched client keeps its provider's events.
type Watched struct {
	*openfeature.Client
	mu     sync.Mutex
	events []string
}

func (w *Watched) noteEvent(kind openfeature.EventType, d openfeature.EventDetails) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.events = append(w.events, fmt.Sprint(kind, " ", d.ProviderName, slices.Sorted(slices.Values(d.FlagChanges)), d.Message, d.ErrorCode, d.EventMetadata))
}

// Events returns a line for each event. They are sorted, since OpenFeature
// calls handlers in no order.
func (w *Watched) Events() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(slices.Sorted(slices.Values(w.events)), "\n")
}

// Transparent checks, over seeded random evaluations and changes, that flags
// with no experiment give the same answers, hooks and events wrapped as bare.
func Transparent(t *testing.T, p Platform) {
	const rounds, calls = 4, 250
	random := rand.New(rand.NewPCG(4, 7))
	p.Set(State{Percent: 50})
	bare, wrapped := Register(t, p.Bare()), Register(t, p.wrapped(t, app.Spec("another-flag")))
	outcomes := map[string]int{}
	for round := 1; round <= rounds; round++ {
		p.change(t, State{Percent: random.IntN(101), Off: round == 3, Revision: round}, bare, wrapped)
		for range calls {
			call := RandomCall(random)
			want, got := call.On(bare), call.On(wrapped)
			if got != want || !strings.Contains(got.Hooks, "finally") {
				t.Fatalf("%+v\nwrapped: %+v\nbare:    %+v", call, got, want)
			}
			outcomes[want.Outcome]++
		}
		testenv.Eventually(t, "both have had the same events", func() bool {
			events := bare.Events()
			return events == wrapped.Events() && (p.Silent || strings.Count(events, "revision") >= round)
		})
	}
	if len(outcomes) < 5 {
		t.Errorf("the evaluations were too alike to show much: %v", outcomes)
	}
	t.Logf("%d evaluations and %d events agree: %v", rounds*calls, strings.Count(bare.Events(), "\n")+1, outcomes)
}

// A Call is one evaluation.
type Call struct {
	Flag    string
	Default any
	context openfeature.EvaluationContext
}

// RandomCall returns a call of any type on any flag, with a context that may be odd.
func RandomCall(r *rand.Rand) Call {
	pick := func(from ...any) any { return from[r.IntN(len(from))] }
	attributes := map[string]any{}
	for _, name := range []string{"plan", "kind", "anonymous", "targetingKey"} {
		if r.IntN(3) == 0 {
			attributes[name] = pick("free", "free", "org", "", true, r.IntN(9), 1.5, nil, []any{"a"}, map[string]any{"key": "k"})
		}
	}
	key := fmt.Sprint("u", r.IntN(1000))
	if r.IntN(8) == 0 {
		key = ""
	}
	return Call{
		flagKeys[r.IntN(len(flagKeys))], pick(true, false, "", "mine", int64(1)<<60+1, 2.5, map[string]any{"mine": true}, nil),
		openfeature.NewEvaluationContext(key, attributes),
	}
}

// A Result is all that an app can see of a call.
type Result struct {
	// Outcome is the reason and error code.
	Outcome string
	// Answer has the value, variant, reason, metadata and error code.
	Answer string
	// Error has the wording of any error, and Hooks each stage that ran with what it saw.
	Error, Hooks string
}

// On makes the call.
func (c Call) On(w *Watched) Result {
	switch d := c.Default.(type) {
	case bool:
		return call(c, w.BooleanValueDetails, d)
	case string:
		return call(c, w.StringValueDetails, d)
	case int64:
		return call(c, w.IntValueDetails, d)
	case float64:
		return call(c, w.FloatValueDetails, d)
	}
	return call(c, w.ObjectValueDetails, c.Default)
}

func call[T any](c Call, evaluate func(context.Context, string, T, openfeature.EvaluationContext, ...openfeature.Option) (openfeature.GenericEvaluationDetails[T], error), defaultValue T) Result {
	var stages strings.Builder
	d, err := evaluate(context.WithValue(context.Background(), stagesKey{}, &stages), c.Flag, defaultValue, c.context, openfeature.WithHooks(Hook("call")))
	return Result{strings.TrimSpace(fmt.Sprint(d.Reason, " ", d.ErrorCode)), describe(d), fmt.Sprint(d.ErrorMessage, err), stages.String()}
}

func describe[T any](d openfeature.GenericEvaluationDetails[T]) string {
	return fmt.Sprintf("%#v %q %s %#v %s", d.Value, d.Variant, d.Reason, d.FlagMetadata, d.ErrorCode)
}

type stagesKey struct{}

// A Hook adds its stages to the [Result] of the call that runs it, and its name to the context.
type Hook string

func (h Hook) note(ctx context.Context, stage string, c openfeature.HookContext, saw string) {
	if stages, ok := ctx.Value(stagesKey{}).(*strings.Builder); ok {
		fmt.Fprintln(stages, h, stage, c.ProviderMetadata().Name, c.FlagKey(), c.EvaluationContext(), saw)
	}
}

// Before implements [openfeature.Hook].
func (h Hook) Before(ctx context.Context, c openfeature.HookContext, _ openfeature.HookHints) (*openfeature.EvaluationContext, error) {
	h.note(ctx, "before", c, "")
	attributes := c.EvaluationContext().Attributes()
	attributes["hook"] = string(h)
	return new(openfeature.NewEvaluationContext(c.EvaluationContext().TargetingKey(), attributes)), nil
}

// After implements [openfeature.Hook].
func (h Hook) After(ctx context.Context, c openfeature.HookContext, d openfeature.InterfaceEvaluationDetails, _ openfeature.HookHints) error {
	h.note(ctx, "after", c, describe(d))
	return nil
}

// Error implements [openfeature.Hook].
func (h Hook) Error(ctx context.Context, c openfeature.HookContext, err error, _ openfeature.HookHints) {
	h.note(ctx, "error", c, err.Error())
}

// Finally implements [openfeature.Hook].
func (h Hook) Finally(ctx context.Context, c openfeature.HookContext, d openfeature.InterfaceEvaluationDetails, _ openfeature.HookHints) {
	h.note(ctx, "finally", c, describe(d))
}
