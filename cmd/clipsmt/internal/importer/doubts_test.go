package importer_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const countSpec = `flag: shop
control: false
treatment: true
metrics: [{name: orders, event: purchase, kind: count, max: 500}]
covariates: [{history: orders, lookback: 28d}]
`

var sumSpec = strings.Replace(countSpec, "kind: count, max: 500", "kind: sum, min: -9000, max: 9000", 1)

func (s *shop) tryFile(o importer.Options, file string) (importer.Summary, error) {
	return importer.Import(s.t.Context(), s.st, "orders.csv", strings.NewReader(file), o)
}

func TestAFileOfSeveralEventsStopsUntilItsRowsArePicked(t *testing.T) {
	s, file := newShop(t, countSpec, 310), "user,time,total,event_name,currency\n"
	for n := range 310 {
		file += fmt.Sprintf("%s,%s,0,%s,%s\n", name(n), s.at(3), map[bool]string{true: "page_view", false: "purchase"}[n < 300], []string{"EUR", "USD"}[n%2])
	}
	o, before := options(""), s.tally().Version
	if _, err := s.tryFile(o, file); err == nil || !strings.Contains(err.Error(), `"page_view" (300), "purchase" (10); pick the rows with --where event_name=purchase`) || s.tally().Version != before {
		t.Fatalf("got %v, or a write", err)
	}
	o.Query.Where = []table.Condition{{Column: "event_name", Value: "purchase"}}
	got, err := s.tryFile(o, file)
	if err != nil || got.Rows != 310 || got.Rulings != (importer.Rulings{importer.Outcome: 10, importer.Filtered: 300}) || got.Notes != nil {
		t.Error(got, err)
	}
	s.has(10, 0)
	// Another choice of the same file's rows leaves the record of the first.
	o.Query.Where[0].Value = "page_view"
	_, err = s.tryFile(o, file)
	if testenv.OK(t, err); len(s.tally().Imports) != 2 {
		t.Error(s.tally().Imports)
	}
}

func TestEveryDoubtIsShownAtOnceAndForceMakesThemNotes(t *testing.T) {
	s, file := newShop(t, spec, 50), "user,time,total,order_id,Currency\n"
	for i := range 120 {
		order := i * 50 / 120
		file += fmt.Sprintf("%s,%s,1,%d,%s\n", name(order), s.at(3), order, []string{"EUR", "USD", "MXN"}[order%3])
	}
	o := options("")
	_, err := s.tryFile(o, file)
	o.Force = true
	forced, forcedErr := s.tryFile(o, file)
	testenv.OK(t, forcedErr)
	for _, cause := range []string{`"Currency" has several currencies`, `120 rows have only 50 different values of column "order_id"`} {
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(forced.String(), cause) {
			t.Errorf("%s is not in both %v and %v", cause, err, forced)
		}
	}
	s.has(120, 0)
}

// An export is a way to write the same orders.
type export struct {
	layout string
	// zone is that of the times, which do not name it. id is the format of the ids, or "" for no --id.
	zone time.Duration
	id   string
	tax  float64
}

type sale struct {
	number, customer int
	at               time.Time
	total            float64
}

func (e export) write(sales []sale) (o importer.Options, rows []string) {
	o = options("")
	for _, s := range sales {
		var id string
		if e.id != "" {
			o, id = options("id"), fmt.Sprintf(e.id, s.number)
		}
		rows = append(rows, row(id, s.customer, s.at.Add(e.zone).Format(e.layout), s.total*(1+e.tax)))
	}
	return o, rows
}

// sales returns orders at one price, spread over some time from so many days after the run began.
func (s *shop) sales(n, customers int, days float64, over time.Duration) (all []sale) {
	rng, start := rand.New(rand.NewPCG(1, uint64(days*100))), s.run.StartedAt.Add(time.Duration(days*float64(day)))
	for i := range n {
		at := start.Add(over/time.Duration(n)*time.Duration(i) + time.Duration(1+rng.IntN(998))*time.Millisecond)
		all = append(all, sale{int(days*1e6) + i + 1e8, i % customers, at, 8})
	}
	return all
}

const exact = "2006-01-02 15:04:05.000"

func TestTheSameOrdersUnderAnotherIdentityAreRefused(t *testing.T) {
	for kind, c := range map[string]struct{ first, second export }{
		"without fractions": {export{layout: exact}, export{layout: time.DateTime}},
		"with fractions":    {export{layout: time.DateTime}, export{layout: exact}},
		"to the minute":     {export{layout: exact}, export{layout: "2006-01-02 15:04"}},
		"to the day":        {export{layout: exact}, export{layout: time.DateOnly}},
		"from the day":      {export{layout: time.DateOnly}, export{layout: exact}},
		"in another zone":   {export{layout: exact}, export{layout: exact, zone: -8 * time.Hour}},
		"with ids":          {export{layout: exact}, export{layout: exact, id: "%d"}},
		"without ids":       {export{layout: exact, id: "%d"}, export{layout: exact}},
		"with other ids":    {export{layout: exact, id: "%d"}, export{layout: exact, id: "#%d"}},
		"with tax":          {export{layout: exact}, export{layout: exact, tax: 0.25}},
	} {
		t.Run(kind, func(t *testing.T) {
			for _, spec := range []string{countSpec, sumSpec} {
				// Outcomes and history, over days and within a second.
				for _, when := range []struct {
					days float64
					over time.Duration
				}{{3.1, 3 * day}, {3.1, 0}, {-9.1, 3 * day}} {
					s := newShop(t, spec, 100)
					sales := s.sales(100, 100, when.days, when.over)
					o, rows := c.first.write(sales)
					_, err := s.try(o, rows...)
					testenv.OK(t, err)
					o, rows = c.second.write(sales)
					s.refuses("seem to have counted already", o, rows...)
				}
			}
		})
	}
}

