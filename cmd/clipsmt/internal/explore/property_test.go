package explore_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

var everyKind = []string{
	"{name: revenue, event: order, kind: sum, min: -20, max: 150, window: 2d}",
	"{name: orders, event: order, kind: count, max: 3}",
	"{name: large, event: order, kind: binary, above: 60, after: 6h, window: 3d, goal: decrease}",
	"{name: shoes, event: order, kind: count, max: 9, where: {category: shoes}}",
	"{name: weight, event: order, kind: sum, max: 20, value: kg}",
	"{name: basket, kind: ratio, numerator: revenue, denominator: orders}",
	"{name: p80, event: order, kind: percentile, percentile: 80}",
}

const dropped = "3"

var countries = []string{"DE", "FR", "NZ", ""}

// randomSpec has every kind of metric, and the other keys that the seed's bits pick.
func randomSpec(seed int) string {
	spec := "flag: shop\ncontrol: 1\nbreakdowns: {country: [DE, FR]}\nmetrics: [" + strings.Join(everyKind, ", ") + "]\n"
	for bit, either := range [][2]string{
		{"treatment: 2", "treatments: [2, 3, 4]"},
		{"", "segments: {attribute: platform, values: [ios, web]}"},
		{"", "covariates: [{attribute: tenure, min: 0, max: 9}, {attribute: plan, values: [pro, team]}]"},
		{"", "aim: gain"},
		{"", "alpha: 0.2\nplanned_units: 700"},
	} {
		spec += either[seed>>bit&1] + "\n"
	}
	return spec
}

// trade enrols customers over nine days, and tracks their orders. It returns those as rows, and each customer's country.
func (s *shop) trade(customers int) (events, units []string) {
	spec := s.run.Spec
	events, units = []string{"user,at,total,category,kg"}, []string{"user,country"}
	enrolled := func(n int) time.Time {
		return s.run.StartedAt.Add(time.Hour + 9*day/time.Duration(customers)*time.Duration(n)).Truncate(time.Millisecond)
	}
	enrol := func(l ops.List, n int) ops.List {
		country := countries[s.rand.IntN(len(countries))]
		units = append(units, name(n)+","+country)
		e := ops.Enrolment{Unit: s.unit(n), Segment: s.rand.IntN(len(spec.SegmentNames()))}
		e.Groups = []experiment.Group{spec.Breakdowns[0].GroupOf(attributes{"country": country}.read("country"))}
		if plan := s.rand.IntN(3); spec.Columns() != nil {
			e.Covariates = []float64{float64(n % 10), float64(plan & 1), float64(plan >> 1)}
		}
		return l.Enrol(e, enrolled(n))
	}
	s.write(0, customers/2, enrol)
	if spec.TreatmentCount() > 1 {
		var err error
		s.run, err = s.st.Drop(s.t.Context(), "shop", dropped)
		testenv.OK(s.t, err)
	}
	s.write(customers/2, customers, enrol)
	for range 4 {
		// A few orders are of strangers, and a few are from before their customer enrolled.
		s.write(0, customers+20, func(l ops.List, n int) ops.List {
			at := enrolled(n).Add(time.Duration(s.rand.Float64()*float64(4*day)) - 30*time.Minute).Truncate(time.Millisecond)
			if s.rand.IntN(12) > n%10 || at.After(time.Now()) || at.Sub(enrolled(n)).Abs() < 10*time.Minute {
				return l
			}
			total, kg, category := float64(s.rand.IntN(12000)-2000)/100, float64(s.rand.IntN(9)), []string{"shoes", "hats"}[s.rand.IntN(2)]
			events = append(events, fmt.Sprintf("%s,%s,%.2f,%s,%v", name(n), at.Format("2006-01-02T15:04:05.000Z"), total, category, kg))
			e := ops.Event{Key: s.unit(n).Key}
			for i, m := range spec.Metrics {
				value := map[string]float64{"": total, "kg": kg}[m.Value]
				if m.Kind != experiment.Ratio && m.Counts(value, attributes{"category": category}.read) {
					e.Metrics, e.Values = e.Metrics|1<<i, append(e.Values, value)
				}
			}
			return l.Track(e, at)
		})
	}
	return events, units
}

