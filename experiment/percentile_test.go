package experiment

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

// withSecondMetric returns a file whose second metric has these keys.
func withSecondMetric(keys string) string {
	return "flag: f\ncontrol: false\ntreatment: true\nmetrics:\n  - {name: sales, event: sale, kind: binary, window: 1d}\n  - {event: page_ms, " + keys + "}\n"
}

const p95 = "name: p95, kind: percentile, percentile: 95, goal: decrease"

func TestAPercentileNeedsFormat3AndReadsBack(t *testing.T) {
	s := mustParse(t, withSecondMetric(p95+", guardrail: true, margin: 5000, after: 1h"))[0].WithDefaults()
	data, _ := json.Marshal(s)
	again, err := DecodeSpec(data)
	if m := s.Metrics[1]; err != nil || !reflect.DeepEqual(again, s) || m.Percentile != 95 || m.MaxEvents != 1000 || s.Format() != 3 || len(s.Doubts()) > 0 {
		t.Errorf("%s has format %d and the doubts %v, and reads as %+v (%v)", data, s.Format(), s.Doubts(), again, err)
	}
	for _, keys := range []string{p95 + ", max_events: 10", strings.Replace(p95, ": 95", ": 99", 1)} {
		if _, breaking := mustParse(t, withSecondMetric(p95))[0].Changes(mustParse(t, withSecondMetric(keys))[0]); len(breaking) != 1 {
			t.Errorf("a live run could change to %s", keys)
		}
	}
}

func TestABadPercentileIsRefused(t *testing.T) {
	good := withSecondMetric(p95)
	for file, want := range map[string]string{
		withSecondMetric("name: p, kind: percentile"):                  "metrics[1].percentile: is missing",
		withSecondMetric("name: p, kind: percentile, percentile: 0"):   "metrics[1].percentile: 0 is out of range",
		withSecondMetric("name: p, kind: percentile, percentile: 100"): "metrics[1].percentile: 100 is out of range",
		withSecondMetric("name: p, kind: percentile, percentile: p95"): "metrics[1].percentile: ",
		withSecondMetric(p95 + ", max_events: 0"):                      "metrics[1].max_events: 0 is out of range",
		withSecondMetric(p95 + ", max_events: -1"):                     "metrics[1].max_events: -1 is out of range",
		withSecondMetric(p95 + ", max_events: 10001"):                  "from 1 to 10000",
		withSecondMetric(p95 + ", max_events: 2.5"):                    "a whole number",
		withSecondMetric(p95 + ", max: 5000"):                          "metrics[1].max: does not apply to a percentile",
		withSecondMetric(p95 + ", margin: 1pp"):                        "which a percentile does not have",
		withSecondMetric("name: p, kind: sum, max: 9, percentile: 95"): "metrics[1].percentile: applies only to kind percentile",
		withSecondMetric("name: p, kind: binary, max_events: 9"):       "metrics[1].max_events: applies only to kind percentile",

		strings.Replace(good, "kind: binary", "kind: percentile, percentile: 50", 1): "metrics[0].kind: a percentile cannot be the first metric",
		good + "  - {name: r, kind: ratio, numerator: p95, denominator: sales}":      `"p95" is no metric of kind binary, count or sum`,
		good + "covariates: [{history: p95, lookback: 7d}]":                          `"p95" is no metric of kind binary, count or sum`,
	} {
		if _, err := Parse("spec", []byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v, want %s", file, err, want)
		}
	}
}

func TestDoubtsAboutAPercentile(t *testing.T) {
	for keys, want := range map[string]string{
		"name: p95, percentile: 0.95, goal: decrease":        "odd_percentile",
		"name: page_p99, percentile: 95, goal: decrease":     "odd_percentile",
		"name: tail, percentile: 95":                         "harm_as_goal",
		"name: tail, percentile: 95, goal: increase":         "",
		"name: p99.9_page, percentile: 99.9, goal: decrease": "",
		"name: p999, percentile: 99.9, goal: decrease":       "",
		"name: p99_9, percentile: 99.9, goal: decrease":      "",
		"name: top10, percentile: 10":                        "",
	} {
		var got string
		for _, d := range mustParse(t, withSecondMetric("kind: percentile, "+keys))[0].Doubts() {
			got += d.Code
		}
		if got != want {
			t.Errorf("%s has the doubts %q, want %q", keys, got, want)
		}
	}
}