func TestAFileThatOverlapsInPartUnderAnotherIdentityIsRefused(t *testing.T) {
	for _, customers := range []int{20, 300} {
		s := newShop(t, countSpec, 300)
		sales := s.sales(300, customers, 3, 6*day)
		o, rows := export{layout: exact}.write(sales[:200])
		s.expect(importer.Rulings{importer.Outcome: 200}, o, rows...)
		o, rows = export{layout: time.DateTime}.write(sales[150:])
		s.refuses("seem to have counted already", o, rows...)
	}
}

func TestRefundsAreNotTakenTwiceAndAFewRowsAreRemarkedOn(t *testing.T) {
	s := newShop(t, sumSpec, 5)
	refunds := s.sales(5, 5, 3, day)
	o, rows := export{layout: exact, tax: -2}.write(refunds)
	s.expect(importer.Rulings{importer.Outcome: 5}, o, rows...)
	o, rows = export{layout: time.DateTime, tax: -2}.write(refunds)
	s.refuses("seem to have counted already", o, rows...)
	if got := s.expect(importer.Rulings{importer.Outcome: 1}, o, rows[0]); !strings.Contains(got.String(), "New rows from dates that an earlier file covered: 1.") {
		t.Error(got)
	}
}

func TestRegularFilesOfRegularCustomersMeetNoObstacle(t *testing.T) {
	for _, e := range []export{{layout: exact}, {layout: time.DateTime, id: "%d"}} {
		for _, period := range []time.Duration{time.Hour, day} {
			// Each file has one period, or that and the one before.
			for _, periods := range []int{1, 2} {
				s, rng := newShop(t, countSpec, 30), rand.New(rand.NewPCG(2, 0))
				sales := s.sales(500, 1, 2.5, 5*period)
				for i := range sales {
					sales[i].customer = rng.IntN(30)
				}
				for end := 100; end <= 500; end += 100 {
					o, rows := e.write(sales[max(0, end-100*periods):end])
					if got := s.expect(importer.Rulings{importer.Outcome: 100, importer.Counted: int64(len(rows) - 100)}, o, rows...); got.Notes != nil {
						t.Errorf("%+v, every %v: %v", e, period, got)
					}
				}
			}
		}
	}
}

func TestIDsThatMatchInOnlyPartOfAFileAreRemarkedOn(t *testing.T) {
	for want, id := range map[string]func(n int) string{
		`0 of the 100 units with ids like "CUSTOMER-1" on line 3`: func(n int) string { return []string{name(n), strings.ToUpper(name(n))}[n%2] },
		"0 of the 100 units from about line 102 to line 201":      func(n int) string { return []string{name(n), name(n + 1000)}[n/100] },
		// A third of the customers are enrolled, all through the file.
		"": func(n int) string { return name(n + n%3*1000) },
	} {
		s := newShop(t, countSpec, 200)
		var rows []string
		for n := range 200 {
			rows = append(rows, fmt.Sprintf(",%s,%s,1", id(n), s.at(3)))
		}
		got, err := s.try(options(""), rows...)
		if err != nil || len(got.Notes) != min(len(want), 1) || !strings.Contains(got.String(), want) {
			t.Errorf("got %v, %v, want %q", got, err, want)
		}
	}
}

func TestAFileThatLosesOneArmsRowsToItsClockStops(t *testing.T) {
	const units = 400
	s := newShop(t, countSpec, units)
	// One arm buys an hour after it enrols and the other after five, and half of the times are slow.
	file := func(slow time.Duration) (rows []string) {
		for n := range units {
			after := [2]time.Duration{5 * time.Hour, time.Hour}[experiment.Identify(s.run.Salt, name(n)).Arm(0.5)]
			rows = append(rows, fmt.Sprintf("%d,%s,%s,1", n, name(n), s.at(2+float64(after-time.Duration(n%2)*slow)/float64(day))))
		}
		return rows
	}
	s.refuses(" 0 in control and ", options("id"), file(2*time.Hour)...)
	s.expect(importer.Rulings{importer.Outcome: units / 2, importer.BeforeEnrolment: units / 2}, options("id"), file(10*time.Hour)...)
}

func TestOneOfSeveralTreatmentsLosesRowsToItsClock(t *testing.T) {
	const units = 900
	s := newShop(t, strings.Replace(countSpec, "control: false\ntreatment: true", "control: 0\ntreatments: {a: 1, b: 2, c: 3}", 1), units)
	file := func(isEarly func(experiment.Arm) bool) (rows []string) {
		for n := range units {
			record, _, err := s.st.Find(t.Context(), s.run, name(n))
			testenv.OK(t, err)
			rows = append(rows, fmt.Sprintf("%d,%s,%s,1", n, name(n), s.at(map[bool]float64{true: 1.9, false: 2.1}[n%2 == 0 && isEarly(record.Arm)])))
		}
		return rows
	}
	s.refuses(" in c are dated before", options("id"), file(func(arm experiment.Arm) bool { return arm == 3 })...)
	// Control has three times a treatment's units, and so of its early rows.
	s.expect(importer.Rulings{importer.Outcome: units / 2, importer.BeforeEnrolment: units / 2}, options("id"), file(func(experiment.Arm) bool { return true })...)
}
