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

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/flagdfile"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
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
		{`"a": 1, "b": 2, "c": 3`, "a", "", "name the arms with --control and --treatment, from: a, b, c"},
		{`"a": 1, "b": 2`, "a", "1", "have the same value"},
		{`"a": 1, "b": 2`, "1 x", "", `--control "1 x" is not in the flag`},
		{`"a": 1, "b": 1.0, "c": null`, "", "", "needs two different values"},
		{`"a": 1, "b": "x"`, "", "", "would not be valid"},
	} {
		path := saved(t, `{"flags": {"123": {"state": "ENABLED", "defaultVariant": "a", "variants": {`+c.variants+`}}}}`)
		draft, err := Write(Request{From: "flagd", Path: path, Flag: "123", Event: "a: #b", Control: c.control, Treatment: c.treatment})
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
		if stated := d.shares(experiment.Bool(true))[0].fraction; math.Abs(stated-treated/units) > 0.03 {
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
