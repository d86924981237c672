package experiment

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/clipsmt/clipsmt/neyman"
)

// minimal has four lines, so what a test adds begins on line 5.
const minimal = `flag: f
control: false
treatment: true
metrics: [{name: m, event: e, kind: binary}]
`

const full = `flag: "team/café: 'v2'.a"
control: {colour: blue, sizes: [1, 2.5, null]}
treatment: {colour: "7"}
metrics:
  - {name: conversion, event: purchase, kind: binary}
  - name: refunds # a comment
    event: refund
    kind: sum
    min: -1e3
    max: 0
    window: 1d12h
    goal: decrease
    guardrail: true
design: paper
clipping_exponent: 0.25
audience: {variants: [on, 2]}
exclude: {role: staff, account: [7, "8", true]}
overrides: {qa-1: treatment, 007: control, "a: b": control}
description: |
  “Why” we run it:
  café sales.
unit: account
enrol_on_bulk: true
covariate: {attribute: past, min: -5, max: 1000}
segments: {attribute: version, values: [ios, 1.10, 007, True]}
planned_units: 50_000
alpha: 0.01
`

func fullSpec() Spec {
	return Spec{
		Flag:      "team/café: 'v2'.a",
		Control:   Value{map[string]any{"colour": "blue", "sizes": []any{int64(1), 2.5, nil}}},
		Treatment: Value{map[string]any{"colour": "7"}},
		Metrics: []Metric{
			{Name: "conversion", Event: "purchase", Kind: Binary, Goal: Increase},
			{Name: "refunds", Event: "refund", Kind: Sum, Min: -1000, Window: Duration(36 * time.Hour), Goal: Decrease, Guardrail: true},
		},
		Design:           neyman.Paper,
		ClippingExponent: 0.25,
		Audience:         Audience{Variants: []string{"on", "2"}},
		Exclude:          map[string][]Value{"role": {String("staff")}, "account": {Int(7), String("8"), Bool(true)}},
		Overrides:        Overrides{"qa-1": Treatment, "007": Control, "a: b": Control},
		Description:      "“Why” we run it:\ncafé sales.\n",
		Unit:             "account",
		EnrolOnBulk:      true,
		Covariate:        &Covariate{"past", -5, 1000},
		Segments:         &Segments{"version", []string{"ios", "1.10", "007", "true"}},
		PlannedUnits:     50000,
		Alpha:            0.01,
	}
}

