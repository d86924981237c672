package store_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// withHistory has a ratio, and the columns x, past revenue and past orders.
func withHistory() experiment.Spec {
	s, month := spec(), experiment.Duration(28*24*time.Hour)
	s.Metrics = append(s.Metrics, experiment.Metric{Name: "order_value", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"})
	s.Covariates = []experiment.Predictor{{Attribute: "x", Max: 10}, {History: "revenue", Lookback: month}, {History: "orders", Lookback: month}}
	return s
}

const bothHistories = 0b110

func (w *writer) row(id, rowID string, value float64) store.Row {
	return store.Row{Key: w.unit(id).Key, ID: experiment.EventKey(w.run.Salt, "purchase", rowID), Columns: bothHistories, Value: value}
}

// importHistory gives the units from u<from> up to u<to> two rows each, and returns how many counted.
func (w *writer) importHistory(from, to int) (counted int) {
	w.t.Helper()
	var rows []store.Row
	for i := from; i < to; i++ {
		rows = append(rows, w.row(fmt.Sprint("u", i), "1", float64(i)), w.row(fmt.Sprint("u", i), "2", 0.1))
	}
	for batch := range slices.Chunk(rows, 200) {
		added, err := w.st.Import(w.t.Context(), w.run, batch)
		testenv.OK(w.t, err)
		counted += len(slices.DeleteFunc(added, func(ok bool) bool { return !ok }))
	}
	return counted
}

func (w *writer) record(id string) (r store.Record, found bool) {
	w.t.Helper()
	for r, err := range w.st.Records(w.t.Context(), w.run) {
		if testenv.OK(w.t, err); r.Key == w.unit(id).Key {
			return r, true
		}
	}
	return r, false
}

func TestAUnitWithOnlyAHistoryIsNotEnrolled(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withHistory())
		equal(t, "rows", w.importHistory(0, 700), 1400)
		w.track("u600", 5)
		outcome := w.row("u600", "3", 5)
		outcome.Columns, outcome.Metrics = 0, allMetrics
		equal(t, "an outcome counts", must(w.st.Import(t.Context(), w.run, []store.Row{outcome}))(t)[0], false)
		equal(t, "place", must(w.st.Lookup(t.Context(), w.run, w.unit("u600").Key))(t), store.Place{})
		equal(t, "counters", w.tally().Counters, experiment.Counters{UnknownUnit: 1})
		must(w.st.Pause(t.Context(), flag))(t)
		equal(t, "place while paused", w.enrol("u600"), store.Place{})
		equal(t, "units", w.verify().Units, 0)

		must(w.st.Resume(t.Context(), flag))(t)
		w.send(w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit("u600"), Covariates: []float64{2.5}}, time.Now())))
		equal(t, "the outcome counts now", must(w.st.Import(t.Context(), w.run, []store.Row{outcome}))(t)[0], true)
		r, _ := w.record("u600")
		equal(t, "record", fmt.Sprint(r.Covariates, r.Outcomes, w.verify().Units), "[2.5 500 2] [1 1 5 0] 1")
		must(w.st.Import(t.Context(), w.run, []store.Row{w.row("u600", "4", -200)}))(t)
		r, _ = w.record("u600")
		equal(t, "history after the outcome", fmt.Sprint(r.Covariates, w.verify().Units), "[2.5 400.1 3] 1")
	})
}

func TestARowAndATrackedEventWithOneIDCountOnceInEitherOrder(t *testing.T) {
	w := create(t, testenv.Redis(t), spec())
	w.enrol("u")
	imported := func(id string) bool {
		r := w.row("u", id, 1)
		r.Columns, r.Metrics = 0, allMetrics
		counted := must(w.st.Prospects(t.Context(), w.run, []store.Row{r}))(t)[0].Counted
		added := must(w.st.Import(t.Context(), w.run, []store.Row{r}))(t)[0]
		equal(t, "foreseen", counted, !added)
		return added
	}
	track := func(id string) {
		w.send(w.batch(ops.List{}.Track(ops.Event{Key: w.unit("u").Key, Metrics: allMetrics, Value: 1, ID: w.row("u", id, 0).ID}, time.Now())))
	}
	track("a")
	equal(t, "imported", fmt.Sprint(imported("a"), imported("b"), imported("b")), "false true false")
	track("b")
	equal(t, "revenue and duplicates", fmt.Sprint(w.sums(2).Sum, w.tally().Counters.Duplicate), "2 1")
}

func TestImportRefusesRowsThatWouldFailMidway(t *testing.T) {
	w := create(t, testenv.Redis(t), withHistory())
	for _, bad := range []store.Row{{}, {Columns: 1}, {Columns: 1 << 9}, {Metrics: 1 << 3}, {Metrics: 1, Columns: 2}, {Metrics: 1, Value: math.NaN()}} {
		if _, err := w.st.Import(t.Context(), w.run, []store.Row{w.row("u", "1", 1), bad}); err == nil {
			t.Errorf("took %+v", bad)
		}
	}
	equal(t, "rows that count afterwards", w.importHistory(0, 1), 2)
}

