package experiment

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/neyman"
)

func withMargin(aim, margin string) string {
	return strings.Replace(sound, "7d", "7d, margin: "+margin, 1) + "aim: " + aim + "\n"
}

func TestAMarginIsRelativeOrAbsolute(t *testing.T) {
	for text, want := range map[string]neyman.Margin{
		"10%": {Relative: 0.1}, "2.5 %": {Relative: 0.025}, `"1,5%"`: {Relative: 0.015},
		"0.7pp": {Absolute: 0.007}, "0.2 PP": {Absolute: 0.002}, "0.002": {Absolute: 0.002},
	} {
		spec := mustParse(t, withMargin("NO_HARM", text))[0]
		if got := spec.Metrics[0].AcceptableHarm(); got != want || spec.Aim != NoHarm || spec.Format() != 3 || spec.Doubts() != nil {
			t.Errorf("%s is %+v, under aim %q in format %d, with doubts %v", text, got, spec.Aim, spec.Format(), spec.Doubts())
		}
		if got, err := ParseMargin(text); (got != want || err != nil) && !strings.Contains(text, ",") {
			t.Errorf("ParseMargin(%s) = %+v, %v", text, got, err)
		}
		data, _ := json.Marshal(spec)
		stored, err := DecodeSpec(data)
		if changed, _ := spec.Changes(mustParse(t, string(data))[0]); err != nil || changed != nil || stored.Metrics[0].AcceptableHarm() != want {
			t.Errorf("%s does not read back from %s: %v", text, data, err)
		}
	}
}

func TestAimsAndMarginsThatCannotBeMeantAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		sound + "aim: no_harm":                          "metrics[0].margin: is missing; under aim no_harm",
		sound + "aim: no-harm":                          `f:6: aim: "no-harm" is unknown; did you mean "no_harm"`,
		withMargin("gain", "ten"):                       `metrics[0].margin: found "ten"; give a share of control's mean`,
		withMargin("gain", "%"):                         "metrics[0].margin",
		withMargin("gain", "[5%]"):                      "metrics[0].margin: found a list",
		withMargin("gain", "-5%"):                       "is out of range",
		withMargin("gain", "0%"):                        "is out of range",
		withMargin("gain", "1e999%"):                    "is out of range",
		withMargin("gain", "100%"):                      "100% would accept any fall",
		withMargin("gain", "100pp"):                     "would accept any harm to a rate",
		withMargin("gain", "0.1, relative_margin: 0.1"): "is both absolute and relative",
		strings.Replace(withMargin("gain", "2pp"), "binary", "sum, max: 9", 1): "is in percentage points, which a sum does not have",
	} {
		if _, err := Parse("f", []byte(text)); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "\n") {
			t.Errorf("got %v, want only %s", err, want)
		}
	}
}

func TestDoubtsAboutMargins(t *testing.T) {
	for text, want := range map[string]string{
		withMargin("no_harm", "0.2%"):                              "tiny_margin",
		withMargin("gain", "10%"):                                  "idle_margin",
		withMargin("gain", "10%, guardrail: true, goal: increase"): "",
	} {
		var got string
		for _, d := range mustParse(t, text)[0].Doubts() {
			got += d.Code
		}
		if got != want {
			t.Errorf("%q has the doubts %q", text, got)
		}
	}
}

func TestAMarginIsLiveAndAnAimIsNot(t *testing.T) {
	before := mustParse(t, withMargin("no_harm", "10%"))[0]
	for text, want := range map[string][]string{withMargin("no_harm", "1pp"): nil, withMargin("gain", "10%"): {"aim"}} {
		if changed, breaking := before.Changes(mustParse(t, text)[0]); len(changed) != 1 || !slices.Equal(breaking, want) {
			t.Errorf("%q changes %q, and breaks %q", text, changed, breaking)
		}
	}
}
