package export_test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Units enrol on the hour, events happen on the half hour, and windows end on the quarter.
const everyKey = `flag: new-checkout
control: false
treatment: true
design: %s
metrics:
  - {name: order_value, kind: ratio, numerator: revenue, denominator: orders}
  - {name: revenue, event: purchase, kind: sum, min: -100, max: 400, window: 3h15m}
  - {name: orders, event: purchase, kind: count, max: 4, window: 3h15m}
  - {name: later, event: purchase, kind: binary, after: 1h15m, window: 2h15m}
  - {name: shoes, event: purchase, kind: sum, max: 300, where: {category: shoes}}
  - {name: middling, event: purchase, kind: count, max: 9, above: 0, below: 100}
covariates:
  - {history: revenue, lookback: 2h15m}
  - {attribute: age, max: 50}
  - {attribute: plan, values: [pro, team]}
  - {history: shoes, lookback: 9h}
  - {history: middling, lookback: 9h}
`

// An order is a purchase, at so many hours from the run's start.
type order struct {
	unit        int
	hour, value float64
	category    string
}

// A customer is what the test itself knows of a unit.
type customer struct {
	enrolled float64 // NaN until then
	totals   map[string]float64
}

func (c *customer) add(o order) {
	age := o.hour - c.enrolled
	add := func(name string, amount float64, counts bool) {
		if counts {
			c.totals[name] += amount
		}
	}
	middling := o.value > 0 && o.value < 100
	add("history_revenue_2h15m0s", o.value, o.hour < 0 && o.hour > -2.25)
	add("history_shoes_9h0m0s", o.value, o.hour < 0 && o.category == "shoes")
	add("history_middling_9h0m0s", 1, o.hour < 0 && middling)
	add("revenue", o.value, age >= 0 && age < 3.25)
	add("orders", 1, age >= 0 && age < 3.25)
	add("later", 1, age > 1.25 && age < 2.25)
	add("shoes", o.value, age >= 0 && o.category == "shoes")
	add("middling", 1, age >= 0 && middling)
}

// A shop has an app and an importer on one Redis. Only nextHour needs shift, which sets that Redis's clock.
type shop struct {
	*app.App
	t     *testing.T
	st    *store.Store
	shift func(time.Duration)
	hours int
}

func newShop(t *testing.T, url string, shift func(time.Duration)) *shop {
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, CacheSize: 10, Experiments: []experiment.Spec{app.Spec(flag)}})
	a.Flush()
	return &shop{App: a, t: t, st: app.Store(t, url), shift: shift}
}

// close must come before the test's end, at which the clock's proxy stops.
func (s *shop) close() { testenv.OK(s.t, s.Shutdown()) }

func (s *shop) restart(spec, design string) experiment.Run {
	specs, err := experiment.Parse("spec", fmt.Appendf(nil, spec, design))
	testenv.OK(s.t, err)
	run, err := s.st.Restart(s.t.Context(), specs[0])
	testenv.OK(s.t, err)
	awaitRun(s.t, s.App, run)
	return run
}

func (s *shop) nextHour() {
	s.Flush()
	s.hours++
	s.shift(time.Duration(s.hours) * time.Hour)
	s.Track("purchase", "the plugin learns of the clock", 0)
	s.Flush()
}

func (s *shop) purchase(o order, hour int) {
	details := openfeature.NewTrackingEventDetails(o.value).Add("category", o.category)
	if ago := float64(hour) - o.hour; ago > 0 {
		details = details.Add(provider.TimestampKey, time.Now().Add(-time.Duration(ago*float64(time.Hour))))
	}
	s.Client.Track(s.t.Context(), "purchase", app.User(fmt.Sprint(o.unit)), details)
}

// importOrders imports those at the given indexes, which are their ids.
func (s *shop) importOrders(run experiment.Run, orders []order, indexes []int, byID bool) {
	file := bytes.NewBufferString("id,user,time,total,category\n")
	for _, i := range indexes {
		o := orders[i]
		fmt.Fprintf(file, "%d,%d,%s,%.2f,%s\n", i, o.unit, run.StartedAt.Add(time.Duration(o.hour*float64(time.Hour))).Format(time.RFC3339), o.value, o.category)
	}
	query := table.EventQuery{Unit: "user", Time: "time", Value: "total"}
	if byID {
		query.ID = "id"
	}
	s.Flush()
	summary, err := importer.Import(s.t.Context(), s.st, "orders.csv", file, importer.Options{Flag: flag, Event: "purchase", Query: query})
	testenv.OK(s.t, err)
	var rows int64
	for _, n := range summary.Rulings {
		rows += n
	}
	if rows != int64(len(indexes)) {
		s.t.Errorf("of %d rows: %v", len(indexes), summary)
	}
}

