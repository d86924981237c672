package experiment

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func withArms(arms string) string {
	return "flag: price\nmetrics: [{name: sales, event: sale, kind: binary}]\n" + arms
}

func TestTreatmentsAreReadByNameAndReadBack(t *testing.T) {
	for arms, want := range map[string]string{
		"control: 19\ntreatments: {p100: 100, p29: 29, p24: 24}":                   `[{control 19} {p24 24} {p29 29} {p100 100}]`,
		"control: 1\ntreatments: [10, 5, 2.50]":                                    `[{control 1} {5 5} {10 10} {2.50 2.5}]`,
		"control: red\ntreatments: [green, blue]\noverrides: {qa: BLUE}":           `[{control "red"} {blue "blue"} {green "green"}]`,
		"control: {n: 1}\ntreatments: {a: {n: 2}, b: [3]}\ndesign: fixed":          `[{control {"n":1}} {a {"n":2}} {b [3]}]`,
		"overrides: {qa: B}\ntreatments: {B: 2, a: 3}\ncontrol: 1":                 `[{control 1} {B 2} {a 3}]`,
		"control: 1\ntreatment: 2\ntreatment_cost: 10\noverrides: {qa: Treatment}": `[{control 1} {treatment 2}]`,
	} {
		spec := mustParse(t, withArms(arms))[0]
		if got := fmt.Sprint(spec.Variants()); got != want || spec.Format() != 3 {
			t.Errorf("%q has format %d and the arms %s, want %s", arms, spec.Format(), got, want)
		}
		if arm, has := spec.OverriddenArms()["qa"]; has != strings.Contains(arms, "qa") || has && arm != Treatment {
			t.Errorf("%q overrides %v", arms, spec.OverriddenArms())
		}
		if spec.Design == "fixed" && spec.Allocation != 2.0/3 {
			t.Errorf("three fixed arms have the allocation %v", spec.Allocation)
		}
		data, _ := json.Marshal(spec)
		stored, err := DecodeSpec(data)
		if again := mustParse(t, string(data))[0]; err != nil || !reflect.DeepEqual(stored, spec) || !reflect.DeepEqual(again, spec) {
			t.Errorf("%s reads back as %+v and as %+v, with %v", data, stored, again, err)
		}
	}
}

func TestBadTreatmentsAreRefused(t *testing.T) {
	for arms, want := range map[string]string{
		"control: 1\ntreatments: {a: 2, b: 2.0}":                     "treatments.b: is the same as a;",
		"control: 1\ntreatments: {a: 2, b: 1}":                       "treatments.b: is the same as control;",
		"control: 1\ntreatments: [2, 3, 2]":                          `treatments: "2" is listed twice`,
		"control: 1\ntreatments: [2, 3, 4, 5, 6, 7, 8, 9]":           "treatments: has 8; keep at most 7",
		"control: 1\ntreatments: [2]":                                "treatments: has 1; give 2 to 7, or give one as treatment",
		"control: 1\ntreatments: {}":                                 "treatments: has 0;",
		"control: 1\ntreatments: 2":                                  `treatments: found "2"; give names with their values`,
		"control: 1\ntreatments: {a: 2, b: x}":                       "treatments.b: its type is string, but control's is number",
		"control: 1\ntreatments: {a: 2, b: }":                        "treatments.b: is missing",
		"control: 1\ntreatments: {a: 2, Control: 3}":                 `treatments.Control: the name "Control" already means something`,
		"control: a\ntreatments: [flag, b]":                          `treatments.flag: the name "flag" already means something`,
		"control: 1\ntreatments: {a: 2, A: 3}":                       `treatments.a: the name "a" differs from "A" only in case`,
		"control: 1\ntreatments: [-1, 2]":                            `treatments.-1: the name "-1" begins with "-"`,
		"control: {n: 1}\ntreatments: [{n: 2}, {n: 3}]":              "treatments[0]: found a mapping; give a string or a number. To give other values, name each",
		"control: false\ntreatments: {a: true, b: true}":             "treatments: needs a string, number or object flag",
		"control: 1\ntreatment: 2\ntreatments: [3, 4]":               "treatment: cannot go with treatments",
		"control: 1\ntreatments: [3, 4]\ndesign: paper":              "treatments: cannot go with design: paper, which has two arms",
		"control: 1\ntreatments: [3, 4]\noverrides: {qa: treatment}": `overrides.qa: "treatment" is unknown; use one of: control, 3, 4`,
		"control: 1\ntreatment: 2\ntreatment_cost: 0":                "treatment_cost: 0 is out of range",
		"control: 1\ntreatment: 2\ntreatment_cost: 3\ndesign: fixed": "treatment_cost: does not apply to design fixed",
	} {
		if _, err := Parse("f", []byte(withArms(arms))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", arms, err, want)
		}
	}
}

func TestTreatmentsAreFrozenAndTheirCostIsNot(t *testing.T) {
	before := mustParse(t, withArms("control: 1\ntreatments: {a: 2, b: 3}"))[0]
	for arms, want := range map[string]string{
		"treatments: {b: 3, a: 2}":                                       "[] []",
		"treatments: {a: 2, b: 3}\ntreatment_cost: 2\noverrides: {x: a}": "[overrides treatment_cost] []",
		"treatments: {a: 3, b: 2}":                                       "[treatments] [treatments]",
		"treatments: {a: 2, b: 3, c: 4}":                                 "[treatments] [treatments]",
	} {
		if got := fmt.Sprint(before.Changes(mustParse(t, withArms("control: 1\n"+arms))[0])); got != want {
			t.Errorf("%q changes %s, want %s", arms, got, want)
		}
	}
}

func TestPicksNeverChange(t *testing.T) {
	// Bytes 4 to 9 make 2⁴⁰ + 5. That is 1 modulo 4, and a quarter of it is 2 modulo 3; a third of that is odd.
	key := Key{0xff, 0xff, 0xff, 0xff, 1, 0, 0, 0, 0, 5, 0xff, 0xff}
	var closed ArmSet
	var order []Arm
	for range 4 {
		order = append(order, key.Pick(4, closed))
		closed = closed.With(order[len(order)-1])
	}
	if !slices.Equal(order, []Arm{2, 4, 3, 1}) {
		t.Errorf("the key picks in the order %d", order)
	}
}

func TestPicksAreEvenAndADropMovesOnlyItsOwn(t *testing.T) {
	const units = 30_000
	for treatments := 2; treatments <= MaxTreatments; treatments++ {
		var closed ArmSet
		for open := treatments; open > 1; open-- {
			next, counts := Key{byte(open)}.Pick(treatments, closed), map[Arm]float64{}
			for i := range units {
				u := Identify("salt", fmt.Sprint(i))
				arm := u.ArmAmong(0.5, treatments, closed)
				if after := u.ArmAmong(0.5, treatments, closed.With(next)); (after != arm) != (arm == next) {
					t.Fatalf("closing %d moves a unit from %d to %d", next, arm, after)
				}
				counts[arm]++
			}
			for arm := range Arm(1 + treatments) {
				p := Chance(arm, 0.5, treatments, closed)
				if math.Abs(counts[arm]-units*p) > 4*math.Sqrt(units*p*(1-p)) {
					t.Errorf("of %d treatments with %08b closed, arm %d has %v units, want about %v", treatments, closed, arm, counts[arm], units*p)
				}
			}
			closed = closed.With(next)
		}
	}
}
