// Package platformtest holds what must be true on every flag platform.
package platformtest

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"github.com/open-feature/go-sdk/openfeature/isolated"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// A State is what tests change on a platform.
type State struct {
	// Percent of units get true from the flag "rollout", unless it is Off.
	Percent int
	Off     bool
	// Revision is the value of the flag "revision", which changes last.
	Revision int
}

// A Platform has the flags of [FlagdJSON], or their like.
type Platform struct {
	Set     func(State)
	Bare    func() openfeature.FeatureProvider
	Wrapped func(provider.Options) (*provider.Provider, error)
	// Silent is true of a platform that sends no change events.
	Silent bool
}

var flagKeys = []string{"rollout", "revision", "text", "fraction", "object", "disabled", "no-default", "broken", "absent"}

// FlagdJSON returns a state as flagd's flag definitions.
func FlagdJSON(s State) string {
	state := map[bool]string{false: "ENABLED", true: "DISABLED"}[s.Off]
	return fmt.Sprintf(`{"metadata": {"team": "shop"}, "flags": {
	"rollout": {"state": %q, "variants": {"on": true, "off": false}, "defaultVariant": "off", "targeting": {"fractional": [["on", %d], ["off", %d]]}},
	"revision": {"state": "ENABLED", "variants": {"now": %d}, "defaultVariant": "now"},
	"text": {"state": "ENABLED", "variants": {"a": "A", "b": ""}, "defaultVariant": "a", "metadata": {"owner": "ads", "version": 2},
		"targeting": {"if": [{"==": [{"var": "plan"}, "free"]}, "b"]}},
	"fraction": {"state": "ENABLED", "variants": {"a": 1.5, "b": 0}, "defaultVariant": "a", "targeting": {"fractional": [["a"], ["b"]]}},
	"object": {"state": "ENABLED", "variants": {"a": {"sizes": [1, 2]}, "b": {}}, "defaultVariant": "a", "targeting": {"fractional": [["a"], ["b"]]}},
	"disabled": {"state": "DISABLED", "variants": {"on": true}, "defaultVariant": "on"},
	"no-default": {"state": "ENABLED", "variants": {"on": true}, "defaultVariant": null},
	"broken": {"state": "ENABLED", "variants": {"on": true}, "defaultVariant": "on", "targeting": {"if": [true, "no-such-variant"]}}
	}}`, state, s.Percent, 100-s.Percent, s.Revision)
}

// FlagdFile returns the path of a flagd file, and the function that sets it.
func FlagdFile(t *testing.T) (string, func(State)) {
	path := filepath.Join(t.TempDir(), "flags.json")
	return path, func(s State) {
		testenv.OK(t, os.WriteFile(path+".new", []byte(FlagdJSON(s)), 0o600))
		// flagd's own provider notices only a later time.
		at := time.Now().Add(time.Duration(s.Revision-1000) * time.Second)
		testenv.OK(t, os.Chtimes(path+".new", at, at))
		testenv.OK(t, os.Rename(path+".new", path))
	}
}

// Options returns patient options, with a Redis of their own.
func Options(t *testing.T, specs ...experiment.Spec) provider.Options {
	return provider.Options{
		RedisURL: testenv.Redis(t), Experiments: specs, Timeout: time.Minute, ShutdownTimeout: 20 * time.Second,
		Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
	}
}

// Register gives a provider an API of its own until the test ends, and watches it.
func Register(t *testing.T, p openfeature.FeatureProvider) *Watched {
	t.Helper()
	api, w := isolated.NewAPI(), new(Watched)
	for _, kind := range []openfeature.EventType{openfeature.ProviderReady, openfeature.ProviderConfigChange, openfeature.ProviderStale, openfeature.ProviderError} {
		api.AddHandler(kind, new(func(d openfeature.EventDetails) { w.noteEvent(kind, d) }))
	}
	t.Cleanup(func() { testenv.OK(t, api.Shutdown(context.Background())) })
	testenv.OK(t, api.SetProviderAndWait(t.Context(), p))
	if wrapper, ok := p.(*provider.Provider); ok {
		testenv.OK(t, wrapper.Flush(t.Context())) // it waits until the experiments are known
	}
	w.Client = api.NewClient()
	return w
}

func (p Platform) wrapped(t *testing.T, specs ...experiment.Spec) *provider.Provider {
	wrapped, err := p.Wrapped(Options(t, specs...))
	testenv.OK(t, err)
	return wrapped
}

// change returns once every client's platform has the state.
func (p Platform) change(t *testing.T, s State, clients ...*Watched) {
	p.Set(s)
	for _, c := range clients {
		testenv.Eventually(t, "the platform has the change", func() bool {
			return c.Int(t.Context(), "revision", -1, app.User("anyone")) == int64(s.Revision)
		})
	}
}

