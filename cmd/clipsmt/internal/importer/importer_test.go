package importer_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

const (
	day  = 24 * time.Hour
	spec = `flag: shop
control: false
treatment: true
metrics:
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 3d, above: 0}
  - {name: orders, event: purchase, kind: count, max: 50, window: 3d, above: 0}
  - {name: shoes, event: sale, kind: count, max: 50, where: {category: shoes, size: 9, new: true}}
covariates: [{history: revenue, lookback: 28d}]
`
)

// A shop is a run that began at noon ten days ago, and whose units enrolled two days later.
type shop struct {
	t        testing.TB
	st       *store.Store
	redis    *redis.Client
	run      experiment.Run
	sequence uint64
}

func newShop(t testing.TB, spec string, units int) *shop {
	return newShopOn(t, testenv.Redis(t), spec, units)
}

func newShopOn(t testing.TB, url, spec string, units int) *shop {
	s := &shop{t: t, st: app.Store(t, url), redis: testenv.RedisClient(t, url)}
	specs, err := experiment.Parse("spec", []byte(spec))
	testenv.OK(t, err)
	s.run, err = s.st.Create(t.Context(), specs[0])
	testenv.OK(t, err)
	s.run.StartedAt = time.Now().UTC().Truncate(day).Add(12*time.Hour - 10*day)
	testenv.OK(t, s.redis.HSet(t.Context(), "clipsmt:{shop}:1:run", "started_at", s.run.StartedAt.UnixMilli()).Err())
	s.write(units, func(l ops.List, u experiment.Unit, _ int) ops.List {
		return l.Enrol(ops.Enrolment{Unit: u}, s.run.StartedAt.Add(2*day))
	})
	return s
}

func name(n int) string { return fmt.Sprint("customer-", n) }

// write sends an operation for each of the first so many customers.
func (s *shop) write(units int, add func(ops.List, experiment.Unit, int) ops.List) {
	for n := 0; n < units; {
		var list ops.List
		for end := min(units, n+ops.PerList(s.run.Spec)); n < end; n++ {
			list = add(list, experiment.Identify(s.run.Salt, name(n)), n)
		}
		s.sequence++
		_, err := s.st.Write(s.t.Context(), s.run, store.Batch{Writer: "w", Sequence: s.sequence, Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5}})
		testenv.OK(s.t, err)
	}
}

// at returns the time so many days after the run began.
func (s *shop) at(days float64) string {
	return s.run.StartedAt.Add(time.Duration(days * float64(day))).Format(time.DateTime)
}

func options(id string) importer.Options {
	return importer.Options{Flag: "shop", Event: "purchase", Query: table.EventQuery{Unit: "user", Time: "time", Value: "total", ID: id, Zone: time.UTC}}
}

func (s *shop) try(o importer.Options, rows ...string) (importer.Summary, error) {
	return importer.Import(s.t.Context(), s.st, "orders.csv", strings.NewReader("id,user,time,total\n"+strings.Join(rows, "\n")), o)
}

func (s *shop) expect(want importer.Rulings, o importer.Options, rows ...string) importer.Summary {
	s.t.Helper()
	got, err := s.try(o, rows...)
	if testenv.OK(s.t, err); got.Rulings != want {
		s.t.Errorf("%v\nwant %v", got, importer.Summary{Rulings: want})
	}
	return got
}

// refuses also checks that nothing was written.
func (s *shop) refuses(cause string, o importer.Options, rows ...string) {
	s.t.Helper()
	before := s.tally().Version
	if _, err := s.try(o, rows...); err == nil || !strings.Contains(err.Error(), cause) || s.tally().Version != before {
		s.t.Errorf("got %v, want %q and no write", err, cause)
	}
}

func (s *shop) tally() experiment.Tally {
	t, err := s.st.Tally(s.t.Context(), "shop", 0)
	testenv.OK(s.t, err)
	return t
}

// has checks the sums of revenue and of its history.
func (s *shop) has(revenue, history float64) {
	s.t.Helper()
	all := s.run.Spec.EmptyStage()
	for _, stage := range s.tally().Stages {
		all.Add(stage)
	}
	if a := all.Metrics[0]; a.Control.Sum+a.Treatment.Sum != revenue || a.Control.X+a.Treatment.X != history {
		s.t.Errorf("the sums are %+v, want a revenue of %v and a history of %v", a, revenue, history)
	}
}

func row(id any, customer int, when string, total any) string {
	return fmt.Sprintf("%v,%s,%s,%v", id, name(customer), when, total)
}

