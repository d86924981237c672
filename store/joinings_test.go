package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/store"
)

var tips = experiment.Metric{Name: "tips", Event: "tip", Kind: experiment.Sum, Max: 9}

const tipsBit = 1 << 3

func aimed() experiment.Spec {
	s := spec()
	s.Aim = experiment.Gain
	return s
}

// gain adds metrics to the run, and returns a writer that knows them.
func (w *writer) gain(metrics ...experiment.Metric) *writer {
	w.t.Helper()
	s := w.run.Spec
	s.Metrics = slices.Concat(s.Metrics, metrics)
	run, err := w.st.Update(w.t.Context(), s)
	testenv.OK(w.t, err)
	return &writer{t: w.t, st: w.st, run: run, name: fmt.Sprint("w", run.Revision), next: w.next}
}

// covered returns a metric's sums over the stages that it covers.
func (w *writer) covered(metric int) (s neyman.Sums) {
	w.t.Helper()
	for _, stage := range experiment.Covered(w.tally().Stages, metric) {
		s.Add(stage.Metrics[metric].Control)
		s.Add(stage.Metrics[metric].Treatment)
	}
	return s
}

func (w *writer) feed(id string, e ops.Event) {
	w.t.Helper()
	e.Key = w.unit(id).Key
	w.send(w.batch(ops.List{}.Track(e, time.Now())))
}

func TestAJoinedMetricCoversOnlyLaterUnits(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		before := create(t, url, aimed())
		before.fill(0, 300)
		w := before.gain(tips, experiment.Metric{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"})
		equal(t, "tips at first", w.covered(3), neyman.Sums{})
		w.fill(300, 330)
		for _, id := range []string{"u0", "u299", "u300", "u329"} {
			w.feed(id, ops.Event{Metrics: allMetrics | tipsBit, Value: 2})
		}
		equal(t, "tips", w.covered(3), neyman.Sums{N: 30, Sum: 4, SumSquares: 8, NonZero: 2})
		equal(t, "tips in all stages", w.sums(3).Sum, 4)
		equal(t, "orders", w.covered(1).Sum, 114)
		equal(t, "units of the ratio", w.covered(4).N, 30)
		equal(t, "events counted for tips", w.tally().Outcomes.Metrics[3].Arms[0].Counted+w.tally().Outcomes.Metrics[3].Arms[1].Counted, 2)
		w.verify()

		w = w.gain(experiment.Metric{Name: "slow", Event: "tip", Kind: experiment.Percentile, Percentile: 95})
		w.fill(330, 340)
		for _, id := range []string{"u1", "u301", "u331"} {
			w.feed(id, ops.Event{Metrics: tipsBit | 1<<5, Value: 1})
		}
		equal(t, "tips after a second addition", w.covered(3), neyman.Sums{N: 40, Sum: 6, SumSquares: 10, NonZero: 4})
		equal(t, "the percentile's events", w.covered(5), neyman.Sums{N: 10, Sum: 1, SumSquares: 1, NonZero: 1})
		for _, id := range []string{"u0", "u300", "u331"} {
			must(w.st.Forget(t.Context(), flag, id))(t)
		}
		w.verify()

		var backup bytes.Buffer
		testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
		want := w.tally()
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		must(w.st.Restore(t.Context(), bytes.NewReader(backup.Bytes())))(t)
		equal(t, "restored", fmt.Sprint(w.tally().Run.Joinings, w.covered(3)), fmt.Sprint(want.Run.Joinings, neyman.Sums{N: 38, Sum: 3, SumSquares: 5, NonZero: 2}))
		w.verify()
	})
}

func TestACallerThatLacksAJoinedMetricIsRefused(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		stale := create(t, url, aimed())
		stale.fill(0, 300)
		w, ctx := stale.gain(tips), t.Context()
		// The stage of this unit still has a short row, which the stale table would fit.
		key := w.unit("u3").Key
		b, version := stale.batch(ops.List{}.Track(ops.Event{Key: key, Metrics: allMetrics, Value: 1}, time.Now())), w.tally().Version
		errs := map[string]error{}
		_, errs["write"] = w.st.Write(ctx, stale.run, b)
		_, errs["lookup"] = w.st.Lookup(ctx, stale.run, key)
		_, errs["prospects"] = w.st.Prospects(ctx, stale.run, []store.Row{{Key: key, Metrics: 1}})
		_, errs["import"] = w.st.Import(ctx, stale.run, []store.Row{{Key: key, Metrics: 1}})
		for _, err := range w.st.Records(ctx, stale.run) {
			errs["records"] = err
		}
		for call, err := range errs {
			if !errors.Is(err, store.ErrOutdated) {
				t.Errorf("%s: got %v", call, err)
			}
		}
		equal(t, "version after the refusals", w.tally().Version, version)

		// The batch was not recorded, so it counts once its writer has caught up.
		must(w.st.Write(ctx, w.run, b))(t)
		equal(t, "orders", w.sums(1).Sum, 101)
		w.verify()
	})
}

func TestUnitsOfAHostThatWasCutOffStayOutOfAJoinedMetric(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := aimed()
		s.Assignment = experiment.Local
		w := create(t, url, s).gain(tips)
		enrol := func(id string, prompt bool) int {
			time.Sleep(2 * time.Millisecond) // so that the enrolment is after the addition
			b := w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id)}, time.Now()))
			b.Prompt = prompt
			return w.run.Lacking(w.send(b).Places[0].Stage)
		}
		equal(t, "metrics that a prompt unit lacks", enrol("prompt", true), 0)
		equal(t, "metrics that a delayed unit lacks", enrol("delayed", false), 1)
		w.verify()
	})
}

