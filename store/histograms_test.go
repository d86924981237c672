package store_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// withPercentile has one between a binary metric and a sum, so that a record has totals on both sides of it.
func withPercentile(maxEvents int64) experiment.Spec {
	s := spec()
	s.Metrics[1] = experiment.Metric{Name: "p95", Event: "purchase", Kind: experiment.Percentile, Percentile: 95, MaxEvents: maxEvents}
	s.Segments = &experiment.Segments{Attribute: "os", Values: []string{"ios"}}
	return s
}

func (w *writer) trackAll(id string, values ...float64) {
	w.t.Helper()
	for batch := range slices.Chunk(values, 500) {
		var list ops.List
		for _, v := range batch {
			list = list.Track(ops.Event{Key: w.unit(id).Key, Metrics: allMetrics, Value: v}, time.Now())
		}
		w.send(w.batch(list))
	}
}

func (w *writer) values(id string) []float64 {
	w.t.Helper()
	r, _, err := w.st.Find(w.t.Context(), w.run, id)
	testenv.OK(w.t, err)
	return r.Values(1)
}

// weights returns the histograms' weight at each value that has any, by segment.
func (w *writer) weights() map[int]map[float64]float64 {
	w.t.Helper()
	all := map[int]map[float64]float64{0: {}, 1: {}}
	for _, h := range w.tally().Histograms {
		for _, band := range h.Bands {
			for i, weight := range band.Weights {
				if weight > 0 {
					all[h.Segment][band.Values[i]] += weight
				}
			}
		}
	}
	return all
}

func TestAPercentileRoundsClampsAndCountsWhatItLeavesOut(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withPercentile(11))
		place := w.enrol("u")
		w.trackAll("u", 1234, 0.012345, 999.6, 0, -5, 1e-12, 1e-9, 1e15, 1e300, 59, 59, 7, 8)
		equal(t, "values", fmt.Sprint(w.values("u")), "[1230 0.0123 1000 0 0 0 1e-09 1e+15 1e+15 59 59]")
		equal(t, "weights", fmt.Sprint(w.weights()), "map[0:map[0:6000 1e-09:2000 0.0123:2000 59:4000 1000:2000 1230:2000 1e+15:4000] 1:map[]]")
		equal(t, "events", w.tally().Outcomes.Metrics[1].Arms[place.Arm],
			experiment.ArmEvents{Counted: 13, BeyondMax: 2, TooLow: 2, TooHigh: 1, Capped: experiment.Clamped{Units: 1}})
		equal(t, "the other metrics", fmt.Sprint(w.sums(0).Sum, w.sums(2).Sum), "1 500")
		w.verify()
	})
}

// Verify shows that both put each code in the same band and cell.
func TestLuaAndGoAgreeOnEveryCode(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withPercentile(1000))
		for i := range 3 {
			var values, want []float64
			for j := range 900 {
				// Each unit has all the digits, and together they have every decade.
				code := terms.Code((1+(i*900+j)%24)*terms.CodesADecade + j)
				values, want = append(values, code.Value()*(1+float64(i-1)*0.0004)), append(want, code.Value())
				if values[j] >= terms.LeastValue && terms.CodeOf(values[j]) != code {
					t.Fatalf("%v has the code %d in Go, and not %d", values[j], terms.CodeOf(values[j]), code)
				}
			}
			w.enrol(fmt.Sprint(i))
			w.trackAll(fmt.Sprint(i), values[1:]...)
			equal(t, "the values are as Go has them", slices.Equal(w.values(fmt.Sprint(i)), want[1:]), true)
		}
		w.verify()
	})
}

