package experiment_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestDecodeSpecRefusesOnlyWhatItCannotObey(t *testing.T) {
	specs, err := experiment.Parse("spec", []byte(`
flag: checkout
control: {any_key: 1}
treatment: {any_key: 2}
assignment: local
audience: {variants: [on]}
overrides: {qa: control}
segments: {attribute: platform, values: [ios]}
covariates: [{attribute: tenure, max: 9}]
metrics: [{name: conversion, event: purchase, kind: binary, margin: 0.1, where: {any_attribute: 1}}]
`))
	testenv.OK(t, err)
	stored, err := json.Marshal(specs[0])
	testenv.OK(t, err)
	for _, c := range []struct{ name, old, new, refusal string }{
		{"no change", `"flag"`, `"flag"`, ""},
		{"keys that only describe", `"flag"`, `"owner":"payments","tags":["a"],"flag"`, ""},
		{"a value that only new specs may not have", `"alpha":0.05`, `"alpha":7`, ""},
		{"a key of the spec", `"flag"`, `"moon":{},"flag"`, `unknown field "moon"`},
		{"a key of a metric", `"kind"`, `"moon":95,"kind"`, `unknown field "moon"`},
		{"a describing key in another place", `"kind"`, `"owner":"x","kind"`, `unknown field "owner"`},
		{"a key of the audience", `"variants"`, `"groups":[],"variants"`, `unknown field "groups"`},
		{"a key of the segments", `"values"`, `"nested":true,"values"`, `unknown field "nested"`},
		{"a key of a covariate", `"max":9`, `"max":9,"log":true`, `unknown field "log"`},
		{"a kind", `"binary"`, `"moon"`, `unknown value "moon" of metrics[0].kind`},
		{"a goal", `"increase"`, `"hold"`, `unknown value "hold" of metrics[0].goal`},
		{"a design", `"centered"`, `"bandit"`, `unknown value "bandit" of design`},
		{"an assignment", `"local"`, `"edge"`, `unknown value "edge" of assignment`},
		{"an arm, before the flag", `"flag"`, `"overrides":{"qa":"p24"},"flag"`, `the override of "qa" is "p24"`},
		{"a value of another type", `"margin":0.1`, `"margin":"10%"`, "metrics.margin"},
	} {
		if !strings.Contains(string(stored), c.old) {
			t.Fatalf("%s: there is no %s in %s", c.name, c.old, stored)
		}
		spec, err := experiment.DecodeSpec([]byte(strings.Replace(string(stored), c.old, c.new, 1)))
		switch {
		case spec.Flag != "checkout":
			t.Errorf("%s: the flag is %q", c.name, spec.Flag)
		case c.refusal == "" && (err != nil || spec.Metrics[0].Margin != 0.1):
			t.Errorf("%s: got %+v, %v", c.name, spec, err)
		case c.refusal != "" && (err == nil || !strings.Contains(err.Error(), c.refusal) || spec.Metrics != nil):
			t.Errorf("%s: got %+v, %v; want only the flag, and %s", c.name, spec, err, c.refusal)
		}
	}
}
