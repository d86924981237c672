package explore_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const (
	plain   = "flag: shop\ncontrol: 1\ntreatment: 2\naim: gain\nmetrics:\n- {name: orders, event: order, kind: count, max: 9}\n"
	refunds = "{name: refunds, event: refund, kind: sum, max: 200, window: 3d}"
)

// enrol enrols some customers a day after the run began. shape may add to each enrolment.
func (s *shop) enrol(from, to int, shape func(e *ops.Enrolment, n int)) *shop {
	s.write(from, to, func(l ops.List, n int) ops.List {
		e := ops.Enrolment{Unit: s.unit(n)}
		if shape != nil {
			shape(&e, n)
		}
		return l.Enrol(e, s.run.StartedAt.Add(day))
	})
	return s
}

func (s *shop) at(days float64) string {
	return s.run.StartedAt.Add(time.Duration(days * float64(day))).Format(time.RFC3339)
}

func sizes(r explore.Result) (text string) {
	for _, g := range r.Groups {
		text += fmt.Sprintf("%s %d; ", g.Name, g.Units.Total())
	}
	return text
}

func TestEachUnitOfAFileIsInOneGroup(t *testing.T) {
	s := newShop(t, testenv.Redis(t), plain, 1).enrol(0, 9, nil)
	r := s.explore(explore.Options{By: "region", Units: file("users.csv", "user,region",
		name(0)+",NA", name(1)+",eu", name(2)+", ＥU", name(2)+",EU.", name(3)+",", name(4)+",NULL", name(5)+",EU", name(5)+",NA", name(99)+",EU", "undefined,EU")})
	if got := sizes(r); got != "eu 2; NA 1; (none) 2; (several) 1; (not in file) 3; " {
		t.Error(got)
	}
	m, notes := r.UnitsFile, strings.Join(r.UnitsFile.Notes, "\n")
	if m.Rows != 10 || m.MatchedRows != 8 || m.MatchedUnits != 6 || !maps.Equal(m.LeftOut, map[string]int64{"no_id": 1, "not_enrolled": 1}) ||
		!strings.Contains(notes, "letter case") || !strings.Contains(notes, "different values: 1.") {
		t.Errorf("%+v", m)
	}
}

func TestSegmentsAndCategoriesAreGroupsToo(t *testing.T) {
	spec := plain + "segments: {attribute: platform, values: [ios]}\ncovariates: [{attribute: tenure, max: 9}, {attribute: plan, values: [pro, team]}]"
	s := newShop(t, testenv.Redis(t), spec, 1).enrol(0, 10, func(e *ops.Enrolment, n int) {
		e.Segment, e.Covariates = n/7, []float64{1, float64(n & 1), float64(n >> 3)}
	})
	for by, want := range map[string]string{"platform": "ios 7; other 3; ", "segment": "ios 7; other 3; ", "plan": "pro 4; team 1; other 4; (several) 1; "} {
		if got := sizes(s.explore(explore.Options{By: by})); got != want {
			t.Errorf("by %s: %s", by, got)
		}
	}
}

func TestEveryRowOfEventsIsAccountedFor(t *testing.T) {
	s := newShop(t, testenv.Redis(t), plain, 1).enrol(0, 4, nil)
	row := func(customer int, days float64, total string) string {
		return name(customer) + "," + s.at(days) + "," + total
	}
	before, err := s.st.Tally(t.Context(), "shop", 0)
	testenv.OK(t, err)
	r := s.explore(explore.Options{Metrics: []string{refunds}, Events: file("refunds.csv", "user,at,total",
		row(0, 2, "150"), row(0, 3, "150"), row(1, 2, "7"), row(1, 5, "1"), row(2, 0.5, "1"), row(2, -1, "1"), row(3, 2, ""), row(9, 2, "1"))})
	want := map[string]int64{"outside_window": 1, "before_enrolment": 1, "too_old": 1, "no_value": 1, "not_enrolled": 1}
	if m := r.EventsFile; m.Rows != 8 || m.MatchedRows != 3 || m.MatchedUnits != 2 || !maps.Equal(m.LeftOut, want) {
		t.Errorf("%+v", m)
	}
	var text strings.Builder
	testenv.OK(t, r.WriteText(&text))
	for _, words := range []string{"exploratory", "3 of 8 rows, and 2 of the run's 4 units", "clamped to its bounds of 0 and 200: 1.", "Any later ones are missing"} {
		if !strings.Contains(strings.Join(strings.Fields(text.String()), " "), words) {
			t.Errorf("it lacks %q:\n%s", words, &text)
		}
	}
	if after, err := s.st.Tally(t.Context(), "shop", 0); err != nil || after.Version != before.Version || len(after.Imports) > 0 {
		t.Error("exploring wrote to the run", err)
	}
}

func TestAJoinedMetricKeepsItsUnitsAndAFileCoversAll(t *testing.T) {
	s := newShop(t, testenv.Redis(t), plain, 1).enrol(0, 30, nil)
	var err error
	s.run, err = s.st.Update(t.Context(), parse(t, plain+"- {name: tips, event: tip, kind: sum, max: 9}"))
	testenv.OK(t, err)
	s.write(30, 42, func(l ops.List, n int) ops.List {
		return l.Enrol(ops.Enrolment{Unit: s.unit(n)}, time.Now().Add(time.Second))
	})
	r := s.explore(explore.Options{
		Metrics: []string{"{name: share, kind: ratio, numerator: refunds, denominator: tips}", "{name: refunds, event: refund, kind: count, max: 9}", "orders"},
		Events:  file("refunds.csv", "user,at,total", name(0)+","+s.at(2)+",1"),
	})
	var got string
	for _, m := range r.Metrics {
		got += fmt.Sprintf("%s %d %v; ", m.Name, m.Units, m.Since != nil)
	}
	if got != "share 12 true; refunds 42 false; orders 42 false; tips 12 true; " {
		t.Error(got)
	}
}

func TestAQuestionWithNoAnswerIsRefused(t *testing.T) {
	s := newShop(t, testenv.Redis(t), plain+"breakdowns: {country: [DE]}", 1).enrol(0, 3, func(e *ops.Enrolment, _ int) { e.Groups = []experiment.Group{0} })
	events := func(rows ...string) *explore.File {
		return file("e.csv", append([]string{"user,at,total,currency"}, rows...)...)
	}
	row, many := name(0)+","+s.at(2)+",1,", []string{"user,age"}
	for n := range 251 {
		many = append(many, fmt.Sprint(name(n), ",", n))
	}
	for want, o := range map[string]explore.Options{
		`give --by one of ["country"]`:                {By: "Country"},
		`no metric named "order"; name one of`:        {Metrics: []string{"order"}},
		`--metric: max: `:                             {Metrics: []string{"{name: a, event: e, kind: sum}"}},
		`--metric number 2: knd: unknown key`:         {Metrics: []string{"orders", "{name: a, event: e, knd: binary}"}},
		`has not counted the metric "refunds"`:        {Metrics: []string{refunds}},
		`no metric reads --events`:                    {Metrics: []string{"orders"}, Events: events(row)},
		`the metrics name "refund" and "e"`:           {Metrics: []string{refunds, "{name: a, event: e, kind: binary}"}, Events: events(row)},
		`there is no result, since it would probably`: {Metrics: []string{refunds}, Events: events(row+"EUR", name(1)+","+s.at(3)+",2,USD")},
		`u.csv:252: column "age" has over 250`:        {By: "age", Units: file("u.csv", many...)},
		`"plan"`:                                      {By: "plan", Units: file("u.csv", many...)},
	} {
		if _, err := s.try(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
