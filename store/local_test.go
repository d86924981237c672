package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/store"
)

func localSpec() experiment.Spec {
	s := spec()
	s.Assignment = experiment.Local
	return s
}

// answered sends enrolments that were answered at some time, from a stage with an even split.
func (w *writer) answered(at time.Time, all ...ops.Enrolment) store.Receipt {
	w.t.Helper()
	var list ops.List
	known := map[int]float64{}
	for _, e := range all {
		list, known[e.KnownStage] = list.Enrol(e, at), 0.5
	}
	b := w.batch(list)
	b.Known, b.Prompt = known, true
	return w.send(b)
}

func (w *writer) publish() experiment.Tally {
	w.t.Helper()
	testenv.OK(w.t, w.st.Publish(w.t.Context(), w.tally(), []byte("{}")))
	return w.tally()
}

func (w *writer) other(name string) *writer {
	return &writer{t: w.t, st: w.st, run: w.run, name: name, next: w.next}
}

func TestNoStageUsesAWiderRangeUntilHostsAreToldAndTheirLeasesEnd(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s, raw := localSpec(), testenv.RedisClient(t, url)
		s.Design, s.Allocation = neyman.Fixed, 0.5
		w := create(t, url, s)
		w.next = 0.3 // as from a plugin that has not heard of leases
		var units int
		next := func() float64 {
			units++
			return w.answered(time.Now(), ops.Enrolment{Unit: w.unit(fmt.Sprint(units))}).Segments[0].Allocation
		}
		toldAt := func(at int64) { testenv.OK(t, raw.HSet(t.Context(), key("1:run"), "told_at", at).Err()) }
		revision := func() string { return must(w.st.Revision(t.Context()))(t) }
		equal(t, "the first range", w.publish().Range, experiment.Range{Low: 0.5, High: 0.5})

		s.Allocation = 0.8
		w.run = must(w.st.Update(t.Context(), s))(t)
		before := revision()
		tally := w.publish()
		equal(t, "the range", tally.Range, experiment.Range{Low: 0.5, High: 0.8})
		equal(t, "hosts were told", revision() != before && !tally.ToldAt.IsZero(), true)
		equal(t, "the allocation at once", next(), 0.5)

		// Its publisher died before it told anyone.
		toldAt(0)
		before = revision()
		equal(t, "hosts were told again", !w.publish().ToldAt.IsZero() && revision() != before, true)
		equal(t, "the allocation then", next(), 0.5)

		tally = w.tally()
		tally.At = tally.ToldAt.Add(ops.Lease + ops.Gather)
		testenv.OK(t, w.st.Publish(t.Context(), tally, []byte("{}")))
		equal(t, "the allocation as the last lease's units arrive", next(), 0.5)

		toldAt(time.Now().Add(-2 * ops.Lease).UnixMilli())
		before = revision()
		w.publish()
		equal(t, "the allocation after that", next(), 0.8)
		equal(t, "the revision", revision(), before)
		w.verify()
	})
}

func TestTheRangeTakesInAStageThatAHostBringsBack(t *testing.T) {
	w := create(t, testenv.Redis(t), localSpec())
	b := w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit("u"), KnownStage: 7}, time.Now()))
	b.Known = map[int]float64{7: 0.3}
	equal(t, "its allocation", w.send(b).Places[0].Allocation, 0.3)
	equal(t, "the range", w.publish().Range, experiment.Range{Low: 0.3, High: 0.5})
}

func TestTheFirstEvaluationDecidesSegmentAndCovariatesWhicheverArrivesFirst(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := localSpec()
		s.Segments, s.Covariate = &experiment.Segments{Attribute: "os", Values: []string{"ios"}}, &experiment.Covariate{Attribute: "age", Max: 100}
		w := create(t, url, s)
		w.backdate(url)
		at, u := time.Now().Add(-400*time.Millisecond).Truncate(time.Millisecond), w.unit("u")
		w.answered(at.Add(100*time.Millisecond), ops.Enrolment{Unit: u, Segment: 1, KnownStage: 1, Covariates: []float64{9}})
		w.trackAt("u", 600, at.Add(200*time.Millisecond))
		w.other("first").answered(at, ops.Enrolment{Unit: u, Covariates: []float64{4}})
		w.other("last").answered(at.Add(300*time.Millisecond), ops.Enrolment{Unit: u, Segment: 1, KnownStage: 1, Covariates: []float64{7}})
		for r, err := range w.st.Records(t.Context(), w.run) {
			testenv.OK(t, err)
			equal(t, "the record", fmt.Sprint(r.Segment, r.Covariate, r.Outcomes, r.EnrolledAt.Equal(at)), "0 4 [1 1 500] true")
		}
		equal(t, "units", w.verify().Units, 1)
		equal(t, "the run's units", must(w.st.Head(t.Context(), flag, 0))(t).Units, 1)
		equal(t, "revenue", w.sums(2), neyman.Sums{N: 1, Sum: 500, SumSquares: 250_000, NonZero: 1, X: 4, XX: 16, XY: 2000})
	})
}