func TestAnEventWeighsOneOverTheChanceOfItsUnitsArm(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withPercentile(0))
		want, allocations := map[float64]float64{}, map[float64]bool{}
		for i := range 40 {
			w.next = []float64{0.5, 0.8, 1e-6}[i*3/40]
			place := w.enrol(fmt.Sprint(i))
			chance := place.Allocation
			if place.Arm == experiment.Control {
				chance = 1 - chance
			}
			want[float64(i)], allocations[place.Allocation] = math.Round(1000/chance), true
		}
		for i := range 40 {
			w.track(fmt.Sprint(i), float64(i))
		}
		equal(t, "allocations", len(allocations), 3)
		equal(t, "weights", fmt.Sprint(w.weights()[0]), fmt.Sprint(want))
		w.verify()
	})
}

func TestAUnitThatMovesOrIsForgottenTakesItsValuesAlong(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := withPercentile(0)
		s.Assignment = experiment.Local
		w := create(t, url, s)
		w.backdate(url)
		at, u := time.Now().Add(-400*time.Millisecond), w.unit("u")
		w.trackAt("u", 59, at.Add(200*time.Millisecond)) // this is held for the enrolment
		w.answered(at.Add(100*time.Millisecond), ops.Enrolment{Unit: u, Segment: 1, KnownStage: 1}, ops.Enrolment{Unit: w.unit("v"), Segment: 1, KnownStage: 1})
		w.track("u", 600)
		w.track("v", 600)
		equal(t, "weights", fmt.Sprint(w.weights()), "map[0:map[] 1:map[59:2000 600:4000]]")
		w.other("first").answered(at, ops.Enrolment{Unit: u})
		equal(t, "weights after the move", fmt.Sprint(w.weights()), "map[0:map[59:2000 600:2000] 1:map[600:2000]]")
		w.verify()
		must(w.st.Forget(t.Context(), flag, "u"))(t)
		equal(t, "weights without the unit", fmt.Sprint(w.weights()), "map[0:map[] 1:map[600:2000]]")
		equal(t, "events", w.sums(1).Sum, 1)
		w.verify()
	})
}

func TestHistogramsAreBackedUpKeptByAPruneAndDeleted(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withPercentile(0))
		w.fill(0, 600)
		before := w.tally().Histograms
		equal(t, "histograms", len(before), 4)
		restores := func(when string) {
			backup := w.backup()
			testenv.OK(t, w.st.Delete(t.Context(), flag))
			equal(t, "keys", keysIn(t, url), "[clipsmt:revision "+historyKey+"]")
			testenv.OK(t, w.restore(backup))
			equal(t, "histograms are as before, "+when, reflect.DeepEqual(w.tally().Histograms, before), true)
		}
		restores("while it runs")
		w.verify()
		must(w.st.Stop(t.Context(), flag, experiment.ServeFlag))(t)
		must(w.st.Prune(t.Context(), flag, 1))(t)
		restores("once it is pruned")
	})
}

func TestABusyUnitKeepsItsValuesInOrderThroughASplitAMoveAndARestore(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := withPercentile(0)
		s.Assignment = experiment.Local
		w, raw := create(t, url, s), testenv.RedisClient(t, url)
		w.backdate(url)
		at, u := time.Now().Add(-400*time.Millisecond), w.unit("busy")
		var want []float64
		trackAndCheck := func(when string) {
			for range 70 {
				want = append(want, float64(len(want)))
			}
			w.trackAll("busy", want[len(want)-70:]...)
			equal(t, "values "+when, fmt.Sprint(w.values("busy")), fmt.Sprint(want))
			w.verify()
		}
		w.answered(at.Add(100*time.Millisecond), ops.Enrolment{Unit: u, Segment: 1, KnownStage: 1})
		trackAndCheck("at first")
		w.other("first").answered(at, ops.Enrolment{Unit: u})
		equal(t, "values left in the other segment", len(w.weights()[1]), 0)
		w.fill(0, 200)
		trackAndCheck("after a move and some splits")
		backup := w.backup()
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		testenv.OK(t, w.restore(backup))
		trackAndCheck("after a restore")

		must(w.st.Forget(t.Context(), flag, "busy"))(t)
		var fields int64
		for _, bucket := range raw.Keys(t.Context(), "*:u:*").Val() {
			fields += raw.HLen(t.Context(), bucket).Val()
		}
		equal(t, "fields that are left", fields, w.verify().Units)
	})
}

