package experiment

import (
	"encoding/json"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// sound has no doubts. Its list of metrics is still open.
const sound = `flag: f
control: false
treatment: true
metrics:
  - {name: m, event: add_to_cart, kind: binary, window: 7d}
`

func TestDoubts(t *testing.T) {
	arms := func(control, treatment string) string {
		return strings.NewReplacer("false", control, "true", treatment).Replace(sound)
	}
	for text, want := range map[string]string{
		sound:                 "",
		minimal:               "no_window metrics[0].window",
		sound + "alpha: 0.95": "large_alpha alpha",
		sound + "alpha: 0.2":  "",
		sound + "horizon: 14": "small_horizon horizon",
		sound + "horizon: 5000\nmin_duration: 1w":                         "",
		strings.Replace(sound, "7d", "7d, margin: 0.01", 1):               "idle_margin metrics[0].margin",
		sound + "  - {name: n, event: e, kind: count, max: 5, margin: 5}": "idle_margin metrics[1].margin",
		sound + "planned_units: 10":                                       "few_planned_units planned_units",

		sound + "  - {name: errors, event: e, kind: binary, guardrail: true}":                 "harm_as_goal metrics[1].goal",
		sound + "  - {name: n, event: appCrashed, kind: binary}":                              "harm_as_goal metrics[1].goal",
		sound + "  - {name: errors, event: e, kind: binary, goal: increase}":                  "",
		sound + "  - {name: errors, event: e, kind: binary, goal: decrease, guardrail: true}": "",
		sound + "  - {name: n, event: e, kind: binary, guardrail: true, window: 1d}":          "no_goal metrics[1].goal",
		sound + "  - {name: n, event: e, kind: binary, guardrail: true, goal: increase}":      "no_window metrics[1].window",
		sound + "  - {name: n, event: e, kind: count, max: 1}":                                "count_of_one metrics[1].max",
		sound + "  - {name: n, event: AddToCart, kind: binary}":                               "near_name metrics[1].event",
		sound + "  - {name: n, event: e, kind: sum, max: 1.000}":                              "ambiguous_number metrics[1].max",
		sound + "  - {name: n, event: e, kind: sum, min: -2.500, max: 1.0000}":                "ambiguous_number metrics[1].min",
		sound + "covariate: {attribute: x, max: 10.000}":                                      "ambiguous_number covariate.max",

		arms("500", "1.000"):                            "ambiguous_number treatment",
		arms("off", "on"):                               "variant_as_arm treatment",
		arms("blue", "green"):                           "",
		arms("a", "b") + "audience: {variants: [a, b]}": "variant_as_arm treatment",

		sound + "unit: targeting_key":                           "near_name unit",
		sound + "audience: {reasons: [SPLIT, targeting_match]}": "near_name audience.reasons[1]",
		sound + "audience: {reasons: DISABLED}":                 "never_matches audience.reasons[0]",
		sound + "overrides: {'qa-*': control}":                  `never_matches overrides."qa-*"`,
		sound + "exclude: {email: '*@example.com'}":             "never_matches exclude.email",
		sound + "segments:\n attribute: os\n values: ios, web":  "never_matches segments.values[0]",
		sound + "segments: {attribute: os, values: [ios, iOS]}": "near_name segments.values[1]",
	} {
		var got []string
		for _, d := range mustParse(t, text)[0].Doubts() {
			got = append(got, d.Code+" "+d.Key)
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("got %q, want %q, for:\n%s", got, want, text)
		}
	}
}

func TestDoubtsOfASpecWrittenInGo(t *testing.T) {
	s := mustParse(t, sound)[0]
	s.Metrics = append(s.Metrics, Metric{Name: "tickets", Event: "ticket", Kind: Binary, Window: minWindow, Guardrail: true})
	doubts := s.Doubts()
	if len(doubts) != 1 || doubts[0].Metric != "tickets" {
		t.Fatalf("got %v", doubts)
	}
	var log strings.Builder
	slog.New(slog.NewTextHandler(&log, nil)).Warn("", "doubt", doubts[0])
	if want := `doubt="metrics[1].goal: the guardrail \"tickets\" has no goal`; !strings.Contains(log.String(), want) {
		t.Errorf("logged %s, want %s", &log, want)
	}
}

func TestWhatSoundsLikeHarm(t *testing.T) {
	harm := []string{"errors", "Checkout_Error", "HTTPError", "http5xx", "ANRs", "CRASH", "payment.failed", "p95 latency", "refunded", "cancellations"}
	fine := []string{"conversion", "terror_movies", "crash_free", "errorsResolved", "flags", "change", "installs", "default", "storage", "購入"}
	for _, name := range append(fine, harm...) {
		if got := (Metric{Name: name, Event: "e"}).soundsUnwanted(); got != slices.Contains(harm, name) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

func TestStatingAGoalIsLiveAndIsStored(t *testing.T) {
	const metric = sound + "  - {name: errors, event: e, kind: binary"
	before, after := mustParse(t, metric+"}")[0], mustParse(t, metric+", goal: increase}")[0]
	if changed, breaking := before.Changes(after); len(changed) != 1 || breaking != nil {
		t.Errorf("changed %q, breaking %q", changed, breaking)
	}
	for want, s := range []Spec{after, before} {
		var stored Spec
		data, _ := json.Marshal(s)
		if err := json.Unmarshal(data, &stored); err != nil || len(stored.Doubts()) != want || stored.Metrics[1].Goal != Increase {
			t.Errorf("%s has the doubts %v: %v", data, stored.Doubts(), err)
		}
	}
}

func TestAnExcludedNumberAlsoMatchesItsText(t *testing.T) {
	for list, want := range map[string]string{
		"1.10": `[1.1,"1.10"]`, "[1.2, 2.0]": `[1.2,2,"1.2","2.0"]`, "[7, '1.10', true]": `[7,"1.10",true]`, "1e3": `[1000,"1e3"]`,
	} {
		s := mustParse(t, sound+"exclude: {version: "+list+"}")[0]
		if got, _ := json.Marshal(s.Exclude["version"]); string(got) != want {
			t.Errorf("%s: got %s, want %s", list, got, want)
		}
		data, _ := json.Marshal(s)
		if again := mustParse(t, string(data))[0]; !reflect.DeepEqual(again, s) {
			t.Errorf("%s reads back as %v", data, again.Exclude)
		}
	}
}

func TestAValueThatReadsAsAConditionIsDoubted(t *testing.T) {
	doubted := []string{">=500", "< 3", "!free", "!= 0", "≥500", "not free", "500..599", "500-599", "5xx", "^/api", "/api/.*", "%admin%", "*.pdf", "500|503", "free OR trial"}
	plain := []string{"500", "free", "notable", "in-store", "18-24", "50%", "auth0|123", "/checkout/", "1.2.3", "C++", "sold out!"}
	for i, text := range slices.Concat(doubted, plain) {
		spec := Spec{Metrics: []Metric{{Name: "m", Where: &Where{"a": {String(text)}}}}}
		got := slices.ContainsFunc(spec.Doubts(), func(d Doubt) bool { return d.Code == "never_matches" && d.Metric == "m" })
		if got != (i < len(doubted)) {
			t.Errorf("%s: doubted is %t", text, got)
		}
	}
}
