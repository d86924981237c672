package store_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// A shopper is what a test knows of a unit under spec().
type shopper struct {
	arm    experiment.Arm
	orders int
	spent  float64
}

// clampedAmong returns each arm's capped orders, capped revenue and floored revenue.
func clampedAmong(shoppers map[string]*shopper) (arms [2][3]experiment.Clamped) {
	for _, s := range shoppers {
		for i, beyond := range []float64{0, s.spent - 500, -100 - s.spent} {
			if c := &arms[s.arm][i]; beyond > 0 || i == 0 && s.orders >= 3 {
				*c = experiment.Clamped{Units: c.Units + 1, Cut: c.Cut + beyond, CutSquares: c.CutSquares + beyond*beyond}
			}
		}
	}
	return arms
}

func (w *writer) clamped() (arms [2][3]experiment.Clamped) {
	metrics := w.tally().Outcomes.Metrics
	for a := range arms {
		arms[a] = [3]experiment.Clamped{metrics[1].Arms[a].Capped, metrics[2].Arms[a].Capped, metrics[2].Arms[a].Floored}
	}
	return arms
}

func TestClampedUnitsFollowEventsForgetAndRestore(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w, rng, shoppers := create(t, url, spec()), rand.New(rand.NewPCG(1, 1)), map[string]*shopper{}
		const units = 40
		for i := range units {
			shoppers[fmt.Sprint(i)] = &shopper{arm: w.enrol(fmt.Sprint(i)).Arm}
		}
		// Totals cross both bounds in both directions, and some land exactly on one.
		shop := func() {
			var list ops.List
			for range units {
				id, value := fmt.Sprint(rng.IntN(units)), float64(50*(rng.IntN(25)-10))
				list = list.Track(ops.Event{Key: w.unit(id).Key, Metrics: allMetrics, Value: value}, time.Now())
				if s := shoppers[id]; s != nil {
					s.orders, s.spent = s.orders+1, s.spent+value
				}
			}
			b := w.batch(list)
			w.send(b)
			w.send(b)
		}
		for range 4 {
			shop()
			equal(t, "clamped", w.clamped(), clampedAmong(shoppers))
		}
		for i := range units / 4 {
			must(w.st.Forget(t.Context(), flag, fmt.Sprint(i)))(t)
			delete(shoppers, fmt.Sprint(i))
		}
		equal(t, "clamped after forget", w.clamped(), clampedAmong(shoppers))

		before := w.tally().Outcomes
		var backup bytes.Buffer
		testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		must(w.st.Restore(t.Context(), &backup))(t)
		equal(t, "outcomes are as before", reflect.DeepEqual(w.tally().Outcomes, before), true)
		shop()
		equal(t, "clamped after restore", w.clamped(), clampedAmong(shoppers))
		equal(t, "partial", report.Build(w.tally()).Health.ByMetricPartial, false)
	})
}

func TestABackupUnderTrafficCountsTheClampedUnitsThatItSaved(t *testing.T) {
	w := create(t, testenv.Redis(t), spec())
	w.fill(0, 3000)
	// Each purchase is beyond a bound, so the records show who is clamped.
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for i := range 3000 {
			select {
			case <-done:
				return
			default:
				w.track(fmt.Sprint("u", i), float64(2000*(i%2)-1000))
			}
		}
	}()
	var backup bytes.Buffer
	err := w.st.Backup(t.Context(), flag, &backup)
	close(done)
	<-stopped
	testenv.OK(t, err)
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	must(w.st.Restore(t.Context(), &backup))(t)

	var want, got [2][2]int64
	for r, err := range w.st.Records(t.Context(), w.run) {
		testenv.OK(t, err)
		switch r.Outcomes[2] {
		case 500:
			want[r.Arm][0]++
		case -100:
			want[r.Arm][1]++
		}
	}
	for arm, c := range w.clamped() {
		got[arm] = [2]int64{c[1].Units, c[2].Units}
	}
	equal(t, "capped and floored units", got, want)
}

func TestRoundoffAndAbsurdValuesLeaveTheClampedCountsRight(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		var ids []string
		for i := 0; len(ids) < 3; i++ {
			if id := fmt.Sprint(i); w.enrol(id).Arm == experiment.Control {
				ids = append(ids, id)
			}
		}
		w.track(ids[0], 500+1e-10)
		w.track(ids[1], 512)
		w.track(ids[2], 1e308)
		equal(t, "capped units", w.clamped()[0][1].Units, 2)
		must(w.st.Forget(t.Context(), flag, ids[2]))(t)
		got := w.clamped()[0][1]
		equal(t, "capped units and amount", [2]float64{float64(got.Units), got.Cut}, [2]float64{1, 12})
	})
}

func TestEventsAreCountedByMetric(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Metrics[2].Window = experiment.Duration(time.Hour)
		w := create(t, url, s)
		w.backdate(url)
		enrolled := time.Now().Add(-48 * time.Hour).Truncate(24 * time.Hour)
		early, late := w.enrolLate("early", 0, enrolled).Arm, w.enrolLate("late", 0, enrolled).Arm
		for _, after := range []time.Duration{time.Minute, time.Hour, 90 * time.Minute, 2 * time.Hour, 3 * time.Hour} {
			w.trackAt("early", 5, enrolled.Add(after))
		}
		w.trackAt("late", 0, enrolled.Add(9*time.Hour))
		w.trackAt("late", 5, enrolled.Add(9*time.Hour))

		revenue := experiment.MetricEvents{Late: [12]int64{1, 2, 0, 2}, LostByHour: [24]int64{9: 1}, AfterClose: 2}
		revenue.Arms[early].Counted = 2
		revenue.Arms[late].Lost[w.unit("late").Key[11]%8] = 1
		o := w.tally().Outcomes
		equal(t, "revenue", o.Metrics[2], revenue)
		equal(t, "orders beyond max", o.Metrics[1].Arms[early].BeyondMax, 2)
		equal(t, "itemised", [2]int64{o.Events, o.AfterWindow}, [2]int64{7, 5})
	})
}

func TestCountsOfTheFirstReleasesRunArePartial(t *testing.T) {
	st := open(t, testenv.Redis(t))
	must(st.Restore(t.Context(), fixture(t, "format1", "experiment.backup")))(t)
	equal(t, "partial", report.Build(must(st.Tally(t.Context(), flag, 0))(t)).Health.ByMetricPartial, true)
}
