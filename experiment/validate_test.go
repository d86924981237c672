package experiment

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestValidateSpecsWrittenInGo(t *testing.T) {
	if err := fullSpec().Validate(); err != nil {
		t.Fatal(err)
	}
	for want, change := range map[string]func(*Spec){
		"alpha: NaN":                      func(s *Spec) { s.Alpha = math.NaN() },
		"planned_units: -1":               func(s *Spec) { s.PlannedUnits = -1 },
		"allocation: does not apply":      func(s *Spec) { s.Allocation = 0.5 },
		"horizon: -1":                     func(s *Spec) { s.Horizon = -1 },
		"horizon: needs a window":         func(s *Spec) { s.Horizon, s.Metrics[0].Window = 5000, 0 },
		"min_duration: -1ns":              func(s *Spec) { s.MinDuration = -1 },
		"metrics[1].margin: -2":           func(s *Spec) { s.Metrics[1].Margin = -2 },
		"metrics[1].margin: NaN":          func(s *Spec) { s.Metrics[1].Margin = math.NaN() },
		"metrics[0].margin: 2 would":      func(s *Spec) { s.Metrics[0].Margin = 2 },
		"control: holds NaN":              func(s *Spec) { s.Control = Float(math.Inf(1)) },
		"control: is not valid UTF-8":     func(s *Spec) { s.Control = String("\xff") },
		"control: is 65538 bytes":         func(s *Spec) { s.Control = String(strings.Repeat("x", maxValueBytes)) },
		"metrics[1].min: NaN":             func(s *Spec) { s.Metrics[1].Min = math.NaN() },
		"metrics[1].max: is missing":      func(s *Spec) { s.Metrics[1].Min = 0 },
		"metrics[1].window: -1ns":         func(s *Spec) { s.Metrics[1].Window = -1 },
		"metrics: has 26 entries":         func(s *Spec) { s.Metrics = slices.Repeat(s.Metrics, 13) },
		"audience: has all and variants":  func(s *Spec) { s.Audience.All = true },
		"exclude.role[0]: is missing":     func(s *Spec) { s.Exclude["role"][0] = Value{} },
		"overrides.qa-1: 2 is no arm":     func(s *Spec) { s.Overrides["qa-1"] = 2 },
		"description: is 4001 bytes":      func(s *Spec) { s.Description = strings.Repeat("x", 4001) },
		"description: is not valid UTF-8": func(s *Spec) { s.Description = "\xff" },
		"overrides: has 1001 ids": func(s *Spec) {
			for i := range 998 {
				s.Overrides[fmt.Sprint("u", i)] = Control
			}
		},
		"covariate.max: +Inf":             func(s *Spec) { s.Covariate.Max = math.Inf(1) },
		"segments.values: has 17 entries": func(s *Spec) { s.Segments.Values = make([]string, 17) },
	} {
		s := fullSpec()
		change(&s)
		if got := fmt.Sprint(s.Validate()); !strings.HasPrefix(got, want) || strings.Contains(got, "\n") {
			t.Errorf("got %s, want only %s", got, want)
		}
	}
}

func TestValidateReportsEveryProblem(t *testing.T) {
	var keys []string
	for line := range strings.Lines(fmt.Sprint(Spec{}.Validate())) {
		key, _, _ := strings.Cut(line, ":")
		keys = append(keys, key)
	}
	if want := []string{"flag", "control", "treatment", "metrics"}; !slices.Equal(keys, want) {
		t.Errorf("got %q, want %q", keys, want)
	}
}

func TestNames(t *testing.T) {
	places := map[string]func(*Spec, string){
		"flag":               func(s *Spec, name string) { s.Flag = name },
		"metrics[0].name":    func(s *Spec, name string) { s.Metrics[0].Name = name },
		"segments.values[0]": func(s *Spec, name string) { s.Segments.Values[0] = name },
	}
	for key, put := range places {
		causes := map[string]string{
			`a:b.c/d "e" 'f' <g>*`: "", "購入": "", "می\u200cخرم": "", "a=b-c": "", "a{b}": "",
			"a\nb": "U+000A", "a\x1b[2J": "U+001B", "a\u009b": "U+009B", "a\u202eb": "U+202E", "a\u200bb": "U+200B", "a\u2028b": "U+2028",
			"a\xff": "UTF-8", " =a": "space", strings.Repeat("a", 201): "within 200",
			"=a": "formula", "+a": "formula", "-a": "formula", "@a": "formula",
		}
		if key == "flag" {
			causes["a{b}"], causes["a}"] = "brace", "brace"
		}
		for name, cause := range causes {
			s := fullSpec()
			put(&s, name)
			err := s.Validate()
			if cause == "" {
				if err != nil {
					t.Errorf("%s %q: %v", key, name, err)
				}
			} else if got := fmt.Sprint(err); !strings.HasPrefix(got, key+": ") || !strings.Contains(got, cause) || strings.ContainsFunc(got, invisible) {
				t.Errorf("%s %q: got %q, want %s", key, name, got, cause)
			}
		}
	}
}