func TestEveryRowHasAFateWhichADryRunForetells(t *testing.T) {
	s := newShop(t, spec, 5)
	rows := []string{
		row(1, 0, s.at(-27.9), 1), row(2, 9, s.at(-1), 2), row(3, 0, s.at(2), 4), row(3, 1, s.at(5), 8),
		row(1, 0, s.at(-27.9), 1), row(4, 0, s.at(-28.1), 1), row(5, 0, s.at(3), -1), row(6, 9, s.at(3), 1), row(7, 0, s.at(1.9), 1),
		row(8, 0, s.at(5.1), 1), row(9, 0, s.at(12), 1), "10,undefined," + s.at(3) + ",1", row(11, 0, "", 1), row(12, 0, s.at(3), ""),
	}
	want := importer.Rulings{
		importer.History: 2, importer.Outcome: 2, importer.Repeated: 1, importer.TooOld: 1, importer.NotPicked: 1, importer.NotEnrolled: 1,
		importer.BeforeEnrolment: 1, importer.OutsideWindow: 1, importer.Future: 1, importer.NoID: 1, importer.NoTime: 1, importer.NoValue: 1,
	}
	dry, before := options("id"), s.tally().Version
	dry.DryRun = true
	foretold := s.expect(want, dry, rows...)
	if s.tally().Version != before {
		t.Error("a dry run wrote")
	}
	got := s.expect(want, options("id"), rows...)
	if !strings.HasPrefix(foretold.String(), got.String()) || !strings.Contains(got.String(), "have no time, first at line 14") {
		t.Errorf("foretold %v\ngot %v", foretold, got)
	}
	s.has(12, 1)

	want[importer.History], want[importer.Outcome], want[importer.Counted] = 0, 0, 4
	s.expect(want, options("id"), rows...)
	s.has(12, 1)
	var backup bytes.Buffer
	for _, key := range s.redis.Keys(t.Context(), "*").Val() {
		fmt.Fprint(&backup, key, s.redis.HGetAll(t.Context(), key).Val(), s.redis.LRange(t.Context(), key, 0, -1).Val())
	}
	if strings.Contains(backup.String(), "customer") || !strings.Contains(backup.String(), "import purchase: 2 rows as history, and 2 as outcomes") {
		t.Errorf("Redis has a raw id, or no audit entry: %q", &backup)
	}
}

func TestWithoutIDsRowsThatAreAlikeEachCountOnce(t *testing.T) {
	s := newShop(t, spec, 5)
	twin, other := row("", 0, s.at(3), 1), row("", 0, s.at(3), 10)
	s.expect(importer.Rulings{importer.Outcome: 3}, options(""), twin, other, twin)
	s.expect(importer.Rulings{importer.Outcome: 2, importer.Counted: 2}, options(""), twin, twin, row("", 1, s.at(3), 1), twin)
	s.has(14, 0)
}

func TestAnOverriddenUnitGainsNoOutcome(t *testing.T) {
	s := newShop(t, spec+"overrides: {customer-0: treatment}", 5)
	s.expect(importer.Rulings{importer.Overridden: 1, importer.History: 1, importer.Outcome: 1}, options(""),
		row("", 0, s.at(3), 100), row("", 0, s.at(-3), 20), row("", 1, s.at(3), 3))
	s.has(3, 20)
}

func TestARefundUnderItsOrdersIDIsNotTakenForTheOrder(t *testing.T) {
	s := newShop(t, strings.ReplaceAll(spec, ", above: 0", ""), 50)
	var orders, refunds []string
	for n := range 50 {
		orders, refunds = append(orders, row(n, n, s.at(3), 5)), append(refunds, row(n, n, s.at(4), -5))
	}
	s.expect(importer.Rulings{importer.Outcome: 50}, options("id"), orders...)
	got, err := s.try(options("id"), refunds...)
	if s.has(250, 0); err != nil || got.Rulings[importer.Changed] < 45 || !strings.Contains(got.String(), "give them their own --id") {
		t.Error(got, err)
	}
}

func TestADateAloneNeverLetsTheRunIntoAHistory(t *testing.T) {
	s := newShop(t, spec, 5)
	date := func(days float64) string { return s.at(days)[:len(time.DateOnly)] }
	got := s.expect(importer.Rulings{importer.History: 1, importer.BeforeEnrolment: 2, importer.Outcome: 1}, options("id"),
		row(1, 0, date(-1), 1), row(2, 0, date(0), 2), row(3, 0, date(1), 4), row(4, 0, date(2), 8))
	if s.has(8, 1); !strings.Contains(got.String(), "in which their unit enrolled: 1") {
		t.Error(got)
	}
}

