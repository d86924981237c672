package experiment

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

const everyKind = `flag: shop
control: false
treatment: true
metrics:
  - {name: order_value, kind: ratio, numerator: revenue, denominator: orders}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 7d}
  - {name: orders, event: purchase, kind: count, max: 20, window: 3d}
  - {name: week_two, event: visit, kind: binary, after: 7d, window: 14d}
  - {name: shoes, event: purchase, kind: binary, where: {category: [shoes, boots], sale: true}}
  - {name: slow_pages, event: page_ms, kind: count, max: 50, above: 0, below: 300, goal: decrease}
covariates:
  - {attribute: tenure_days, max: 3650}
  - {attribute: debt, min: -9, max: 0}
  - {attribute: plan, values: [pro, 1.10]}
  - {history: revenue, lookback: 28d}
horizon: 5000
`

func TestTheNewKeysReadBackFromTheirStoredForm(t *testing.T) {
	s := mustParse(t, everyKind)[0]
	data, err := json.Marshal(s)
	if again := mustParse(t, string(data))[0]; err != nil || !reflect.DeepEqual(again, s) {
		t.Errorf("%s reads as %+v (%v)", data, again, err)
	}
	got := fmt.Sprint(s.Metrics[0].Window, *s.Metrics[5].Above, s.Ratios(), s.Columns(), s.LaterKeys(), s.Doubts())
	const want = "7d 0 map[0:{1 2}] [{covariate_tenure_days 0 3650 0s 0} {covariate_debt -9 0 0s 0} {covariate_plan_pro 0 1 0s 0} " +
		"{covariate_plan_1.10 0 1 0s 0} {history_revenue_28d 0 500 28d 1}] [horizon covariates kind: ratio after where above below] []"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEachNewKeyAloneNeedsFormat2AndARestart(t *testing.T) {
	plain := Spec{Flag: "f", Control: Bool(false), Treatment: Bool(true), Metrics: []Metric{
		{Name: "a", Event: "e", Kind: Binary}, {Name: "b", Event: "e", Kind: Binary}, {Name: "c", Event: "e", Kind: Binary},
	}}
	for i, change := range []func(*Spec){
		func(s *Spec) { s.Metrics[2] = Metric{Name: "c", Kind: Ratio, Numerator: "a", Denominator: "b"} },
		func(s *Spec) { s.Metrics[1].After = Duration(time.Hour) },
		func(s *Spec) { s.Metrics[1].Where = &Where{"k": {Int(1)}} },
		func(s *Spec) { s.Metrics[1].Above = new(0.0) },
		func(s *Spec) { s.Metrics[1].Below = new(0.0) },
		func(s *Spec) { s.Covariates = []Predictor{{Attribute: "x", Max: 1}} },
	} {
		s, same := plain.WithDefaults(), plain.WithDefaults()
		change(&s)
		change(&same)
		same.Metrics[1].Guardrail = true
		_, breaking := plain.Changes(s)
		_, harmless := s.Changes(same)
		if s.Validate() != nil || s.Format() != 2 || plain.Format() != 1 || breaking == nil || harmless != nil {
			t.Errorf("change %d: %v, format %d, breaking %v and then %v", i, s.Validate(), s.Format(), breaking, harmless)
		}
	}
}

func TestRefusalsOfTheNewKeys(t *testing.T) {
	for _, c := range [][3]string{
		{"numerator: revenue", "numerator: revenu", `5: metrics[0].numerator: no metric is named "revenu"; did you mean "revenue"?`},
		{"numerator: revenue", "numerator: order_value", `5: metrics[0].numerator: "order_value" is no metric of kind`},
		{"numerator: revenue", "numerator: orders", "5: metrics[0].denominator: is the numerator too"},
		{", denominator: orders", "", "5: metrics[0].denominator: is missing"},
		{"max: 20", "min: -1, max: 20", `5: metrics[0].denominator: "orders" can be negative`},
		{"kind: ratio", "kind: ratio, window: 1d", "5: metrics[0].window: a ratio has the longer"},
		{"kind: ratio", "kind: ratio, event: purchase", "5: metrics[0].event: does not apply to a ratio"},
		{"kind: ratio", "kind: ratio, above: 0", "5: metrics[0].above: does not apply to a ratio"},
		{", window: 3d", "", "16: horizon: needs a window on both parts"},
		{"max: 20", "max: 20, numerator: revenue", "7: metrics[2].numerator: applies only to kind ratio"},
		{"window: 14d", "window: 7d", "8: metrics[3].window: 7d is not beyond after"},
		{"after: 7d", "after: -1h", "8: metrics[3].after: -1h is negative"},
		{"{category: [shoes, boots], sale: true}", "{}", "9: metrics[4].where: is empty"},
		{"{category: [shoes, boots], sale: true}", "shoes", `9: metrics[4].where: found "shoes"`},
		{"[shoes, boots]", "[]", "9: metrics[4].where.category: is empty"},
		{"above: 0", "above: 300", "10: metrics[5].below: no value is both"},
		{"above: 0", "above: 300ms", `10: metrics[5].above: found "300ms"`},
		{", max: 3650", "", "12: covariates[0].max: is missing"},
		{"attribute: debt", "attribute: Tenure_days", `13: covariates[1]: repeats the column "covariate_Tenure_days"`},
		{"[pro, 1.10]", "[pro], max: 1", "14: covariates[2].max: does not apply beside values"},
		{"[pro, 1.10]", "[]", "14: covariates[2].values: has 0 entries"},
		{"[pro, 1.10]", "[a, b, c, d, e, f, g, h, i, j, k, l, m, o]", "11: covariates: come to 17 columns"},
		{"history: revenue", "history: order_value", `15: covariates[3].history: "order_value" is no metric of kind`},
		{", lookback: 28d", "", "15: covariates[3].lookback: is missing"},
		{"28d", "28d, max: 9", "15: covariates[3].max: does not apply to history"},
		{"name: shoes", "name: history_revenue_28d", "15: covariates[3]: its column in the export"},
		{"horizon: 5000", "covariate: {attribute: x, max: 1}", "11: covariates: is given beside covariate"},
	} {
		_, err := Parse("f", []byte(strings.Replace(everyKind, c[0], c[1], 1)))
		if got := fmt.Sprint(err); !slices.ContainsFunc(strings.Split(got, "\n"), func(line string) bool { return strings.HasPrefix(line, "f:"+c[2]) }) {
			t.Errorf("with %q: got %s, want %s", c[1], got, c[2])
		}
	}
}

type stamp struct{ at time.Time }

func (s *stamp) AsTime() time.Time { return s.at }

func TestTimesAsAppsSendThem(t *testing.T) {
	at := time.Date(2026, time.March, 2, 9, 30, 0, 250e6, time.UTC)
	read := func(v any) (time.Time, bool) { return attributeOf(v).Time() }
	type named time.Time
	for _, v := range []any{
		at, &at, named(at), &stamp{at}, struct{ time.Time }{at}, "2026-03-02T09:30:00.25Z", "2026-03-02 11:30:00.250+02:00",
		1772443800.25, at.UnixMilli(), at.UnixMicro(), at.UnixNano(), json.Number("1772443800250"), "1772443800250",
	} {
		if got, ok := read(v); !ok || !got.Equal(at) {
			t.Errorf("%#v reads as %v, %v", v, got, ok)
		}
	}
	for _, v := range []any{time.Time{}, (*stamp)(nil), "2026-03-02T09:30:00", "2026-03-02", "", "now", 37, -1e12, 20260302, 1e30, true} {
		if got, ok := read(v); ok {
			t.Errorf("%#v reads as %v", v, got)
		}
	}
}