func (s *shop) visit(n int) {
	s.Client.Boolean(s.t.Context(), flag, false, openfeature.NewEvaluationContext(fmt.Sprint(n), map[string]any{"age": n % 70, "plan": plans[n%3]}))
}

var plans = []string{"free", "pro", "team"}

func randomOrder(rng *rand.Rand, population int, hour float64) order {
	n := rng.IntN(population)
	return order{n, hour, math.Round(100*(rng.NormFloat64()*90+float64(n%70+40))) / 100, []string{"shoes", "hats"}[rng.IntN(2)]}
}

func TestSumsEqualTheExportsWithEveryKeyAndImportsInAnyOrder(t *testing.T) {
	seedRapid(t, testenv.Runs(12, 300))
	url, shift := testenv.RealRedis(t).WithClock()
	s := newShop(t, url, shift)
	defer s.close()
	rapid.Check(t, func(rt *rapid.T) {
		run := s.restart(everyKey, rapid.SampledFrom([]string{"centered", "paper", "fixed"}).Draw(rt, "design"))
		population, byID := rapid.SampledFrom([]int{1, 8, 150}).Draw(rt, "population"), rapid.Bool().Draw(rt, "by id")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(rt, "order"), 0))
		customers := make([]customer, population)
		for n := range customers {
			customers[n] = customer{math.NaN(), map[string]float64{"covariate_age": float64(n % 70), "covariate_plan_" + plans[n%3]: 1}}
		}
		// These are in the orders table, and are never tracked.
		var offline []order
		imported := map[int]bool{}
		for range 3 * population {
			offline = append(offline, randomOrder(rng, population, -0.5-float64(rng.IntN(4))))
		}
		for hour := range 5 {
			for range 1 + population {
				switch n := rng.IntN(population); rng.IntN(2) {
				case 0:
					if s.visit(n); math.IsNaN(customers[n].enrolled) {
						customers[n].enrolled = float64(hour)
					}
				case 1:
					o := randomOrder(rng, population, float64(hour)-[]float64{0, 0.5, 1.5}[rng.IntN(3)])
					if s.purchase(o, hour); o.hour >= 0 {
						customers[o.unit].add(o)
					}
				}
				if rng.IntN(1+population) == 0 {
					some := rng.Perm(len(offline))[:1+rng.IntN(len(offline))]
					s.importOrders(run, offline, some, byID)
					for _, i := range some {
						if !imported[i] {
							customers[offline[i].unit].add(offline[i])
						}
						imported[i] = true
					}
				}
			}
			s.nextHour()
			for range population / 2 {
				offline = append(offline, randomOrder(rng, population, float64(hour)+0.5))
			}
		}
		units := s.export(run)
		checkCustomers(rt, run, units, customers)
		tally, err := s.st.Tally(t.Context(), flag, 0)
		testenv.OK(t, err)
		checkJointSums(rt, tally, units)
		if v, err := s.st.Verify(t.Context(), flag, 0); err != nil || len(v.Differences) > 0 {
			rt.Fatal(v, err)
		}
	})
}

// A unit is a line of an export, by column. Its arm is 0 or 1.
type unit struct {
	key     string
	columns map[string]float64
}

func (s *shop) export(run experiment.Run) (units []unit) {
	s.Flush()
	var out bytes.Buffer
	testenv.OK(s.t, export.CSV(s.t.Context(), &out, s.st, run))
	lines, err := csv.NewReader(&out).ReadAll()
	testenv.OK(s.t, err)
	for _, line := range lines[1:] {
		u := unit{line[0], map[string]float64{"arm": float64(slices.Index([]string{"control", "treatment"}, line[2]))}}
		for i, name := range lines[0] {
			if i == 1 || i == 3 || i > 4 {
				u.columns[name], err = strconv.ParseFloat(line[i], 64)
				testenv.OK(s.t, err)
			}
		}
		units = append(units, u)
	}
	return units
}