func TestTheLongestRecordsCanBeRestored(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, withPercentile(10_000))
	w.fill(0, 500)
	// Tracking so many events would take minutes, so each record gets them directly.
	raw, events := testenv.RedisClient(t, url), ",10000;"+strings.Repeat("\x01\x30\x00", 10_000)
	for _, bucket := range raw.Keys(t.Context(), "*:u:*").Val() {
		for unit, record := range raw.HGetAll(t.Context(), bucket).Val() {
			testenv.Do(t, raw, "HSET", bucket, unit, record[:8]+","+events)
		}
	}
	backup := w.backup()
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	testenv.OK(t, w.restore(backup))
	equal(t, "values", len(w.values("u7")), 10_000)
}

func TestImportedRowsCountOnceForAPercentile(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, withPercentile(3))
		w.enrol("u")
		w.track("u", 1)
		var rows []store.Row
		for i := range 3 {
			rows = append(rows, store.Row{Key: w.unit("u").Key, ID: w.unit(fmt.Sprint("row", i)).Key, Metrics: 0b010, Value: float64(20 + i)})
		}
		must(w.st.Import(t.Context(), w.run, rows[:1]))(t)
		must(w.st.Import(t.Context(), w.run, rows))(t)
		equal(t, "values", fmt.Sprint(w.values("u")), "[1 20 21]")
		w.verify()
	})
}

func TestDamageToAHistogramIsFound(t *testing.T) {
	url := testenv.Redis(t)
	w, raw := create(t, url, withPercentile(0)), testenv.RedisClient(t, url)
	arm := w.enrol("u").Arm
	w.track("u", 100)
	field, backup := fmt.Sprintf("1:0:%d:%d", arm, terms.CodeOf(100)), w.backup()
	testenv.Do(t, raw, "HDEL", key("1:histograms"), field)
	equal(t, "differences", fmt.Sprint(must(w.st.Verify(t.Context(), flag, 0))(t).Differences),
		fmt.Sprintf(`[{histogram of segment "ios", %s, p95, from 100 weight 0 2000}]`, arm))

	for field, value := range map[string]string{
		field: "short", "1:0:0:10801": "", "1:0:0:65535": "", "0:0:0:0": "", "1:2:0:0": "", "1:0:2:0": "", "1:0:0": "", "1:0:0:x": "", "1:0:0:0": strings.Repeat("\x00", 6000),
	} {
		testenv.Do(t, raw, "HSET", key("1:histograms"), field, value)
		_, err := w.st.Tally(t.Context(), flag, 0)
		refused(t, err, "band of a histogram is damaged", field)
		testenv.Do(t, raw, "HDEL", key("1:histograms"), field)
	}

	encode := func(s string) string { return `"` + base64.StdEncoding.EncodeToString([]byte(s)) + `"` }
	text := string(must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(backup)))(t)))(t))
	withUnit := func(events string) string {
		return strings.Replace(text, `"key":"u","entries":[`, `"key":"u","entries":[`+encode("twelve bytes")+","+encode("\x00\x00\x00\x00\x00\x00\x00\x00,,1;"+events)+",", 1)
	}
	w.st = open(t, testenv.Redis(t))
	for damaged, want := range map[string]string{
		strings.Replace(text, encode(field), encode("0:0:0:0"), 1): "band of a histogram",
		withUnit("\x01\x00"):     "unit record",
		withUnit("\x01\xff\xff"): "unit record",
		withUnit("\xff\x00\x00"): "unit record",
		withUnit("\x02\x00\x00"): "no percentile",
	} {
		refused(t, w.restore(zipped(t, damaged)), "the backup is damaged in run 1", want)
	}
}