type attributes map[string]string

func (a attributes) read(name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", func(key string) any {
		if a[key] == "" {
			return nil
		}
		return a[key]
	})
}

func TestExploringTheSpecsMetricsGivesTheReport(t *testing.T) {
	for i := range testenv.Runs(8, 256) {
		seed := 11 * i // which goes through all 32 specs
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newShop(t, testenv.Redis(t), randomSpec(seed), uint64(seed))
			events, units := s.trade(1500)
			if i%3 == 2 {
				_, err := s.st.Stop(t.Context(), "shop", experiment.ServeControl)
				testenv.OK(t, err)
			}
			tally, err := s.st.Tally(t.Context(), "shop", 0)
			testenv.OK(t, err)
			want := report.Build(tally)

			stored := s.explore(explore.Options{By: "country"})
			fromFiles := s.explore(explore.Options{By: "country", Units: file("users.csv", units...), Metrics: everyKind, Events: file("orders.csv", events...)})
			for source, got := range map[string]explore.Result{"the records": stored, "the files": fromFiles} {
				for i, m := range got.Metrics {
					if path := difference(t, m.Metric, reported(t, want, m)); path != "" {
						t.Errorf("from %s, %s for the treatment %q has %s", source, m.Name, m.Variant, path)
					}
					var sum int64
					for _, g := range got.Groups {
						sum += g.Metrics[i].Units
					}
					if m.Interval == nil && m.Variant != dropped || sum != m.Units {
						t.Errorf("from %s, %s has the interval %v and %d units, and its groups have %d", source, m.Name, m.Interval, m.Units, sum)
					}
				}
				var sum report.Units
				for _, g := range got.Groups {
					sum.Control, sum.Treatment = sum.Control+g.Units.Control, sum.Treatment+g.Units.Treatment
				}
				if sum != want.Units || got.Units != want.Units || len(got.Groups) != len(countries) || len(got.Metrics) != len(everyKind)*s.run.Spec.TreatmentCount() {
					t.Errorf("from %s, %d groups have %v and the whole %v; want %v", source, len(got.Groups), sum, got.Units, want.Units)
				}
			}
			// A breakdown and a file must put the same units in DE and in FR.
			for i := range 2 {
				if path := difference(t, fromFiles.Groups[i], stored.Groups[i]); path != "" {
					t.Errorf("from the files, the group %s has %s", stored.Groups[i].Name, path)
				}
			}
		})
	}
}

// reported returns the report's result for the same metric and treatment.
func reported(t *testing.T, r report.Report, like explore.Metric) report.Metric {
	metrics := r.Metrics
	for _, c := range r.Comparisons {
		if c.Treatment == like.Variant {
			metrics = c.Metrics
		}
	}
	i := slices.IndexFunc(metrics, func(m report.Metric) bool { return m.Name == like.Name })
	if i < 0 {
		t.Fatalf("the report has no %s", like.Name)
	}
	return metrics[i]
}

// difference returns the first line of JSON in which two values differ by more than rounding.
func difference[T report.Metric | explore.Group](t *testing.T, got, want T) string {
	lines := func(v T) []string {
		data, err := json.MarshalIndent(v, "", "")
		testenv.OK(t, err)
		return strings.Split(string(data), "\n")
	}
	a, b := lines(got), lines(want)
	for i := range min(len(a), len(b)) {
		var x, y float64
		number := func(line string, to *float64) bool {
			return json.Unmarshal([]byte(strings.TrimSuffix(line[strings.LastIndex(line, " ")+1:], ",")), to) == nil
		}
		if a[i] != b[i] && !(number(a[i], &x) && number(b[i], &y) && math.Abs(x-y) <= 1e-7*math.Abs(y)+1e-12) {
			return fmt.Sprintf("%s in place of %s on line %d", a[i], b[i], i)
		}
	}
	if len(a) != len(b) {
		return "another length"
	}
	return ""
}
