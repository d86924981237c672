package store_test

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// several returns a spec with so many treatments, named from a on, and with every kind of metric.
func several(treatments int) experiment.Spec {
	s := spec()
	s.Control, s.Treatment, s.Treatments = experiment.Int(0), experiment.Value{}, map[string]experiment.Value{}
	for i := range treatments {
		s.Treatments[string(rune('a'+i))] = experiment.Int(int64(1 + i))
	}
	s.Metrics[1] = experiment.Metric{Name: "p50", Event: "purchase", Kind: experiment.Percentile, Percentile: 50, Goal: experiment.Decrease}
	s.Metrics = append(s.Metrics, experiment.Metric{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "conversion"})
	s.Covariate, s.Segments = &experiment.Covariate{Attribute: "x", Max: 3}, &experiment.Segments{Attribute: "os", Values: []string{"ios"}}
	return s
}

func (w *writer) drop(treatment string) {
	w.t.Helper()
	var err error
	w.run, err = w.st.Drop(w.t.Context(), flag, treatment)
	testenv.OK(w.t, err)
}

// picking returns the id of a unit that is treated at an allocation of a half, and whose first pick is this arm.
func (w *writer) picking(arm experiment.Arm, prefix string) string {
	for i := 0; ; i++ {
		if id := fmt.Sprint(prefix, i); w.unit(id).ArmAmong(0.5, w.run.Spec.TreatmentCount(), 0) == arm {
			return id
		}
	}
}

func TestSeveralTreatmentsCountExactlyThroughDropsAndARestore(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, several(experiment.MaxTreatments))
		closed := []experiment.ArmSet{0, 0b100, 0b1000_0100}
		w.fill(0, 300)
		w.drop("b")
		w.next = 0.7
		w.fill(300, 600)
		w.drop("g")
		w.fill(600, 900)

		var units, bought, capped [8]int64
		for i := range 900 {
			id := fmt.Sprint("u", i)
			r, _, err := w.st.Find(t.Context(), w.run, id)
			testenv.OK(t, err)
			if want := w.unit(id).ArmAmong(r.Allocation, 7, closed[i/300]); r.Arm != want || r.Closed != closed[i/300] || w.enrol(id).Arm != want {
				t.Fatalf("%s has the record %+v, want arm %d", id, r, want)
			}
			if units[r.Arm]++; i%3 == 0 {
				bought[r.Arm]++
			} else if i%50 == 1 {
				w.track(id, 900)
				bought[r.Arm], capped[r.Arm] = bought[r.Arm]+1, capped[r.Arm]+1
			}
		}
		tally := w.tally()
		for arm := range 8 {
			var n, nonZero int64
			for _, stage := range tally.Stages {
				n, nonZero = n+stage.ByArm[arm].Metrics[0].N, nonZero+stage.ByArm[arm].Metrics[0].NonZero
			}
			events := tally.Outcomes.ByTreatment[max(arm-1, 0)][2].Arms[min(arm, 1)]
			equal(t, fmt.Sprint("arm ", arm), [4]int64{n, nonZero, events.Counted, events.Capped.Units}, [4]int64{units[arm], bought[arm], bought[arm], capped[arm]})
		}
		equal(t, "all units", w.sums(0).N, 900)
		equal(t, "all events", tally.Outcomes.Metrics[0].Arms[0].Counted+tally.Outcomes.Metrics[0].Arms[1].Counted, tally.Counters.Events)
		equal(t, "units verified", w.verify().Units, 900)

		before := w.tally()
		var backup bytes.Buffer
		testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		_, err := w.st.Restore(t.Context(), &backup)
		testenv.OK(t, err)
		if after := w.tally(); !reflect.DeepEqual(after.Stages, before.Stages) || !reflect.DeepEqual(after.Histograms, before.Histograms) ||
			!reflect.DeepEqual(after.Outcomes, before.Outcomes) || !reflect.DeepEqual(after.Run.Drops, before.Run.Drops) {
			t.Error("the restored run differs")
		}
		w.fill(900, 930)
		_, err = w.st.Forget(t.Context(), flag, "u3")
		testenv.OK(t, err)
		equal(t, "units verified after the restore", w.verify().Units, 929)
		equal(t, "what the latest stage has closed", must(w.st.Head(t.Context(), flag, 0))(t).Segments[0].Closed, closed[2])
	})
}