// Rollout checks that a flag's rollout, ramp and kill switch rule an experiment on it,
// and that only the kill switch rules its overrides.
func Rollout(t *testing.T, p Platform) {
	const units = 1000
	p.Set(State{})
	spec := app.Spec("rollout")
	spec.Overrides = experiment.Overrides{}
	for i := range 20 { // some are in the rollout, and most are not
		spec.Overrides[fmt.Sprint("qa-", i)] = experiment.Arm(i % 2)
	}
	wrapper := p.wrapped(t, spec)
	bare, wrapped := Register(t, p.Bare()), Register(t, wrapper)
	evaluate := func(c *Watched, unit int) openfeature.BooleanEvaluationDetails {
		d, err := c.BooleanValueDetails(t.Context(), "rollout", false, app.User(fmt.Sprint("u", unit)))
		testenv.OK(t, err)
		return d
	}
	testersGet := func(flagIsOn bool) {
		for id, arm := range spec.Overrides {
			d, err := wrapped.BooleanValueDetails(t.Context(), "rollout", false, app.User(id))
			if err != nil || d.Value != (flagIsOn && arm == experiment.Treatment) || (d.Variant == arm.String()) != flagIsOn {
				t.Fatalf("%s is overridden to %s, and got %+v, %v", id, arm, d, err)
			}
		}
	}
	arms := map[int]bool{}
	sweep := func(percent int) {
		testersGet(true)
		before, treated := len(arms), int64(0)
		for unit := range units {
			flag, got := evaluate(bare, unit), evaluate(wrapped, unit)
			arm, enrolled := arms[unit]
			switch {
			case enrolled && (got.Value != arm || got.Reason != openfeature.SplitReason):
				t.Fatalf("at %d%%, unit %d moved from %v to %+v", percent, unit, arm, got)
			case !flag.Value && describe(got) != describe(flag):
				t.Fatalf("at %d%%, unit %d is outside the rollout and got %+v, not %+v", percent, unit, got, flag)
			case flag.Value:
				if arms[unit] = got.Value; got.Value {
					treated++
				}
			}
		}
		testenv.OK(t, wrapper.Flush(t.Context()))
		r, err := wrapper.Report(t.Context(), "rollout")
		testenv.OK(t, err)
		if off := len(arms) - units*percent/100; off < -50 || off > 50 || r.Units.Total() != int64(len(arms)) || r.Units.Treatment != treated || treated == 0 || r.Units.Control == 0 {
			t.Fatalf("at %d%%, the rollout has %d units, %d were treated, and the report has %+v", percent, len(arms), treated, r.Units)
		}
		t.Logf("at %d%%: %d of %d enrolled, %d treated, none of them outside the rollout; %d enrolled earlier kept their arms", percent, len(arms), units, treated, before)
	}
	testersGet(true) // before anyone else has it
	p.change(t, State{Percent: 10, Revision: 1}, bare, wrapped)
	sweep(10)
	p.change(t, State{Percent: 50, Revision: 2}, bare, wrapped)
	sweep(50)

	p.change(t, State{Percent: 50, Off: true, Revision: 3}, wrapped)
	testersGet(false)
	for unit := range arms {
		if got := evaluate(wrapped, unit); got.Value || got.Reason != openfeature.DisabledReason {
			t.Fatalf("after the kill switch, unit %d got %+v", unit, got)
		}
	}
	p.change(t, State{Percent: 50, Revision: 4}, bare, wrapped)
	sweep(50)
}

// Links checks that the package in the current folder links its own vendor,
// and neither another nor Redis.
func Links(t *testing.T, own string) {
	out, err := exec.CommandContext(t.Context(), testenv.Need(t, "go"), "list", "-deps", ".").Output()
	testenv.OK(t, err)
	for name, path := range map[string]string{
		"flagd": "flagd", "launchdarkly": "github.com/launchdarkly/", "ofrep": "providers/ofrep", "go-redis": "go-redis", "miniredis": "miniredis",
	} {
		if linked := strings.Contains(string(out), path); linked != (name == own) {
			t.Errorf("%s is linked: %v", name, linked)
		}
	}
}

// FlagSets is a flagd file whose "f" is true in the flag set prod and false in
// staging. "same" is alike in both, "draft" is in staging only, and "loose" is in neither.
const FlagSets = `{"metadata": {"team": "shop"}, "flags": [
	{"key": "f", "metadata": {"flagSetId": "prod"}, "state": "ENABLED", "variants": {"a": true}, "defaultVariant": "a"},
	{"key": "f", "metadata": {"flagSetId": "staging"}, "state": "ENABLED", "variants": {"a": false}, "defaultVariant": "a"},
	{"key": "same", "metadata": {"flagSetId": "prod"}, "state": "ENABLED", "variants": {"a": 1}, "defaultVariant": "a"},
	{"key": "same", "metadata": {"flagSetId": "staging"}, "state": "ENABLED", "variants": {"a": 1}, "defaultVariant": "a"},
	{"key": "draft", "metadata": {"flagSetId": "staging"}, "state": "ENABLED", "variants": {"a": 2}, "defaultVariant": "a"},
	{"key": "loose", "state": "ENABLED", "variants": {"a": 3}, "defaultVariant": "a"}
]}`