func TestAnInterruptedImportSaysSoAndIsFinishedByARerun(t *testing.T) {
	s := newShop(t, spec, 1000)
	file := "id,user,time,total\n"
	for n := range 1000 {
		file += row(1, n, s.at(-1), 2) + "\n" + row(2, n, s.at(3), 1) + "\n"
	}
	ctx, interrupt := context.WithCancel(t.Context())
	o := options("")
	o.Progress = func(step string, done, _ int64) {
		if step == "counting" && done > 1000 {
			interrupt()
		}
	}
	unfinished := func() bool {
		return strings.Contains(fmt.Sprint(report.Build(s.tally()).Health.Warnings), "import_unfinished")
	}
	if _, err := importer.Import(ctx, s.st, "f", strings.NewReader(file), o); !errors.Is(err, context.Canceled) || !unfinished() {
		t.Fatalf("got %v, or no warning", err)
	}
	o.HistoryOnly = true
	if _, err := importer.Import(t.Context(), s.st, "f", strings.NewReader(file), o); err != nil || !unfinished() {
		t.Fatalf("got %v, or its history alone ended the warning", err)
	}
	// Nor does a stop leave it half done.
	_, err := s.st.Stop(t.Context(), "shop", experiment.ServeControl)
	testenv.OK(t, err)
	o.HistoryOnly = false
	got, err := importer.Import(t.Context(), s.st, "f", io.MultiReader(strings.NewReader(file)), o)
	if s.has(1000, 2000); err != nil || got.Rulings[importer.Counted] != 1512 || unfinished() {
		t.Errorf("%v, %v", got, err)
	}
}

func TestTwoImportsAtOnceCountEachRowOnce(t *testing.T) {
	s := newShop(t, spec, 3000)
	var rows []string
	for n := range 3000 {
		rows = append(rows, row(1, n, s.at(3), 1))
	}
	counted := make(chan int64)
	for range 2 {
		go func() {
			got, err := s.try(options("id"), rows...)
			if err != nil || got.Rulings[importer.Outcome]+got.Rulings[importer.Counted] != 3000 {
				t.Error(got, err)
			}
			counted <- got.Rulings[importer.Outcome]
		}()
	}
	if n := <-counted + <-counted; n != 3000 {
		t.Errorf("%d rows counted", n)
	}
	s.has(3000, 0)
}

func TestWhatWouldCountTwiceOrWronglyIsRefusedWhole(t *testing.T) {
	s := newShop(t, spec, 500)
	good := row(1, 0, s.at(3), 1)
	s.refuses("orders.csv:3:", options("id"), good, row(2, 0, s.at(3), "twelve"))
	s.refuses("orders.csv:2:", options("id"), row(1, 0, "03/04/2020", 1))
	var items []string
	for n := range 20 {
		items = append(items, row(n, n, s.at(3), 1), row(n, n, s.at(3), 2))
	}
	s.refuses("20 rows repeat an earlier row's unit and id", options("id"), items...)
	for cause, change := range map[string]func(*importer.Options){
		`its events are ["purchase" "sale"]`: func(o *importer.Options) { o.Event = "Purchase" },
		"revenue needs each row's value":     func(o *importer.Options) { o.Query.Value = "" },
		`no column is named "category"`:      func(o *importer.Options) { o.Event = "sale" },
		"has no history of the event":        func(o *importer.Options) { o.Event, o.HistoryOnly = "sale", true },
	} {
		o := options("id")
		change(&o)
		s.refuses(cause, o, good)
	}
	s.expect(importer.Rulings{importer.Outcome: 1}, options(""), good)
	s.refuses("with other columns", options("id"), good)
	elsewhere := options("")
	elsewhere.Query.Zone = time.FixedZone("+01", 3600)
	s.refuses("another --timezone", elsewhere, good)
}