func TestAUnitServedFromAKnownStageKeepsThatArmAfterADrop(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, several(3))
		w.fill(0, 20)
		known := must(w.st.Head(t.Context(), flag, 0))(t).Segments[0].Stage
		w.drop("b")
		served := func(id string, stage int, closed experiment.ArmSet) experiment.Arm {
			list := ops.List{}.Enrol(ops.Enrolment{Unit: w.unit(id), KnownStage: stage}, time.Now())
			list.At(0).MarkServed()
			b := w.batch(list)
			b.Known, b.KnownClosed = map[int]float64{stage: 0.5}, map[int]experiment.ArmSet{stage: closed}
			return w.send(b).Places[0].Arm
		}
		equal(t, "from a stage before the drop", served(w.picking(2, "x"), known, 0), 2)
		equal(t, "from such a stage that Redis has lost", served(w.picking(2, "y"), 5000, 0), 2)
		id := w.picking(3, "z")
		equal(t, "from a lost stage whose number is reused", served(id, known, 0b1000), w.unit(id).Key.Pick(3, 0b1000))
		id = w.picking(2, "new")
		equal(t, "a new unit", w.enrol(id).Arm, w.unit(id).Key.Pick(3, 0b100))
		w.verify()
	})
}

func TestALocalDropClosesItsTreatmentOnlyOnceLeasesHaveEnded(t *testing.T) {
	server := testenv.RealRedis(t)
	url, shift := server.WithClock()
	s := several(3)
	s.Assignment = experiment.Local
	w, units := create(t, url, s), 0
	closed := func() experiment.ArmSet {
		units++
		return w.answered(time.Now(), ops.Enrolment{Unit: w.unit(fmt.Sprint(units))}).Segments[0].Closed
	}
	// Redis's clock stands a minute back, as far as leases can tell, however slow the test is.
	shift(time.Minute)
	w.drop("a")
	shift(0)
	equal(t, "at once", closed(), 0)
	shift(2 * time.Minute)
	equal(t, "after the leases", closed(), 0b10)

	// Whoever made the next drop died before it could record that hosts were told.
	w.drop("c")
	testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), key("1:run"), "told_at", 0).Err())
	shift(time.Hour)
	equal(t, "while hosts may not know", closed(), 0b10)
	w.publish()
	shift(2 * time.Hour)
	equal(t, "once a report has told them", closed(), 0b1010)
}

func TestAnEventLeftOutTiltsEachComparisonThatItIsIn(t *testing.T) {
	w := create(t, testenv.Redis(t), several(3))
	w.fill(0, 4)
	w.drop("a")
	for _, id := range []string{w.picking(0, "c"), w.picking(3, "t")} {
		w.enrol(id)
		w.send(w.batch(ops.List{}.Track(ops.Refused(w.unit(id).Key, 1), time.Now())))
	}
	var tilts [3]int64
	for i, metrics := range w.tally().Outcomes.ByTreatment {
		for _, tilt := range metrics[0].Tilt {
			tilts[i] += tilt
		}
	}
	equal(t, "the tilts", tilts, [3]int64{0, -2000, 4000 - 2000})
}

func TestAPercentileWeighsAnEventByTheChanceOfItsOwnTreatment(t *testing.T) {
	w := create(t, testenv.Redis(t), several(4))
	w.fill(1, 3)
	w.drop("a")
	id := w.picking(4, "t")
	w.enrol(id)
	w.track(id, 7)
	h := w.tally().Histograms
	if len(h) != 1 || h[0].Arm != 4 || math.Round(h[0].Bands[0].Groups[w.unit(id).Key[11]%64]) != 6000 {
		t.Errorf("the histograms are %+v", h)
	}
}

func TestDropsAndStopsNameWhatIsWrong(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, several(3))
	refuses := func(want string) func(experiment.Run, error) {
		return func(_ experiment.Run, err error) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
	refuses(`has no treatment "control"; its treatments are a, b, c`)(w.st.Drop(t.Context(), flag, "control"))
	refuses(`cannot serve "treatment"; use control, a, b, c or flag`)(w.st.Stop(t.Context(), flag, experiment.ServeTreatment))
	for _, treatment := range []string{"a", "a", "c"} {
		w.drop(treatment)
	}
	equal(t, "drops", len(w.run.Drops), 2)
	refuses(`cannot drop "b", the last live treatment`)(w.st.Drop(t.Context(), flag, "b"))

	// A failover loses both drops, and a host puts them back.
	raw := testenv.RedisClient(t, url)
	testenv.OK(t, raw.HDel(t.Context(), key("1:run"), "drops", "dropped", "closed").Err())
	testenv.OK(t, w.st.Retake(t.Context(), w.run))
	if got := w.tally().Run.Drops; !reflect.DeepEqual(got, w.run.Drops) {
		t.Errorf("the drops are %+v, want %+v", got, w.run.Drops)
	}

	stopped := must(w.st.Stop(t.Context(), flag, "b"))(t)
	arm, _ := stopped.Served()
	equal(t, "the arm served", arm, 2)
	refuses("run 1 is stopped")(w.st.Drop(t.Context(), flag, "b"))
	testenv.OK(t, raw.HSet(t.Context(), key("1:run"), "dropped", 14).Err())
	refuses("list of dropped treatments")(w.st.Pause(t.Context(), flag))

	single := open(t, testenv.Redis(t))
	must(single.Create(t.Context(), spec()))(t)
	refuses("which has only one")(single.Drop(t.Context(), flag, "treatment"))
}
