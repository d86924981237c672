package importer_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const calls = `flag: shop
control: false
treatment: true
aim: gain
metrics:
  - {name: calls, event: call, kind: count, max: 50, where: {model: small}}
`

// call imports rows of a unit, a time, a model, a cost and a latency.
func (s *shop) call(rows ...string) (importer.Summary, error) {
	// Many rows share a unit and a time, which would otherwise be doubted.
	o := importer.Options{Flag: "shop", Event: "call", Query: table.EventQuery{Unit: "user", Time: "time"}, Force: true}
	return importer.Import(s.t.Context(), s.st, "calls.csv", strings.NewReader("user;time;model;cost;ms\n"+strings.Join(rows, "\n")), o)
}

func (s *shop) calls(want importer.Rulings, rows ...string) importer.Summary {
	s.t.Helper()
	got, err := s.call(rows...)
	if testenv.OK(s.t, err); got.Rulings != want {
		s.t.Errorf("%v\nwant %v", got, importer.Summary{Rulings: want})
	}
	return got
}

// gain gives the run another spec, and then enrols customers up to so many.
func (s *shop) gain(spec string, units int) {
	specs, err := experiment.Parse("spec", []byte(spec))
	testenv.OK(s.t, err)
	s.run, err = s.st.Update(s.t.Context(), specs[0])
	testenv.OK(s.t, err)
	s.write(units, func(l ops.List, u experiment.Unit, _ int) ops.List {
		return l.Enrol(ops.Enrolment{Unit: u}, s.run.StartedAt.Add(2*day))
	})
}

// totals checks a customer's totals, and that the run's sums agree with its records.
func (s *shop) totals(customer int, want ...float64) {
	s.t.Helper()
	record, _, err := s.st.Find(s.t.Context(), s.run, name(customer))
	if testenv.OK(s.t, err); !slices.Equal(record.Totals, want) {
		s.t.Errorf("customer %d has %v, want %v", customer, record.Totals, want)
	}
	if v, err := s.st.Verify(s.t.Context(), "shop", 0); err != nil || len(v.Differences) > 0 {
		s.t.Error(v, err)
	}
}

func TestAFileImportedBeforeAndAfterAMetricJoinsCountsOnce(t *testing.T) {
	s := newShop(t, calls, 1)
	var rows []string
	for n := range 3 {
		for _, model := range []string{"huge", "large", "small", "small"} {
			rows = append(rows, fmt.Sprintf("%s;%s;%s;2;30", name(n), s.at(3), model))
		}
	}
	s.calls(importer.Rulings{importer.Outcome: 2, importer.NotEnrolled: 4, importer.NotPicked: 6}, rows...)

	second := calls + "  - {name: cost, event: call, kind: sum, max: 50, value: cost, where: {model: [small, large]}}\n"
	s.gain(second, 2)
	s.calls(importer.Rulings{importer.Counted: 2, importer.Uncovered: 1, importer.Outcome: 3, importer.NotEnrolled: 3, importer.NotPicked: 3}, rows...)

	// This one also picks a row that differs from a counted one only in its model, and comes before it.
	s.gain(second+"  - {name: ms, event: call, kind: sum, max: 500, value: ms}\n", 3)
	s.calls(importer.Rulings{importer.Counted: 5, importer.Uncovered: 3, importer.Outcome: 4}, rows...)
	s.calls(importer.Rulings{importer.Counted: 9, importer.Uncovered: 3}, rows...)
	s.totals(0, 2, 0, 0)
	s.totals(1, 2, 6, 0)
	s.totals(2, 2, 6, 120)

	got := s.calls(importer.Rulings{importer.Outcome: 1}, name(1)+";"+s.at(6)+";small;1;1")
	if fmt.Sprint(got.ByMetric) != "map[calls:1 cost:1 ms:0]" || !strings.Contains(got.String(), "before ms joined the run: 1.") {
		t.Error(got)
	}
}

func TestARowThatLacksAValueCostsOnlyThatMetric(t *testing.T) {
	s := newShop(t, calls+`  - {name: cost, event: call, kind: sum, max: 5000, value: cost}
  - {name: slow, event: call, kind: count, max: 50, value: ms, above: 100}
covariates: [{history: cost, lookback: 28d}]`, 1)
	at := name(0) + ";" + s.at(3)
	got := s.calls(importer.Rulings{importer.History: 1, importer.Outcome: 3, importer.NoValue: 1},
		name(0)+";"+s.at(-3)+";small;7;1", at+";small;1.000,5;200", at+";small;NULL;200", at+";large;€2;", at+";large;;")
	if text := got.String(); !strings.Contains(text, "no value for cost, and so can count only for other metrics: 1.") ||
		!strings.Contains(text, "no value for slow, and so can count only for other metrics: 1.") || !strings.Contains(text, "have no value, first at line 6") {
		t.Error(text)
	}
	// A row with another cost is another event, though it is of the same moment.
	s.calls(importer.Rulings{importer.Outcome: 1, importer.Counted: 1}, at+";large;3;", at+";large;2;")
	s.totals(0, 2, 1005.5, 2)
	s.has(2, 7)
	for cell, cause := range map[string]string{"cheap": `calls.csv:2: column "cost" has "cheap"`, "1.234": "--decimal"} {
		if _, err := s.call(at + ";small;" + cell + ";1"); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v", cell, err)
		}
	}
}

func TestEachOf24MetricsTakesItsOwnRows(t *testing.T) {
	spec, want := calls, []float64{0}
	for i := 1; i < experiment.MetricLimit; i++ {
		spec, want = spec+fmt.Sprintf("  - {name: m%d, event: call, kind: count, max: 9, where: {model: m%d}}\n", i, i), append(want, 1)
	}
	s := newShop(t, spec, 1)
	// Each file has one more row, which differs from the others only in the metric that picks it.
	var rows []string
	for i := 1; i < experiment.MetricLimit; i++ {
		rows = slices.Insert(rows, 0, fmt.Sprintf("%s;%s;m%d;;", name(0), s.at(3), i))
		s.calls(importer.Rulings{importer.Outcome: 1, importer.Counted: int64(i - 1)}, rows...)
	}
	s.totals(0, want...)
}