func TestOrdersThatTheAppHasTrackedAreNotCountedAgain(t *testing.T) {
	for kind, price := range map[string]func(n int) float64{"one price": func(int) float64 { return 8 }, "many": func(n int) float64 { return float64(n%400) + 1 }} {
		t.Run(kind, func(t *testing.T) {
			s := newShop(t, spec, 2000)
			var orders, byPhone []string
			var revenue float64
			s.write(300, func(l ops.List, u experiment.Unit, n int) ops.List {
				orders, revenue = append(orders, row(n, n, s.at(3), price(n)), row(-n-1, n, s.at(-1), 1)), revenue+price(n)
				return l.Track(ops.Event{Key: u.Key, Metrics: 0b11, Value: price(n)}, s.run.StartedAt.Add(3*day))
			})
			s.refuses("of 300 units with new rows, 300 have exactly their rows' total as revenue", options("id"), orders...)
			var taxed []string
			for n := range 300 {
				taxed = append(taxed, row(n, n, s.at(3), 1.2*price(n)))
			}
			s.refuses("pass --history-only", options("id"), taxed...)
			o := options("id")
			o.HistoryOnly = true
			s.expect(importer.Rulings{importer.History: 300, importer.NotHistory: 300}, o, orders...)
			// Half of those who order by phone have also ordered online.
			for n := 150; n < 450; n++ {
				byPhone, revenue = append(byPhone, row(1000+n, n, s.at(4), price(n/8))), revenue+price(n/8)
			}
			if got := s.expect(importer.Rulings{importer.Outcome: 300}, options("id"), byPhone...); !strings.Contains(got.String(), "The app tracks") {
				t.Error(got)
			}
			s.has(revenue, 300)
		})
	}
}

func TestAHistoryThatIsImportedAgainUnderIDsIsRefused(t *testing.T) {
	s := newShop(t, spec, 20)
	var rows []string
	for n := range 100 {
		rows = append(rows, row(n, n, s.at(-2), 3))
	}
	s.expect(importer.Rulings{importer.History: 100}, options(""), rows...)
	s.refuses("exactly their rows' total as history_revenue_28d; give the options", options("id"), append(rows, row(100, 0, s.at(-1), 1))...)
}

func TestRenewalsAndRefundsOfTheSameCustomersAreTaken(t *testing.T) {
	s := newShop(t, strings.ReplaceAll(spec, ", above: 0", ""), 1000)
	each := func(days, sign float64) (rows []string) {
		for n := range 100 {
			rows = append(rows, row(days, n, s.at(days), sign*float64(5+n%3)))
		}
		return rows
	}
	s.expect(importer.Rulings{importer.Outcome: 100}, options("id"), each(2.5, 1)...)
	s.expect(importer.Rulings{importer.Outcome: 100}, options("id"), each(3.5, 1)...)
	s.expect(importer.Rulings{importer.Outcome: 200}, options("id"), append(each(3, -1), each(4, -1)...)...)
	s.has(0, 0)
}

func TestRowsThatDifferOnlyInAWhereAreToldApart(t *testing.T) {
	s := newShop(t, strings.Replace(spec, "covariates", "  - {name: hats, event: sale, kind: count, max: 9, where: {category: hats}}\ncovariates", 1), 1)
	sale := func(category string) string { return "\n" + name(0) + "," + s.at(3) + ",9,true," + category }
	var got importer.Summary
	for _, rows := range []string{sale("hats"), sale("shoes") + sale("hats")} {
		var err error
		got, err = importer.Import(t.Context(), s.st, "f", strings.NewReader("user,time,size,new,category"+rows),
			importer.Options{Flag: "shop", Event: "sale", Query: table.EventQuery{Unit: "user", Time: "time"}})
		testenv.OK(t, err)
	}
	if fmt.Sprint(got.ByMetric) != "map[hats:0 shoes:1]" {
		t.Error(got)
	}
}

func TestAFilePutsRightAnEventThatWasTrackedTooLate(t *testing.T) {
	s := newShop(t, spec, 2)
	s.write(3, func(l ops.List, u experiment.Unit, n int) ops.List {
		at := s.run.StartedAt.Add([]time.Duration{3 * day, 9 * day, 3 * day}[n])
		return l.Track(ops.Event{Key: u.Key, Metrics: 0b11, Value: 1, ID: experiment.EventKey(s.run.Salt, "purchase", fmt.Sprint(n))}, at)
	})
	s.expect(importer.Rulings{importer.Counted: 1, importer.Outcome: 1, importer.NotEnrolled: 1}, options("id"),
		row(0, 0, s.at(3), 1), row(1, 1, s.at(3), 1), row(2, 2, s.at(3), 1))
	s.has(2, 0)
}