func TestAllThatIsImportedIsBackedUpVerifiedForgottenAndFreed(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w, raw := create(t, url, withHistory()), testenv.RedisClient(t, url)
	w.fill(0, 600)
	w.importHistory(300, 3000)
	w.fill(600, 900)
	testenv.OK(t, w.st.RecordImport(t.Context(), w.run, experiment.Import{Event: "purchase", File: "f", History: 5400, Finished: true}, "done"))
	for _, bucket := range raw.Keys(t.Context(), "*:[ui]:*").Val() {
		equal(t, "encoding", raw.ObjectEncoding(t.Context(), bucket).Val(), "listpack")
	}

	for _, id := range []string{"u333", "u2000"} {
		equal(t, "runs that forgot "+id, len(must(w.st.Forget(t.Context(), flag, id))(t)), 1)
	}
	var backup bytes.Buffer
	testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
	before := w.tally()
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	must(w.st.Restore(t.Context(), &backup))(t)
	after := w.tally()
	equal(t, "a stage and the imports", fmt.Sprint(*after.Stages[100].Joint, after.Imports), fmt.Sprint(*before.Stages[100].Joint, before.Imports))
	equal(t, "rows that count again, of forgotten units too", w.importHistory(300, 3000), 0)
	w.fill(1999, 2001)
	kept, _ := w.record("u1999")
	forgotten, found := w.record("u2000")
	equal(t, "histories", fmt.Sprint(kept.Covariates, forgotten.Covariates, found, w.verify().Units), "[0 500 2] [0 0 0] true 901")

	// Every sum of the treatment's is checked.
	row := strings.Fields(raw.HGet(t.Context(), key("1:stages"), "200").Val())
	for i := len(row)/2 - 2; i < len(row)-4; i++ {
		damaged := slices.Clone(row)
		damaged[i] = "12345.5"
		testenv.OK(t, raw.HSet(t.Context(), key("1:stages"), "200", strings.Join(damaged, " ")).Err())
		if len(must(w.st.Verify(t.Context(), flag, 0))(t).Differences) == 0 {
			t.Errorf("damage to number %d of %d goes unseen", i, len(row))
		}
	}

	must(w.st.Stop(t.Context(), flag, experiment.ServeControl))(t)
	must(w.st.Prune(t.Context(), flag, 0))(t)
	equal(t, "buckets after a prune", len(raw.Keys(t.Context(), "*:[ui]:*").Val()), 0)
	if _, err := w.st.Import(t.Context(), w.run, []store.Row{w.row("u", "1", 1)}); err == nil || !strings.Contains(err.Error(), "pruned") {
		t.Errorf("an import after a prune: %v", err)
	}
}

// A backup under traffic may have more units with only a history than its count of them.
func TestABackupRestoresThoughMoreUnitsEnrolledThanWereCountedAsWaiting(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, withHistory())
	w.importHistory(0, 30)
	testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), key("1:run"), "unenrolled", 25).Err())
	w.fill(0, 30)
	var backup bytes.Buffer
	testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
	must(open(t, testenv.Redis(t)).Restore(t.Context(), &backup))(t)
}

func TestWideStagesAreReadInSmallerPages(t *testing.T) {
	s := withHistory()
	for i := len(s.Covariates); i < experiment.MaxColumns; i++ {
		s.Covariates = append(s.Covariates, experiment.Predictor{Attribute: fmt.Sprint("x", i), Max: 1})
	}
	w := create(t, testenv.Redis(t), s)
	for from := 0; from < 1500; from += 500 {
		w.fill(from, from+500)
		w.importHistory(from/2, from)
		equal(t, "units", w.sums(3).N, int64(from+500))
		w.verify()
	}
}

// BenchmarkTheWidestBatches gives the median time of a full batch, with all the metrics and columns that a spec may have.
func BenchmarkTheWidestBatches(b *testing.B) {
	for _, columns := range []int{1, 2, 4, experiment.MaxColumns} {
		s := spec()
		for i := len(s.Metrics); i < experiment.MetricLimit; i++ {
			s.Metrics = append(s.Metrics, experiment.Metric{Name: fmt.Sprint("m", i), Event: "purchase", Kind: experiment.Sum, Max: 9999})
		}
		for i := range columns {
			s.Covariates = append(s.Covariates, experiment.Predictor{Attribute: fmt.Sprint("x", i), Max: 1})
		}
		w, size, rng := create(b, testenv.RealRedis(b).URL, s), ops.PerList(s), rand.New(rand.NewPCG(1, 0))
		const units = 30_000
		median := func(batches int, add func(ops.List, int) ops.List) time.Duration {
			var took []time.Duration
			for i := range batches {
				var list ops.List
				for j := range size {
					list = add(list, i*size+j)
				}
				began := time.Now()
				w.send(w.batch(list))
				took = append(took, time.Since(began))
			}
			return slices.Sorted(slices.Values(took))[batches/2]
		}
		enrolments := median(units/size, func(l ops.List, i int) ops.List {
			x := make([]float64, columns)
			for j := range x {
				x[j] = rng.Float64()
			}
			return l.Enrol(ops.Enrolment{Unit: w.unit(fmt.Sprint(i)), Covariates: x}, time.Now())
		})
		events := median(51, func(l ops.List, _ int) ops.List {
			return l.Track(ops.Event{Key: w.unit(fmt.Sprint(rng.IntN(units - size))).Key, Metrics: 1<<experiment.MetricLimit - 1, Value: rng.Float64()}, time.Now())
		})
		b.Logf("%d columns, batches of %d: enrolments take %v, and events %v", columns, size, enrolments, events)
	}
}