func mustParse(t *testing.T, text string) []Spec {
	t.Helper()
	specs, err := Parse("s.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return specs
}

func edit(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(minimal) }

func TestEveryKeyInEveryEncoding(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(full)
	western, _ := charmap.Windows1252.NewEncoder().String(full)
	for name, text := range map[string]string{
		"plain":         full,
		"BOM and CRLF":  "\ufeff" + strings.ReplaceAll(full, "\n", "\r\n"),
		"UTF-16":        utf16,
		"Windows-1252":  western,
		"directive":     "%YAML 1.2\n---\n" + full + "...\n",
		"decimal comma": strings.Replace(full, "0.01", "0,01", 1),
	} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, []Spec{fullSpec()}) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

// A field added to a type must be added to the decoder too.
func TestEveryJSONTagIsAKey(t *testing.T) {
	for form, typ := range map[string]reflect.Type{
		"%s: 1":              reflect.TypeFor[Spec](),
		"metrics: [{%s: 1}]": reflect.TypeFor[Metric](),
		"audience: {%s: 1}":  reflect.TypeFor[Audience](),
		"covariate: {%s: 1}": reflect.TypeFor[Covariate](),
		"segments: {%s: 1}":  reflect.TypeFor[Segments](),
	} {
		for f := range typ.Fields() {
			key, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			if _, err := Parse("s.yaml", fmt.Appendf(nil, form, key)); strings.Contains(fmt.Sprint(err), "unknown key") {
				t.Error(err)
			}
		}
	}
}

func TestDefaults(t *testing.T) {
	want := Spec{
		Flag: "f", Control: Bool(false), Treatment: Bool(true),
		Metrics: []Metric{{Name: "m", Event: "e", Kind: Binary, Goal: Increase}},
		Design:  neyman.Centered, MinAllocation: 0.05, MaxAllocation: 0.95,
		Unit: "targetingKey", PlannedUnits: 10000, Alpha: 0.05,
	}
	for _, more := range []string{"", "audience: treatment\nexclude: {}\n", "exclude:\n", "overrides: {}\ndescription:\n", "overrides:\n"} {
		if got := mustParse(t, minimal+more)[0]; !reflect.DeepEqual(got, want) {
			t.Errorf("with %q: got %+v", more, got)
		}
	}
	if got := mustParse(t, minimal+"design: fixed\naudience: all")[0]; got.Allocation != 0.5 || got.MinAllocation != 0 || !got.Audience.All {
		t.Errorf("got %+v", got)
	}
}

func TestEmptyDocumentsHideNothing(t *testing.T) {
	specs := mustParse(t, "---\n---\n"+minimal+"---\n# none\n---\n---\n"+edit("flag: f", "flag: g")+"...\n---\n")
	if len(specs) != 2 || specs[1].Flag != "g" {
		t.Errorf("got %+v", specs)
	}
}

func TestAliasesAndMerges(t *testing.T) {
	got := mustParse(t, edit("[{name: m, event: e, kind: binary}]", "\n  - &m {name: m, event: &e e, kind: binary}\n  - {name: n, <<: *m}\nunit: *e"))[0]
	if want := (Metric{Name: "n", Event: "e", Kind: Binary, Goal: Increase}); got.Metrics[1] != want || got.Unit != "e" {
		t.Errorf("got %+v", got)
	}
}

func TestADescriptionMayHaveANoBreakSpace(t *testing.T) {
	for text, want := range map[string]string{
		"description: Plus vite\u00a0!":                "Plus vite\u00a0!",
		"description: # why\n  Saves\n  5\u00a0€ each": "Saves 5\u00a0€ each",
	} {
		if got := mustParse(t, minimal+text)[0].Description; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOurOwnWordsAreReadInAnyCase(t *testing.T) {
	const file = `flag: F
control: A
treatment: B
metrics: [{name: M, event: E, kind: %s, max: 5, goal: %s, window: %s}]
design: %s
assignment: %s
when_unknown: %s
audience: %s
overrides: {QA: &arm %s}
`
	want := mustParse(t, fmt.Sprintf(file, "count", "decrease", "7d", "fixed", "local", "control", "all", "treatment")+"unit: Treatment")
	got := mustParse(t, fmt.Sprintf(file, "Count", "DECREASE", "7D", "Fixed", "LOCAL", "Control", "ALL", "Treatment")+"unit: *arm")
	if s := got[0]; !reflect.DeepEqual(got, want) || s.Assignment != Local || s.Allocation != 0.5 || s.Overrides["QA"] != Treatment || s.Metrics[0].Name != "M" {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestAFileHoldsAThousandSpecs(t *testing.T) {
	var file strings.Builder
	for i := range 1000 {
		file.WriteString(strings.NewReplacer("team/", fmt.Sprint(i), "max: 0", "max: 1", "purchase", "&e purchase", "event: refund", "event: *e").Replace(full) + "---\n")
	}
	specs, err := Parse("s.yaml", []byte(file.String()))
	if err != nil {
		t.Fatal(err)
	}
	list, _ := json.MarshalIndent(specs, "", "  ")
	if again, err := Parse("s.json", list); len(specs) != 1000 || !reflect.DeepEqual(again, specs) {
		t.Errorf("%d specs do not come back from one JSON list: %v", len(specs), err)
	}
}

func TestArmTypes(t *testing.T) {
	for text, want := range map[string]Value{
		"1e3": Int(1000), "2.0": Int(2), "-.5": Float(-0.5), "9007199254740993": Int(1<<53 + 1),
		`"1"`: String("1"), "!!str 1": String("1"), "off": String("off"), `""`: String(""), "2026-01-02": String("2026-01-02"),
		"|\n  a\u00a0b": String("a\u00a0b\n"), "TRUE": Bool(true), "[]": {[]any{}},
	} {
		other := map[string]string{"number": "7", "string": "x", "boolean": "false", "object": "{}"}[want.Type()]
		if got := mustParse(t, edit("false", other, "true", text))[0].Treatment; !got.Equal(want) {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}

// refused maps a file to the start of its only problem.
var refused = map[string]string{
	"# nothing\n":                            " there is no spec",
	"hello":                                  `1: found "hello"; give "key: value" pairs`,
	minimal + "alpah: 0.1":                   `5: alpah: unknown key; did you mean "alpha"?`,
	minimal + "colleague: me":                "5: colleague: unknown key; use one of: aim, allocation, alpha,",
	minimal + `"\e[2J": 1`:                   `5: "\x1b[2J": unknown key`,
	edit("flag", "Flag"):                     `1: Flag: unknown key; did you mean "flag"?`,
	edit("event", "evnt"):                    `4: metrics[0].evnt: unknown key; did you mean "event"?`,
	edit("flag: f\n", ""):                    "1: flag: is missing",
	minimal + "---\n" + minimal:              `6: flag: "f" already has a spec at line 1`,
	minimal + minimal:                        "5: not valid YAML: mapping key \"flag\" already defined",
	minimal + "unit: [a":                     "5: not valid YAML",
	minimal + "unit: *a":                     `5: alias "a" has no anchor`,
	minimal + "exclude: &a {b: *a}":          `5: alias "a" has no anchor`,
	minimal + "unit: !env USER":              `5: tag "!env" is not supported`,
	minimal + "? unit\n: id":                 "5: keys marked with ? are not supported",
	minimal + "<<: 1":                        "5: << merges only mappings",
	minimal + "unit:\u00a0id":                `5: "unit:\u00a0id" has a no-break space`,
	minimal + "unit: user\u00a0id":           `5: "user\u00a0id" has a no-break space`,
	minimal + "description:\n\u00a0unit: id": `6: "\u00a0unit" has a no-break space`,
	minimal + "description:\nunit:\u00a0id":  `6: "unit:\u00a0id" has a no-break space`,
	"```yaml\n" + minimal + "```":            "1: not valid YAML: '`' is a reserved character; remove Markdown's",
	minimal + "unit: “id”":                   `5: unit: "“id”" begins with a curly quote`,
	minimal + "unit: ''":                     "5: unit: is missing",
	minimal + "unit: [a]":                    "5: unit: found a list; give text",
	minimal + "alpha:":                       "5: alpha: found no value",
	minimal + "alpha: 0":                     "5: alpha: 0 is out of range",
	minimal + "alpha: 5%":                    `5: alpha: found "5%"`,
	minimal + "alpha: .nan":                  `5: alpha: found ".nan"`,
	minimal + "planned_units: 0":             "5: planned_units: 0 is out of range",
	minimal + "planned_units: 1.5":           "5: planned_units: found",
	minimal + "planned_units: 1e99":          "5: planned_units: found",
	minimal + "planned_units: 10.000":        "5: planned_units: found",
	minimal + "planned_units: 10,000":        `5: planned_units: the comma in "10,000"`,
	minimal + "min_allocation: 0":            "5: min_allocation: 0 is out of range",
	minimal + "max_allocation: 1":            "5: max_allocation: 1 is out of range",
	minimal + "max_allocation: 0.01":         "5: max_allocation: min_allocation 0.05 is above",
	minimal + "allocation: 0":                "5: allocation: does not apply to design centered",
	minimal + "clipping_exponent: 0.2":       "5: clipping_exponent: does not apply",
	minimal + "design: centred":              `5: design: "centred" is unknown; did you mean "centered"?`,
	minimal + "design: ''":                   "5: design: is missing",
	minimal + "allocation: 0\ndesign: fixed": "5: allocation: 0 is out of range",
	minimal + "enrol_on_bulk: 2":             "5: enrol_on_bulk: found",

	minimal + "design: fixed\nallocation: 1e-200":   "6: allocation: 1e-200 leaves an arm",
	minimal + "design: paper\nmin_allocation: 0.1":  "6: min_allocation: does not apply to design paper",
	minimal + "design: paper\nclipping_exponent: 0": "6: clipping_exponent: 0 is out of range",

	edit("true", "false"):                 "3: treatment: is the same as control",
	edit("false", "1", "true", "1.0"):     "3: treatment: is the same as control",
	edit("true", "yes"):                   "3: treatment: its type is string, but control's is boolean",
	edit("true", "null"):                  "3: treatment: is missing",
	edit("true", "{a: [-.inf]}"):          "3: treatment: holds NaN or an infinity",
	edit("true", "1e999"):                 "3: treatment: holds NaN or an infinity",
	edit("true", "010"):                   `3: treatment: "010" may be text or a number`,
	edit("true", "123456789012345678901"): `3: treatment: "123456789012345678901" does not fit`,

	edit("binary", "binary, min: 0"):                            "4: metrics[0].min: does not apply to a binary metric",
	edit("binary", "binary, max: 1"):                            "4: metrics[0].max: does not apply to a binary metric",
	edit("binary", "binary, window: 0"):                         "4: metrics[0].window: 0s is too short",
	edit("binary", "binary, window: 999ms"):                     "4: metrics[0].window: 999ms is too short",
	edit("binary", "binary, window: 7"):                         `4: metrics[0].window: found "7"; give a duration`,
	edit("binary", "binary, goal: up"):                          `4: metrics[0].goal: "up" is unknown; use one of: increase, decrease`,
	edit("binary", "count"):                                     "4: metrics[0].max: is missing",
	edit("binary", "count, max: 0.5"):                           "4: metrics[0].max: 0.5 is less than one event",
	edit("binary", "sum, min: -1"):                              "4: metrics[0].max: is missing",
	edit("binary", "sum, max: 0"):                               "4: metrics[0].max: 0 would make every outcome 0",
	edit("binary", "sum, min: -2, max: -1"):                     "4: metrics[0].max: -1 is below 0",
	edit("binary", "sum, max: 2e15"):                            "4: metrics[0].max: 2e+15 is out of range",
	edit("binary", "sum, min: 1, max: 2"):                       "4: metrics[0].min: 1 is above 0",
	edit("name: m", "name: Stage"):                              `4: metrics[0].name: "Stage" is a column of the export`,
	edit("}]", "},\n  {name: M, event: e, kind: binary}]"):      `5: metrics[1].name: "M" names an earlier metric`,
	edit("[{name: m, event: e, kind: binary}]", "[]"):           "4: metrics: is missing",
	edit("[{name: m, event: e, kind: binary}]", "[conversion]"): `4: metrics[0]: found "conversion"`,

	minimal + "audience: everyone":                        `5: audience: found "everyone"; give treatment, all,`,
	minimal + "audience: {rules: []}":                     "5: audience.rules: is empty",
	minimal + "audience:\n  variants:":                    "6: audience.variants: is empty",
	minimal + "audience: {variants: a, reasons: b}":       "5: audience: has variants and reasons",
	minimal + "overrides: [qa-1]":                         "5: overrides: found a list",
	minimal + "overrides:\n  qa-1: treatmnt":              `6: overrides.qa-1: "treatmnt" is unknown; did you mean "treatment"?`,
	minimal + "overrides: {qa-1: true}":                   `5: overrides.qa-1: "true" is unknown; use one of: control, treatment`,
	minimal + "overrides: {qa-1: }":                       "5: overrides.qa-1: found no value",
	minimal + "overrides: {treatment: [qa-1]}":            "5: overrides.treatment: found a list",
	minimal + "overrides: {undefined: control}":           `5: overrides.undefined: "undefined" stands for a missing id`,
	minimal + "overrides: {'qa ': control}":               `5: overrides."qa ": "qa " begins or ends with a space`,
	minimal + "overrides: {“qa”: control}":                `5: overrides."“qa”": "“qa”" begins with a curly quote`,
	minimal + "description: [a]":                          "5: description: found a list",
	minimal + "exclude: [staff]":                          "5: exclude: found a list",
	minimal + "exclude:\n  user.role: []":                 `6: exclude."user.role": is empty`,
	minimal + "exclude:\n  role:\n  - a\n  - {b: c}":      "8: exclude.role[1]: is a structure",
	minimal + "covariate: {attribute: x, min: -1}":        "5: covariate.max: is missing",
	minimal + "covariate: {attribute: x, max: 0}":         "5: covariate.max: 0 is not above min 0",
	minimal + "segments: {attribute: x}":                  "5: segments.values: is missing",
	minimal + "segments: {attribute: x, values: other}":   `5: segments.values[0]: "other" already holds`,
	minimal + "segments: {attribute: x, values: [1,'1']}": `5: segments.values[1]: "1" is listed twice`,
}

func TestRefusals(t *testing.T) {
	for text, want := range refused {
		specs, err := Parse("s.yaml", []byte(text))
		if got := fmt.Sprint(err); specs != nil || !strings.HasPrefix(got, "s.yaml:"+want) || strings.Contains(got, "\n") {
			t.Errorf("got  %s\nwant s.yaml:%s\nin:\n%s", got, want, text)
		}
	}
}

func TestAllProblemsInOrderOfLine(t *testing.T) {
	_, err := Parse("s.yaml", []byte(edit("true", "1")+"alpha: x\n---\n"+edit("flag: f", "flag: '{g}'")))
	if !regexp.MustCompile(`^s.yaml:3: treatment: .*\ns.yaml:5: alpha: .*\ns.yaml:7: flag: .*$`).MatchString(fmt.Sprint(err)) {
		t.Errorf("got %v", err)
	}
	_, err = Parse("s.yaml", []byte(strings.Repeat("a: 1\n---\n", 100)))
	if lines := strings.Split(fmt.Sprint(err), "\n"); len(lines) != maxProblems+1 || !strings.Contains(lines[maxProblems], "more problems") {
		t.Errorf("got %v", err)
	}
}

// pastLimits maps a name to a file and the limit that it passes.
func pastLimits() map[string][2]string {
	laughs, stairs, keys := "a0: &a0 [x, x, x, x, x, x, x, x]\n", "", ""
	for i := range 10 {
		laughs += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 8))
	}
	for i := range 600 {
		stairs += strings.Repeat(" ", i) + "a:\n"
	}
	keys = strings.Repeat("a: 1\n", maxKeys+1)
	return map[string][2]string{
		"size":         {minimal + strings.Repeat("#", maxFileBytes), "2 MiB"},
		"brackets":     {strings.Repeat("[", 100_000), "32 levels"},
		"dashes":       {strings.Repeat("- ", 50_000), "32 levels"},
		"indentation":  {stairs, "32 levels"},
		"aliases":      {"a: &a 1\nb: [" + strings.Repeat("*a ", maxMarks) + "]", "5000 anchors, aliases and tags"},
		"long paths":   {strings.Repeat("{"+strings.Repeat("k", 250)+": ", 30) + "[" + strings.Repeat("1,", 19_000), "32 MiB"},
		"flow keys":    {"{" + strings.Repeat("a, b: [1], ", maxKeys/2+1), "5000 keys"},
		"alias tree":   {laughs, "100000 values"},
		"aliased text": {"a: &a " + strings.Repeat("x", 100_000) + "\nb: [" + strings.Repeat("*a, ", 50) + "]", "4 MiB"},
		"keys":         {keys, "5000 keys"},
		"items":        {"[" + strings.Repeat("1,", maxNodes+1), "100000 values"},
		"long key":     {strings.Repeat("k", 100_000) + ": [" + strings.Repeat("1,", 19_000) + "]", "256 bytes"},
	}
}

func TestLimits(t *testing.T) {
	for name, c := range pastLimits() {
		if _, err := Parse("s.yaml", []byte(c[0])); !strings.Contains(fmt.Sprint(err), c[1]) {
			t.Errorf("%s: got %.200v, want the limit of %s", name, err, c[1])
		}
	}
}

func BenchmarkRefusal(b *testing.B) {
	for name, c := range pastLimits() {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Parse("s.yaml", []byte(c[0])); err == nil {
					b.Fatal("accepted")
				}
			}
		})
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(minimal+"alpha: 2"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path); !strings.HasPrefix(fmt.Sprint(err), path+":5: alpha: ") {
		t.Errorf("got %v", err)
	}
}

func TestTheManualsSpecsAreValid(t *testing.T) {
	manual, err := os.ReadFile("../docs/spec.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(manual, -1)
	if len(blocks) == 0 {
		t.Fatal("found no spec")
	}
	for _, block := range blocks {
		text := string(block[1])
		if !strings.HasPrefix(text, "flag:") {
			text = minimal + text
		}
		mustParse(t, text)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(full)
	f.Add(minimal + "exclude: {a: &x [1, b], c: *x}\n---\n" + full)
	for text := range refused {
		f.Add(text)
	}
	message := regexp.MustCompile(`^s\.yaml:(\d+:)? [^\p{Cc}\x{202a}-\x{202e}]+$`)
	f.Fuzz(func(t *testing.T, text string) {
		specs, err := Parse("s.yaml", []byte(text))
		if err != nil {
			for line := range strings.SplitSeq(err.Error(), "\n") {
				if !message.MatchString(line) {
					t.Fatalf("the error lacks its place, or is not plain text: %q", line)
				}
			}
			return
		}
		for _, s := range specs {
			if err := s.Validate(); err != nil || !reflect.DeepEqual(s, s.WithDefaults()) {
				t.Fatalf("accepted %+v: %v", s, err)
			}
			stored := Spec{fileDoubts: s.fileDoubts} // these are about the file, and are not stored
			data, err := json.Marshal(s)
			if err != nil || json.Unmarshal(data, &stored) != nil || !reflect.DeepEqual(s, stored) {
				t.Fatalf("%+v comes back from Redis as %+v: %v", s, stored, err)
			}
		}
	})
}