// At 08:00 in Los Angeles a run that began at noon, UTC, is under way.
func TestATimeWithNoZoneNeverLetsTheRunIntoAHistory(t *testing.T) {
	s, unsure := newShop(t, spec, 2), options("")
	unsure.Query.Zone = nil
	rows := []string{row(1, 0, s.at(-0.6), 1), row(2, 0, s.at(-4.0/24), 2)}
	s.expect(importer.Rulings{importer.History: 1, importer.NeedsZone: 1}, unsure, rows...)
	s.expect(importer.Rulings{importer.History: 1, importer.Counted: 1}, options(""), rows...)
	s.has(0, 3)
}

func TestWhereReadsColumnsAsASpreadsheetWritesThem(t *testing.T) {
	s := newShop(t, spec, 5)
	o := importer.Options{Flag: "shop", Event: "sale", Query: table.EventQuery{Unit: "user", Time: "time"}}
	sales := func(cells ...string) (importer.Summary, error) {
		file := "user,time,Category,size,new\n"
		for _, c := range cells {
			file += name(0) + "," + s.at(3) + "," + c + "\n"
		}
		return importer.Import(t.Context(), s.st, "f", strings.NewReader(file), o)
	}
	if got, err := sales("shoes,9,true", "shoes,9.0,TRUE", "shoes,9,t", "hats,9,true", "shoes,,True", "shoes,9,0"); err != nil ||
		got.Rulings != (importer.Rulings{importer.Outcome: 3, importer.NotPicked: 3}) {
		t.Error(got, err)
	}
	if _, err := sales("shoes,9,wahr"); err == nil || !strings.Contains(err.Error(), `has "wahr", where the spec has true`) {
		t.Error(err)
	}
	if _, err := sales("shoes,9,true", "Shoes,9,true"); err == nil || !strings.Contains(err.Error(), `f:3: column "category" has "Shoes", where the spec has "shoes"`) {
		t.Error(err)
	}
}

func TestAStoppedRunTakesHistoryAndNoOutcomes(t *testing.T) {
	s := newShop(t, spec, 5)
	_, err := s.st.Stop(t.Context(), "shop", experiment.ServeControl)
	testenv.OK(t, err)
	rows := []string{row(1, 0, s.at(-1), 1), row(2, 9, s.at(-1), 2), row(3, 0, s.at(3), 4)}
	// An import that began after the stop gains nothing by being interrupted.
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	o := options("id")
	o.Progress = func(step string, _, _ int64) {
		if step == "counting" {
			interrupt()
		}
	}
	if _, err := importer.Import(ctx, s.st, "f", strings.NewReader("id,user,time,total\n"+strings.Join(rows, "\n")), o); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	s.expect(importer.Rulings{importer.Counted: 1, importer.NotEnrolled: 1, importer.AfterStop: 1}, options("id"), rows...)
	s.has(0, 1)
}

// orders returns a file of so many rows, two thirds of them history, of customers of whom a tenth have enrolled.
func (s *shop) orders(rows, customers int) io.Reader {
	r, w := io.Pipe()
	go func() {
		rng, out := rand.New(rand.NewPCG(1, 0)), bufio.NewWriter(w)
		fmt.Fprintln(out, "id,user,time,total")
		for i := range rows {
			n, days := rng.IntN(customers), -27*rng.Float64()-0.01
			if i%3 == 0 {
				n, days = rng.IntN(customers/10), 2+3*rng.Float64()
			}
			fmt.Fprintln(out, row(i, n, s.at(days), float64(1+rng.IntN(9000))/100))
		}
		w.CloseWithError(out.Flush())
	}()
	return r
}

// More rows than are sorted at once, in buckets that grow meanwhile.
func TestALargeFileLeavesEveryBucketCompact(t *testing.T) {
	s := newShopOn(t, testenv.RealRedis(t).URL, spec, 2000)
	got, err := importer.Import(t.Context(), s.st, "f", s.orders(120_000, 20_000), options("id"))
	if err != nil || got.Rulings != (importer.Rulings{importer.History: 80_000, importer.Outcome: 40_000}) {
		t.Fatal(got, err)
	}
	for _, bucket := range s.redis.Keys(t.Context(), "*:[ui]:*").Val() {
		if encoding := s.redis.ObjectEncoding(t.Context(), bucket).Val(); encoding != "listpack" {
			t.Fatalf("%s is a %s", bucket, encoding)
		}
	}
	if v, err := s.st.Verify(t.Context(), "shop", 0); err != nil || len(v.Differences) > 0 {
		t.Error(v, err)
	}
}
