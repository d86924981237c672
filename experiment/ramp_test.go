package experiment

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	guarded = sound + "  - {name: errors, event: error, kind: binary, window: 7d, goal: decrease, guardrail: true}\n"
	ramped  = guarded + "ramp: {shares: [2%, 10%, 100%], every: 1h}\n"
)

func TestARampAndAutoReadBack(t *testing.T) {
	spec := mustParse(t, guarded+"ramp: {shares: [0.7%, '2,5 %', 0.1, 1], every: 1D}\nauto: [Ship, REVERT]\n")[0]
	if r := spec.Ramp; !slices.Equal(r.Shares, []float64{0.007, 0.025, 0.1, 1}) || r.Every != Duration(24*time.Hour) ||
		!slices.Equal(spec.Auto, []AutoAction{AutoShip, AutoRevert}) || spec.Format() != 3 || spec.Doubts() != nil {
		t.Errorf("got %+v and %v, in format %d with doubts %v", r, spec.Auto, spec.Format(), spec.Doubts())
	}
	data, _ := json.Marshal(spec)
	stored, err := DecodeSpec(data)
	if changed, _ := stored.Changes(mustParse(t, string(data))[0]); err != nil || changed != nil {
		t.Errorf("%s does not read back: %v, %v", data, changed, err)
	}
	for text, format := range map[string]int{"auto: revert": 3, "ramp: {shares: 1%}": 3, "auto: []": 1} {
		if got := mustParse(t, sound+text)[0].Format(); got != format {
			t.Errorf("%s has format %d, want %d", text, got, format)
		}
	}
}

func TestARampThatCannotWorkIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"ramp: {shares: [50%, 10%], every: 1h}":                "ramp.shares[1]: 10% does not rise from 50%",
		"ramp: {shares: [10%, 0.1], every: 1h}":                "10% does not rise from 10%",
		"ramp: {shares: [0%, 10%], every: 1h}":                 "ramp.shares[0]: 0% is out of range",
		"ramp: {shares: [-1%]}":                                "-1% is out of range",
		"ramp: {shares: [1e999%]}":                             "is out of range",
		"ramp: {shares: [5, 100%], every: 1h}":                 "500% is more than the whole audience; give up to 100%, and write a percentage with its sign",
		"ramp: {shares: [half]}":                               `found "half"; give a share of the audience`,
		"ramp: {every: 1h}":                                    "ramp.shares: is missing",
		"ramp: {shares: [2%, 10%]}":                            "ramp.every: is missing",
		"ramp: {shares: [2%, 10%], every: 0s}":                 "0s is too short",
		"ramp: {shares: [2%, 10%], every: 60}":                 "give a duration",
		"ramp: {share: [2%]}":                                  `did you mean "shares"`,
		"ramp: [2%, 10%]":                                      "ramp: found a list",
		"ramp: {shares: [" + strings.Repeat("1%, ", 21) + "]}": "has 21 entries",
		"auto: [review]":                                       "review asks for a person",
		"auto: [ship, ship]":                                   "auto[1]: ship is listed twice",
		"auto: true":                                           `"true" is unknown`,
		"auto: [no-gain]":                                      `did you mean "no_gain"`,
	} {
		if _, err := Parse("f", []byte(guarded+text)); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "\n") {
			t.Errorf("%s: got %v, want only %s", text, err, want)
		}
	}
	spec := mustParse(t, ramped)[0]
	if spec.Ramp.Shares[1] = math.NaN(); spec.Validate() == nil {
		t.Error("a share of NaN is valid")
	}
}

func TestDoubtsAboutARollout(t *testing.T) {
	const ramp = "ramp: {shares: [2%, 100%], every: 1h}\n"
	for text, want := range map[string]string{
		ramped: "",
		guarded + "  - {name: fps, event: fps, kind: percentile, percentile: 5, window: 7d, goal: increase, guardrail: true}\n" + ramp: "",
		sound + ramp:                     "unwatched_ramp",
		sound + "ramp: {shares: [1%]}\n": "",
		strings.Replace(ramped, "goal: decrease", "after: 2h, goal: decrease", 1):      "short_steps",
		strings.Replace(sound, "7d", "7d, guardrail: true, goal: increase", 1) + ramp:  "short_steps",
		strings.Replace(sound, "7d", "10m, guardrail: true, goal: increase", 1) + ramp: "",
		withMargin("no_harm", "10%") + ramp:                                            "short_steps",
		strings.Replace(ramped, "7d", "7d, margin: 10%", 1) + "aim: no_harm\n":         "",
		ramped + "auto: no_gain\n":                                                     "idle_auto",
		ramped + "auto: no_gain\nhorizon: 9000\n":                                      "",
		withMargin("no_harm", "10%") + "auto: [ship, no_gain]\nhorizon: 9000\n":        "idle_auto",
	} {
		var got string
		for _, d := range mustParse(t, text)[0].Doubts() {
			got += d.Code
		}
		if got != want {
			t.Errorf("%q has the doubts %q, want %q", text, got, want)
		}
	}
}

func TestARampCanBeEditedButNotAddedOrRemoved(t *testing.T) {
	with, without := mustParse(t, ramped)[0], mustParse(t, guarded)[0]
	edited := mustParse(t, strings.Replace(ramped, "10%, 100%], every: 1h}", "50%], every: 2h}\nauto: ship", 1))[0]
	if changed, breaking := with.Changes(edited); !slices.Equal(changed, []string{"auto", "ramp"}) || breaking != nil {
		t.Errorf("an edit changes %v and breaks %v", changed, breaking)
	}
	for _, pair := range [][2]Spec{{with, without}, {without, with}} {
		if _, breaking := pair[0].Changes(pair[1]); !slices.Equal(breaking, []string{"ramp"}) {
			t.Errorf("adding or removing a ramp breaks %v", breaking)
		}
	}
}

func TestAnOnsetIsFrozenAndSaysNothingOfTheArm(t *testing.T) {
	// printf saltuser-1 | sha256sum
	if got, want := Onset("salt", "user-1"), float64(0x0c63763aac181852>>11)/(1<<53); got != want {
		t.Errorf("the onset is %v, want %v", got, want)
	}
	const units, share = 200_000, 0.1
	var in, treated float64
	for i := range units {
		if id := fmt.Sprint("u", i); Onset("salt", id) < share {
			in, treated = in+1, treated+float64(Identify("salt", id).Arm(0.5))
		}
	}
	if math.Abs(in-share*units) > 3*math.Sqrt(share*units) || math.Abs(treated-in/2) > 3*math.Sqrt(in/4) {
		t.Errorf("%v of %d units take part, and %v of those are treated", in, units, treated)
	}
}