func checkCustomers(t *rapid.T, run experiment.Run, units []unit, customers []customer) {
	for n, c := range customers {
		key := experiment.Identify(run.Salt, fmt.Sprint(n)).Key.String()
		i := slices.IndexFunc(units, func(u unit) bool { return u.key == key })
		if (i < 0) != math.IsNaN(c.enrolled) {
			t.Fatalf("unit %d enrolled at %v, and is at %d of the export", n, c.enrolled, i)
		} else if i < 0 {
			continue
		}
		for _, m := range run.Spec.Metrics[1:] {
			near(t, fmt.Sprint(m.Name, " of ", n), units[i].columns[m.Name], m.Outcome(c.totals[m.Name]))
		}
		for _, column := range run.Spec.Columns() {
			got, has := units[i].columns[column.Name]
			if near(t, fmt.Sprint(column.Name, " of ", n), got, min(max(c.totals[column.Name], column.Min), column.Max)); !has {
				t.Fatalf("the export lacks %s", column.Name)
			}
		}
	}
}

func checkJointSums(t *rapid.T, tally experiment.Tally, units []unit) {
	spec := tally.Run.Spec
	for number, stage := range tally.Stages {
		for arm, joint := range stage.Joint.Arms {
			own := slices.DeleteFunc(slices.Clone(units), func(u unit) bool { return u.columns["stage"] != float64(number) || u.columns["arm"] != float64(arm) })
			check := func(stored float64, factors ...string) {
				var sum float64
				for _, u := range own {
					product := 1.0
					for _, name := range factors {
						product *= u.columns[name]
					}
					sum += product
				}
				near(t, fmt.Sprint("the sum of ", factors, " in stage ", number), stored, sum)
			}
			columns, xx := spec.Columns(), joint.XX
			for i, c := range columns {
				check(joint.X[i], c.Name)
				for _, other := range columns[:i+1] {
					check(xx[0], c.Name, other.Name)
					xx = xx[1:]
				}
			}
			for i, powers := range []string{"yd", "yyy", "yyd", "ydd", "ddd", "yyyy", "yyyd", "yydd", "yddd", "dddd"} {
				check(joint.Powers[0][i], strings.Fields(strings.NewReplacer("y", "revenue ", "d", "orders ").Replace(powers))...)
			}
			for m := 1; m < len(spec.Metrics); m++ {
				name, sums := spec.Metrics[m].Name, stage.Sums(m, experiment.Arm(arm))
				check(float64(sums.N))
				check(sums.Sum, name)
				check(sums.SumSquares, name, name)
				for i, c := range columns {
					check(joint.XY[m][i], name, c.Name)
				}
			}
		}
	}
}

// deltaMethod returns the difference of the arms' ratios of means and its error, as a textbook has them.
func deltaMethod(units []unit) (effect, se float64) {
	var variance float64
	for arm, sign := range []float64{-1, 1} {
		var y, d []float64
		for _, u := range units {
			if u.columns["arm"] == float64(arm) {
				y, d = append(y, u.columns["revenue"]), append(d, u.columns["orders"])
			}
		}
		n, ratio, size := float64(len(y)), floats.Sum(y)/floats.Sum(d), stat.Mean(d, nil)
		effect += sign * ratio
		variance += (stat.Variance(y, nil) - 2*ratio*stat.Covariance(y, d, nil) + ratio*ratio*stat.Variance(d, nil)) * (n - 1) / (n * n * size * size)
	}
	return effect, math.Sqrt(variance)
}

func TestARatioUnderAFixedDesignAgreesWithTheDeltaMethodOnTheExport(t *testing.T) {
	s := newShop(t, testenv.Redis(t), nil)
	defer s.close()
	run := s.restart(strings.Split(everyKey, "covariates:")[0], "fixed")
	const population = 8000
	var visitors sync.WaitGroup
	for first := range 64 {
		visitors.Go(func() {
			for n := first; n < population; n += 64 {
				s.visit(n)
			}
		})
	}
	visitors.Wait()
	rng := rand.New(rand.NewPCG(1, 0))
	for range population {
		s.purchase(randomOrder(rng, population, 0), 0)
	}
	effect, se := deltaMethod(s.export(run))
	got := s.Report(flag).Metrics[0].Provisional
	t.Logf("the delta method has %.4f ± %.4f, aHT %.4f ± %.4f, and the headline %.4f ± %.4f", effect, se, *got.AHT.ATE, *got.AHT.SE, *got.ATE, *got.SE)
	// aHT is that method exactly. The headline's guesses add a little noise of their own.
	agrees := func(e report.Effect, by float64) bool {
		return math.Abs(*e.ATE-effect) < by*se && math.Abs(*e.SE/se-1) < by/10
	}
	if !agrees(got.AHT, 1e-8) || !agrees(got.Effect, 0.45) {
		t.Error("they differ")
	}
}