func TestAKnownStageTakesNeitherABurstNorAUnitAfterItsTime(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := localSpec()
		s.Metrics[0].Window = experiment.Duration(time.Second)
		w := create(t, url, s)
		burst := make([]ops.Enrolment, 400)
		for i := range burst {
			burst[i].Unit = w.unit(fmt.Sprint(i))
		}
		w.answered(w.run.StartedAt, burst...)
		stages := w.tally().Stages
		equal(t, "units in the known stage", stages[0].Metrics[0].Units(), 100)
		for _, stage := range stages[1:] {
			if n := stage.Metrics[0].Units(); n > 8 || stage.Allocation != 0.5 {
				t.Errorf("a later stage has %d units at %v", n, stage.Allocation)
			}
		}
		time.Sleep(2 * s.MaxStageAge())
		latest := len(stages) - 1
		if got := w.answered(time.Now(), ops.Enrolment{Unit: w.unit("late"), KnownStage: latest}).Places[0]; got.Stage <= latest {
			t.Errorf("a unit joined stage %d, whose windows may have closed", got.Stage)
		}
		equal(t, "units", w.verify().Units, 401)
	})
}

func TestOnlyEventsFromAfterALocalAnswerAreClaimed(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, localSpec())
		w.backdate(url)
		at, other := time.Now().Add(-time.Second), w.other("other")
		w.trackAt("u", 1, at) // just before, on the same host
		other.trackAt("u", 2, at.Add(-time.Second))
		other.trackAt("u", 4, at.Add(-5*time.Millisecond)) // within what the clocks can tell
		other.trackAt("u", 8, at.Add(time.Millisecond))
		w.answered(at, ops.Enrolment{Unit: w.unit("u")})
		equal(t, "revenue", w.sums(2).Sum, 12)
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2, UnknownUnit: 2})
	})
}

func TestABackupKeepsAnEventWhoseEnrolmentIsOnItsWay(t *testing.T) {
	w, to := create(t, testenv.RealRedis(t).URL, localSpec()), testenv.RealRedis(t).URL
	at := time.Now()
	w.other("other").track("u", -1.5e-7)
	w.other("another").track("u", 3)
	var backup bytes.Buffer
	testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
	w.st = open(t, to)
	must(w.st.Restore(t.Context(), &backup))(t)
	raw := testenv.RedisClient(t, to)
	for _, held := range raw.Keys(t.Context(), key("1:held:*")).Val() {
		equal(t, held+" expires", raw.TTL(t.Context(), held).Val() > 0, true)
	}
	w.answered(at, ops.Enrolment{Unit: w.unit("u")})
	equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2})
}

func TestAPauseTakesInThoseWhomAHostAnsweredBeforeItCouldKnow(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, localSpec())
	w.backdate(url)
	must(w.st.Pause(t.Context(), flag))(t)
	paused := time.Now().Add(-time.Minute)
	testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), key("1:run"), "changed_at", paused.UnixMilli()).Err())
	for after, want := range map[time.Duration]bool{ops.Lease / 2: true, 2 * ops.Lease: false} {
		equal(t, "enrolled from a backlog after "+after.String(), w.enrolLate(after.String(), 0, paused.Add(after)).Enrolled, want)
	}
	// The pause's announcement was lost, so this host's lease went on.
	equal(t, "enrolled with no fault", w.answered(time.Now(), ops.Enrolment{Unit: w.unit("u")}).Places[0].Enrolled, true)
}

func TestAClockThatStepsBackMovesNoReturningUnit(t *testing.T) {
	redis, s := testenv.RealRedis(t), localSpec()
	s.Covariate = &experiment.Covariate{Attribute: "age", Max: 100}
	url, shift := redis.WithClock()
	w := create(t, url, s)
	w.backdate(redis.URL)
	at := time.Now().Add(-time.Second).Truncate(time.Millisecond)
	w.answered(at, ops.Enrolment{Unit: w.unit("u"), Covariates: []float64{4}})
	again := ops.Enrolment{Unit: w.unit("u"), Covariates: []float64{99}}
	w.answered(at.Add(-time.Hour), again) // the host's
	shift(-time.Hour)
	w.answered(time.Now(), again) // Redis's
	for r, err := range w.st.Records(t.Context(), w.run) {
		testenv.OK(t, err)
		equal(t, "the record", fmt.Sprint(r.Covariate, r.EnrolledAt.Equal(at)), "4 true")
	}
	equal(t, "units", w.verify().Units, 1)
}

func TestABatchThatOvertakesAnotherChangesNothing(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		first := w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit("u")}, time.Now()))
		second := w.batch(ops.List{}.Track(ops.Event{Key: w.unit("u").Key, Metrics: allMetrics, Value: 3}, time.Now()))
		second.Follows = first.Sequence
		_, err := w.st.Write(t.Context(), w.run, second)
		equal(t, "early", errors.Is(err, store.ErrEarly), true)
		for _, b := range []store.Batch{first, second, second} {
			w.send(b)
		}
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 1})
	})
}

func TestAFlagMayLookLikeAFormat(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Flag = "100%d-%s%"
		w := create(t, url, s)
		w.fill(0, 100)
		equal(t, "units", w.verify().Units, 100)
	})
}