func TestARunThatHasGainedAMetricKeepsFormat3(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w, longer := create(t, url, spec()), spec()
		longer.Metrics = append(longer.Metrics, tips)
		_, err := w.st.Update(t.Context(), longer)
		refused(t, err, "restart", "informational: true")

		shown := tips
		shown.Informational = true
		w = w.gain(shown)
		run := must(w.st.Update(t.Context(), longer))(t)
		equal(t, "formats of the spec and the run", [2]int{run.Spec.Format(), run.Format()}, [2]int{1, 3})
		equal(t, "stored format", must(testenv.RedisClient(t, url).HGet(t.Context(), key("meta"), "format").Result())(t), "3")
		equal(t, "format after a restart", must(w.st.Restart(t.Context(), longer))(t).Format(), 1)
	})
}

func TestADamagedListOfJoinedMetricsIsNamed(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w, raw := create(t, url, aimed()).gain(tips), testenv.RedisClient(t, url)
	for _, field := range []string{"x", "3 15 1 5", "3 14 1 5;", "0 3 1 5;", "4 19 1 5;", "3 15 0 5;", "3 15 1 5;3 15 1 5;"} {
		testenv.Do(t, raw, "HSET", key("1:run"), "joinings", field)
		_, err := w.st.Head(t.Context(), flag, 0)
		refused(t, err, "added metrics", "damaged")
	}
}

func TestOneEventGivesEachOf24MetricsItsOwnValue(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s, e := spec(), ops.Event{Metrics: 1<<experiment.MetricLimit - 1, ID: experiment.Key{1}}
		s.Metrics = nil
		for i := range experiment.MetricLimit {
			s.Metrics = append(s.Metrics, experiment.Metric{Name: fmt.Sprint("m", i), Event: "e", Kind: experiment.Sum, Min: -99, Max: 99, Value: fmt.Sprint("v", i)})
			// These take 17 digits, so the event needs several parts. The first and the last are 0.
			e.Values = append(e.Values, -float64(i%23)/7)
		}
		w := create(t, url, s)
		w.enrol("a")
		w.feed("a", e)
		w.feed("a", e)
		w.feed("a", ops.Event{Metrics: 1 << 23, Value: 5})
		// This one is held until its unit enrols.
		enrolled := time.Now()
		w.feed("b", ops.Event{Metrics: 1<<1 | 1<<20, Values: []float64{0, 1e-7}})
		w.enrolLate("b", 0, enrolled)
		row := store.Row{Key: w.unit("b").Key, Metrics: 1 << 2, LaterMetrics: 1 << 15, Values: &[experiment.MetricLimit]float64{2: 3, 23: 4}}
		must(w.st.Import(t.Context(), w.run, []store.Row{row}))(t)

		wants := map[string][]float64{"a": append(slices.Clone(e.Values[:23]), 5), "b": {2: 3, 20: 1e-7, 23: 4}}
		for id, want := range wants {
			record, _, err := w.st.Find(t.Context(), w.run, id)
			if testenv.OK(t, err); !slices.Equal(record.Totals, want) {
				t.Errorf("%s has %v, want %v", id, record.Totals, want)
			}
		}
		counters := w.tally().Counters
		equal(t, "events and duplicates", [2]int64{counters.Events, counters.Duplicate}, [2]int64{4, 1})
		w.verify()
	})
}

func TestRecordsKeepTheirGroups(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Covariate, s.Breakdowns = &experiment.Covariate{Attribute: "x", Max: 9}, []experiment.Breakdown{{Attribute: "country", Values: []string{"FR", "US"}}}
		s.Metrics = append(s.Metrics, experiment.Metric{Name: "slow", Event: "purchase", Kind: experiment.Percentile, Percentile: 50})
		w := create(t, url, s)
		enrol := func(id string, x float64, groups ...experiment.Group) {
			w.send(w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id), Covariates: []float64{x}, Groups: groups}, time.Now())))
		}
		enrol("us", 0, 1)
		enrol("other", 2.5, experiment.MaxBreakdownValues+1)

		// A file may list the new attribute and value first.
		s.Breakdowns = []experiment.Breakdown{{Attribute: "plan", Values: []string{"pro"}}, {Attribute: "country", Values: []string{"DE", "US", "FR"}}}
		w.run = must(w.st.Update(t.Context(), s))(t)
		equal(t, "breakdowns", fmt.Sprint(w.run.Spec.Breakdowns), "[{country [FR US DE]} {plan [pro]}]")
		equal(t, "revision after the same file again", must(w.st.Update(t.Context(), s))(t).Revision, w.run.Revision)
		enrol("de", 1, 2, 0)
		enrol("none", 0, experiment.Absent, experiment.Absent)

		wants := map[string]string{"us": "US (not recorded) 0", "other": "other (not recorded) 2.5", "de": "DE pro 1", "none": "(none) (none) 0"}
		for id, want := range wants {
			for range 40 {
				w.feed(id, ops.Event{Metrics: 0b1111, Value: 2.2})
			}
			r, _, err := w.st.Find(t.Context(), w.run, id)
			testenv.OK(t, err)
			equal(t, id, fmt.Sprint(w.run.Spec.Breakdowns[0].Name(r.Group(0)), " ", w.run.Spec.Breakdowns[1].Name(r.Group(1)), " ", r.Covariate), want)
			equal(t, id+"'s values", len(r.Values(3)), 40)
		}
		w.verify()

		s.Breakdowns[1].Values = []string{"DE", "US"}
		_, err := w.st.Update(t.Context(), s)
		refused(t, err, "changing breakdowns", "must keep")
	})
}
