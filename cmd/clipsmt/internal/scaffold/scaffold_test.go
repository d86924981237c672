package scaffold

import (
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/flagdfile"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "flags.json")
	testenv.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestArms(t *testing.T) {
	for _, c := range []struct{ variants, control, treatment, want string }{
		{`"a": true, "b": false`, "", "", "false true"},
		{`"a": true, "b": false`, "", "b", "true false"},
		{`"a": "on", "b": "0123", "c": "on"`, "", "", `"on" "0123"`},
		{`"a": "b", "b": "a"`, "a", "", `"b" "a"`},
		{`"a": 1, "b": 2.5, "c": 1e-7`, "1.0", "c", "1 1e-7"},
		{`"a": 1e21, "b": -3`, "", "", "1e+21 -3"},
		{`"a": "# x: \"\\\n\u0085", "b": "😀 null"`, "", "😀 null", "\"# x: \\\"\\\\\\n\u0085\" \"😀 null\""},
		{`"a": {"k: x": [null, "no", 1e-7], "<<": 1}, "b": {}`, "", "{}", `{"<<":1,"k: x":[null,"no",1e-7]} {}`},
		{`"a": 1, "b": 2, "c": 3`, "", "c", "1 3"},
		{`"a": 1, "b": 2, "c": 3`, "", "a", "none is clearly control; name it with --control, from: a, b, c"},
		{`"a": 1, "b": 2, "c": 3`, "", "b,2", "--treatments has the value 2 twice"},
		{`"a": 1, "b": 2`, "a", "1", "have the same value"},
		{`"a": 1, "b": 2`, "1 x", "", `--control "1 x" is not in the flag`},
		{`"a": 1, "b": 1.0, "c": null`, "", "", "needs two different values"},
		{`"a": 1, "b": "x"`, "", "", "would not be valid"},
	} {
		path := saved(t, `{"flags": {"123": {"state": "ENABLED", "defaultVariant": "a", "variants": {`+c.variants+`}}}}`)
		draft, err := Write(Request{From: "flagd", Path: path, Flag: "123", Event: "a: #b", Control: c.control, Treatments: strings.FieldsFunc(c.treatment, func(r rune) bool { return r == ',' })})
		if err != nil {
			if !strings.Contains(err.Error(), c.want) {
				t.Errorf("%+v: %v", c, err)
			}
			continue
		}
		specs, err := experiment.Parse("draft", draft.YAML)
		testenv.OK(t, err)
		if s := specs[0]; fmt.Sprint(s.Control, s.Treatment) != c.want || s.Flag != "123" || s.Metrics[0].Event != "a: #b" {
			t.Errorf("%+v:\n%s", c, draft.YAML)
		}
	}
}

func TestSeveralTreatmentsGetNamesThatASpecTakes(t *testing.T) {
	long := strings.Repeat("x", 201)
	for _, c := range []struct {
		from, values, want string
		renamed            int
	}{
		{"flagd", `"a": 1, "b": 2, "c": 3, "d": 3, "e": null`, "[{control 1} {b 2} {c 3}]", 0},
		{"flagd", `"a": 1, "Control": 2, "treatment": 3`, "[{control 2} {a 1} {v_treatment 3}]", 1},
		{"flagd", `"a": 0, "-5": 1, "v_-5": 2, "B": 3, "b": 4`, "[{control 0} {B 3} {v_b 4} {v_-5 2} {variant_0 1}]", 2},
		{"flagd", `"a": 0, "x\ty": 1, "` + long + `": 2, " z": 3, "variant_3": 4`, "[{control 0} {v_z 3} {variant_3 4} {variant_4 2} {variant_3_ 1}]", 3},
		{"flagd", `"a": 0, "true": 1, "1.0": 2, "<<": 3, "k: #v": 4, "“q”": 5`, "[{control 0} {<< 3} {1.0 2} {true 1} {k: #v 4} {v_“q” 5}]", 1},
		{"launchdarkly", `19, 24.5, -5`, "[{control 19} {24.5 24.5} {v_-5 -5}]", 1},
		{"launchdarkly", `"a", "", "flag", "b c"`, `[{control "a"} {b c "b c"} {v_flag "flag"} {variant_1 ""}]`, 1},
		{"launchdarkly", `{}, {"a": 1}, [2]`, `[{control {}} {variant_1 {"a":1}} {variant_2 [2]}]`, 0},
	} {
		flag := `{"state": "ENABLED", "defaultVariant": "a", "variants": {` + c.values + `}}`
		if c.from == "launchdarkly" {
			flag = `{"on": true, "offVariation": 0, "fallthrough": {"variation": 1}, "variations": [` + c.values + `]}`
		}
		draft, err := Write(Request{From: c.from, Path: saved(t, `{"flags": {"f": `+flag+`}}`), Flag: "f", Event: "e"})
		testenv.OK(t, err)
		specs, err := experiment.Parse("draft", draft.YAML)
		testenv.OK(t, err)
		if got := fmt.Sprint(specs[0].Variants()); got != c.want || strings.Count(string(draft.YAML), "# Warning: The variant") != c.renamed {
			t.Errorf("%s: got %s from:\n%s", c.values, got, draft.YAML)
		}
	}
}

func flagdWith(t *testing.T, targeting string) string {
	return saved(t, `{"$evaluators": {"staff": {"var": "staff"}}, "flags": {"f": {"state": "ENABLED", "defaultVariant": "off",
		"variants": {"on": true, "exp-on": true, "off": false}, "targeting": `+targeting+`}}}`)
}

func TestFlagdAudiences(t *testing.T) {
	for targeting, want := range map[string]string{
		`{}`: "  none of the units\nSo nobody enrols",
		`{"if": [{"$ref": "staff"}, "on", {"var": "a"}, {"if": [{"var": "b"}, {"fractional": [["on"], ["off"], ["off"]]}]}, "exp-on"]}`: `  all of those where {"var":"staff"}
  33.333% of those where {"var":"a"} and {"var":"b"}
  none of those where {"var":"a"}
  all of the other units`,
		`{"var": "variant"}`: "  a computed share of the units\nThe experiment",
		`{"fractional": [["on", {"var": "weight"}], ["off", 1]]}`: "  a computed share",
	} {
		draft, err := Write(Request{From: "flagd", Path: flagdWith(t, targeting), Flag: "f", Event: "e"})
		testenv.OK(t, err)
		if got := strings.Join(draft.Audience[1:], "\n"); !strings.HasPrefix(got, want) {
			t.Errorf("%s:\n%s", targeting, got)
		}
	}
}

func TestTheStatedShareIsWhatFlagdGives(t *testing.T) {
	for _, targeting := range []string{
		`{"fractional": [["on", 10], ["off", 90]]}`,
		`{"fractional": [{"var": "targetingKey"}, ["on", 3], ["off", 4], ["exp-on"]]}`,
	} {
		path := flagdWith(t, targeting)
		d, err := readFlagd(Request{Path: path, Flag: "f"})
		testenv.OK(t, err)
		file, err := flagdfile.Open(path, slog.New(slog.DiscardHandler))
		testenv.OK(t, err)
		const units = 2000
		var treated float64
		for i := range units {
			if file.Evaluate(t.Context(), "f", map[string]any{"targetingKey": fmt.Sprint(i)}).Value == true {
				treated++
			}
		}
		if stated := d.shares(variants{{value: experiment.Bool(true)}})[0].fraction; math.Abs(stated-treated/units) > 0.03 {
			t.Errorf("%s: stated %v, and flagd gives %v", targeting, stated, treated/units)
		}
	}
}

func TestEverySuggestionIsValid(t *testing.T) {
	draft, err := Write(Request{From: "flagd", Path: flagdWith(t, "{}"), Flag: "f", Event: "e"})
	testenv.OK(t, err)
	specs, err := experiment.Parse("draft", regexp.MustCompile(`(?m)^( *)# (\w+: |- )`).ReplaceAll(draft.YAML, []byte("$1$2")))
	testenv.OK(t, err)
	if s := specs[0]; len(s.Metrics) != 2 || s.Metrics[0].Window == 0 || len(s.Audience.Variants) != 2 || s.Unit != "account_id" || len(s.Exclude) != 1 {
		t.Errorf("%+v", s)
	}
}

func TestTheGuessedHorizonsAreThePlanned(t *testing.T) {
	for _, q := range []plan.Question{{Aim: experiment.Gain, Effect: 0.005}, {Aim: experiment.NoHarm, Margin: neyman.Margin{Relative: 0.1}}} {
		for i, guess := range guessedHorizons[q.Aim] {
			q.Baseline, q.Daily, q.Alpha, q.Power, q.Runs, q.Treatments = 0.05, 1000, 0.05, 0.8, 2, i+1
			if p, err := plan.Make(t.Context(), q); err != nil || p.Horizon != guess {
				t.Errorf("%s with %d treatments: the guess is %d, and the plan %d: %v", q.Aim, i+1, guess, p.Horizon, err)
			}
		}
	}
}
