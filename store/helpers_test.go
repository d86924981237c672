package store_test

import (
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

const flag = `shop: "new" checkout`

func spec() experiment.Spec {
	return experiment.Spec{
		Flag: flag, Control: experiment.Bool(false), Treatment: experiment.Bool(true),
		Metrics: []experiment.Metric{
			{Name: "conversion", Event: "purchase", Kind: experiment.Binary},
			{Name: "orders", Event: "purchase", Kind: experiment.Count, Max: 3},
			{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Min: -100, Max: 500},
		},
	}
}

const allMetrics = 0b111

// A writer plays a plugin's part.
type writer struct {
	t        testing.TB
	st       *store.Store
	run      experiment.Run
	name     string
	sequence uint64
	next     float64
}

func open(t testing.TB, url string) *store.Store {
	t.Helper()
	st, err := store.Open(url)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = st.Close() })
	return st
}

func create(t testing.TB, url string, s experiment.Spec) *writer {
	t.Helper()
	st := open(t, url)
	run, err := st.Create(t.Context(), s)
	testenv.OK(t, err)
	return &writer{t: t, st: st, run: run, name: "w", next: 0.5}
}

func (w *writer) unit(id string) experiment.Unit { return experiment.Identify(w.run.Salt, id) }

func (w *writer) batch(list ops.List) store.Batch {
	w.sequence++
	return store.Batch{
		Writer: w.name, Sequence: w.sequence, Ops: list, Deadline: time.Now().Add(time.Hour),
		Allocations: slices.Repeat([]float64{w.next}, len(w.run.Spec.SegmentNames())),
	}
}

func (w *writer) send(b store.Batch) store.Receipt {
	w.t.Helper()
	r, err := w.st.Write(w.t.Context(), w.run, b)
	testenv.OK(w.t, err)
	return r
}

func (w *writer) enrol(id string) store.Place {
	w.t.Helper()
	return w.send(w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id)}, time.Now()))).Places[0]
}

// enrolLate is an enrolment that its host answered from a known stage, at some time.
func (w *writer) enrolLate(id string, stage int, at time.Time) store.Place {
	w.t.Helper()
	list := ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id), KnownStage: stage}, at)
	list.At(0).MarkServed()
	return w.send(w.batch(list)).Places[0]
}

func (w *writer) trackAt(id string, value float64, at time.Time) {
	w.t.Helper()
	w.send(w.batch(ops.List{}.Track(ops.Event{Key: w.unit(id).Key, Metrics: allMetrics, Value: value}, at)))
}

func (w *writer) track(id string, value float64) {
	w.t.Helper()
	w.trackAt(id, value, time.Now())
}

// fill enrols the units from u<from> up to u<to>; every third purchases for its number over 7.
func (w *writer) fill(from, to int) {
	w.t.Helper()
	for from < to {
		var list ops.List
		for end := min(from+300, to); from < end; from++ {
			u := w.unit(fmt.Sprint("u", from))
			e := ops.Enrolment{Unit: u, Segment: from % len(w.run.Spec.SegmentNames())}
			if w.run.Spec.Covariate != nil {
				e.Covariates = []float64{float64(from%10) / 4}
			}
			list = list.Enrol(e, time.Now())
			if from%3 == 0 {
				list = list.Track(ops.Event{Key: u.Key, Metrics: allMetrics, Value: float64(from) / 7}, time.Now())
			}
		}
		w.send(w.batch(list))
	}
}

func (w *writer) tally() experiment.Tally {
	w.t.Helper()
	tally, err := w.st.Tally(w.t.Context(), w.run.Spec.Flag, w.run.Number)
	testenv.OK(w.t, err)
	return tally
}

// sums returns a metric's sums over both arms and all stages.
func (w *writer) sums(metric int) (s neyman.Sums) {
	w.t.Helper()
	for _, stage := range w.tally().Stages {
		s.Add(stage.Metrics[metric].Control)
		s.Add(stage.Metrics[metric].Treatment)
	}
	return s
}

func (w *writer) verify() store.Verification {
	w.t.Helper()
	v, err := w.st.Verify(w.t.Context(), w.run.Spec.Flag, w.run.Number)
	testenv.OK(w.t, err)
	if len(v.Differences) > 0 {
		w.t.Fatalf("sums differ from the records: %+v", v.Differences)
	}
	return v
}

// backdate makes the run seem to have started long ago, so that writes can be old.
func (w *writer) backdate(url string) {
	w.t.Helper()
	started := time.Now().Add(-1000 * time.Hour).UnixMilli()
	testenv.OK(w.t, testenv.RedisClient(w.t, url).HSet(w.t.Context(), key("1:run"), "started_at", started).Err())
	w.run = w.tally().Run
}

func key(name string) string { return "clipsmt:{" + flag + "}:" + name }

// historyKey is all that a deleted experiment leaves.
const historyKey = "clipsmt:runs:{" + flag + "}"

func keysIn(t *testing.T, url string) string {
	t.Helper()
	return fmt.Sprint(slices.Sorted(slices.Values(must(testenv.RedisClient(t, url).Keys(t.Context(), "*").Result())(t))))
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}
