package flagdfile

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func replace(t *testing.T, path, text string, at time.Time) {
	testenv.OK(t, os.WriteFile(path+".new", []byte(text), 0o600))
	testenv.OK(t, os.Chtimes(path+".new", at, at))
	testenv.OK(t, os.Rename(path+".new", path))
}

func giving(variant string) string {
	return fmt.Sprintf(`{"flags": {"same": {"state": "ENABLED", "variants": {"a": 1}, "defaultVariant": "a"},
		"f": {"state": "ENABLED", "variants": {"a": "A", "b": "B"}, "defaultVariant": %q}}}`, variant)
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                                 "flags: the file is empty",
		"{\n\"flags\": {\n,}}":                "flags:3: invalid character ','",
		`{"flags":`:                           "flags:1: unexpected end",
		"flags: [\n":                          "line 1",
		"// mine\n{}":                         "flags:1: JSON has no comments",
		"\n/* mine: x */ {}":                  "flags:2: JSON has no comments",
		"{\n\"flags\": {} // mine\n}":         "flags:2: JSON has no comments",
		"{\n# mine\n\"flags\": {}}":           "flags:2: JSON has no comments",
		"# mine\n{\"flags\": {} // x\n}":      "flags:2: JSON has no comments",
		"{\"flags\": {},\n}":                  "flags:1: JSON has no comma before '}'",
		"{\n“flags”: {}}":                     `flags:2: JSON's only quotation mark is ", not “`,
		"{\n\u00a0\"flags\": {}}":             "flags:2: invalid character U+00A0",
		"[{\"flags\": {}}]":                   `flags: it is not an object with "flags"`,
		"{\n\"flags\": 3}":                    "flags:2: flags must be an object, not 3",
		"{\"flags\": {},\n\"metadata\": [1]}": "flags:2: metadata must be an object, not a list",
		"{\"flags\": [\n{\"key\": \"f\",\n\"variants\": [true]}]}":   "flags:3: flags[0].variants must be an object, not a list",
		"flags:\n  a.b:\n    variants: {}\n    defaultVariant: true": "flags:4: flags.a.b.defaultVariant must be a string, not true",
		"```json\n{}\n```":              "line 1 has a Markdown code fence",
		"flags:\n\tf: {}":               "line 2 has a tab",
		"flags:\n  f:\u00a0{}\n  g: {}": "line 2 has a no-break space",
		`{"flag": {}}`:                  `it has no "flags"`,
		"# only a comment":              `it has no "flags"`,
		giving("no-such-variant"):       "'no-such-variant' isn't a valid variant of flag: 'f'",
	} {
		path := filepath.Join(t.TempDir(), "flags")
		replace(t, path, text, time.Now())
		if _, err := Open(path, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), path) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestYAMLIsReadAndFlagdsWarningsAreLogged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "flags.yaml")
	replace(t, path, "\ufeffflags:\r\n  f: {state: enabled, variants: {on: true, off: false}, defaultVariant: on}\r\n", time.Now())
	var log strings.Builder
	f, err := Open(path, slog.New(slog.NewTextHandler(&log, nil)))
	testenv.OK(t, err)
	if d := f.BooleanEvaluation(t.Context(), "f", false, nil); !d.Value || d.Variant != "on" || !strings.Contains(log.String(), "does not conform") {
		t.Errorf("got %+v, and the log %s", d, &log)
	}
}

func TestTheLastGoodFlagsOutliveABrokenFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "flags.json")
	hourAgo := time.Now().Add(-time.Hour)
	replace(t, path, giving("a"), hourAgo)
	f, err := Open(path, slog.New(slog.DiscardHandler))
	testenv.OK(t, err)
	testenv.OK(t, f.Init(openfeature.EvaluationContext{}))
	defer f.Shutdown()
	expect := func(kind openfeature.EventType, value string, changes ...string) {
		t.Helper()
		testenv.Eventually(t, "there is an event", func() bool { return len(f.EventChannel()) > 0 })
		e, got := <-f.EventChannel(), f.Evaluate(t.Context(), "f", nil).Value
		if e.EventType != kind || got != value || !slices.Equal(e.FlagChanges, changes) {
			t.Fatalf("got %+v and %v, want %s %v and %s", e, got, kind, changes, value)
		}
	}

	replace(t, path, giving("b"), hourAgo.Add(-time.Hour)) // as a rollback would
	expect(openfeature.ProviderConfigChange, "B", "f")
	for _, broken := range []string{"", `{"flags":`, giving("c")} {
		replace(t, path, broken, hourAgo)
		expect(openfeature.ProviderStale, "B")
	}
	testenv.OK(t, os.Remove(path))
	expect(openfeature.ProviderStale, "B")
	replace(t, path, giving("b"), hourAgo)
	expect(openfeature.ProviderReady, "B")

	// Neither the size nor the time shows this change.
	now := time.Now().Add(time.Hour)
	replace(t, path, giving("a"), now)
	expect(openfeature.ProviderConfigChange, "A", "f")
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	testenv.OK(t, err)
	_, err = file.WriteString(giving("b"))
	testenv.OK(t, err)
	testenv.OK(t, file.Close())
	testenv.OK(t, os.Chtimes(path, now, now))
	expect(openfeature.ProviderConfigChange, "B", "f")
}

func TestFaultsInTargetingAreNamedAtLoadAndSpareOtherFlags(t *testing.T) {
	const file = `$evaluators:
  staff: {var: staff}
  outer: {"!": {$ref: inner}}
flags:
  good: {state: ENABLED, variants: {a: 1}, defaultVariant: a, targeting: {if: [{$ref: staff}, a]}}
  f:
    state: ENABLED
    variants: {a: 1, b: 2}
    defaultVariant: a
    targeting: %s
`
	for targeting, want := range map[string]string{
		`{if: [{$ref: staf}, b]}`:              `:10: the flag "f" has a $ref to "staf", but $evaluators has "outer", "staff"`,
		`{if: [{$ref: outer}, b]}`:             `:3: the flag "f" has a $ref to "inner", but`,
		`{if: [true, {fractional: [[B, 1]]}]}`: `:10: the flag "f" has targeting that gives "B", but its variants are "a", "b"`,
		`{if: [false, a, c]}`:                  `:10: the flag "f" has targeting that gives "c"`,
		`{if: [true, {$ref: staff, why: x}]}`:  `:10: the flag "f" has a $ref to "staff" inside an evaluator or beside other keys`,
	} {
		path := filepath.Join(t.TempDir(), "flags.yaml")
		replace(t, path, fmt.Sprintf(file, targeting), time.Now())
		var log strings.Builder
		f, err := Open(path, slog.New(slog.NewTextHandler(&log, nil)))
		testenv.OK(t, err)
		if logged := strings.ReplaceAll(log.String(), `\"`, `"`); !strings.Contains(logged, path+want) || strings.Count(logged, "level=ERROR") != 1 {
			t.Errorf("%s: the log has %s", targeting, logged)
		}
		_, cause, _ := strings.Cut(want, `"f" `)
		user := openfeature.FlattenedContext{"targetingKey": "u", "staff": true}
		if err := f.Evaluate(t.Context(), "f", user).Error(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: the evaluation gave %v", targeting, err)
		}
		testenv.OK(t, f.Evaluate(t.Context(), "good", user).Error())
	}
}
