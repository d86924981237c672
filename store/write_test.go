package store_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/store"
)

// seventeenDigits is an allocation that Lua's own conversion would round.
const seventeenDigits = 0.30000000000000004

func TestStagesCloseInTheMiddleOfABatch(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.next = seventeenDigits
		w.fill(0, 2000)
		stages, before := w.tally().Stages, int64(0)
		for i, stage := range stages {
			n, want := stage.Metrics[0].Units(), min(neyman.StageSize(before), 2000-before)
			equal(t, fmt.Sprint("units in stage ", i), n, want)
			if before += n; i > 0 {
				equal(t, "allocation", stage.Allocation, w.next)
			}
		}
		equal(t, "units", before, 2000)
		equal(t, "first allocation", stages[0].Allocation, 0.5)

		for i := range 200 {
			u := w.unit(fmt.Sprint("u", i))
			place, err := w.st.Lookup(t.Context(), w.run, u.Key)
			testenv.OK(t, err)
			equal(t, "place", place, store.Place{Enrolled: true, Arm: u.Arm(place.Allocation), Stage: place.Stage, Allocation: stages[place.Stage].Allocation})
		}
		equal(t, "verified units", w.verify().Units, 2000)
	})
}

func TestTheDrawIsComparedAtFullPrecision(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.enrol("first")
		w.next = w.unit("at").Draw
		equal(t, "arm at the allocation", w.enrol("at").Arm, experiment.Control)
		w.next = math.Nextafter(w.unit("below").Draw, 1)
		equal(t, "arm just below it", w.enrol("below").Arm, experiment.Treatment)
	})
}

func TestAStageClosesWithAge(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Metrics[2].Window = experiment.Duration(time.Second)
		w := create(t, url, s)
		w.fill(0, 1000)
		for range 3 { // at this size a stage holds 20 units
			before := len(w.tally().Stages)
			time.Sleep(time.Second/8 + 10*time.Millisecond)
			equal(t, "stage", w.enrol(fmt.Sprint("late", before)).Stage, before)
		}
	})
}

func TestOutcomes(t *testing.T) {
	for name, c := range map[string]struct {
		values          []float64
		orders, revenue float64
	}{
		"a count stops at its cap":           {[]float64{1, 1, 1, 1, 1}, 3, 5},
		"the total is clamped, not an event": {[]float64{600, -200}, 2, 400},
		"a refund can go below zero":         {[]float64{10, -500}, 2, -100},
		"a full refund is zero again":        {[]float64{12.5, -12.5}, 2, 0},
		"tiny values keep their digits":      {[]float64{1e-7}, 1, 1e-7},
		"so do long ones":                    {[]float64{123.45678901234567}, 1, 123.45678901234567},
		"huge values do not overflow":        {[]float64{1.7e308, 1.7e308, 1.7e308}, 3, 500},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.BothRedises(t, func(t *testing.T, url string) {
				w := create(t, url, spec())
				w.enrol("u")
				for _, v := range c.values {
					w.track("u", v)
				}
				for metric, y := range []float64{1, c.orders, c.revenue} {
					var want neyman.Sums
					want.Observe(y, 0)
					equal(t, spec().Metrics[metric].Name, w.sums(metric), want)
				}
				equal(t, "events", w.tally().Counters.Events, int64(len(c.values)))
				w.verify()
			})
		})
	}
}

func TestARepeatedBatchChangesNothing(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		u := w.unit("u")
		purchase := ops.Event{Key: u.Key, Metrics: allMetrics, Value: 5}
		b := w.batch(ops.List{}.Track(purchase, time.Now()).Enrol(ops.Enrolment{Unit: u}, time.Now()).Track(purchase, time.Now()))
		b.Counters = map[string]int64{"dropped": 2}
		first := w.send(b)
		w.enrol("another")
		equal(t, "place", w.send(b).Places[0], first.Places[0])
		equal(t, "revenue", w.sums(2), neyman.Sums{N: 2, Sum: 5, SumSquares: 25, NonZero: 1})
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 1, UnknownUnit: 1, Dropped: 2})

		b.Writer = "another host"
		w.send(b)
		equal(t, "revenue after another writer's", w.sums(2).Sum, 15)
	})
}

func TestEventsOutsideTheWindowDoNotCountOrBlock(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Metrics[2].Window = experiment.Duration(time.Hour)
		w := create(t, url, s)
		w.backdate(url)
		enrolled := time.Now().Add(-5 * time.Hour)
		w.enrolLate("u", 0, enrolled)
		w.trackAt("u", 1, enrolled.Add(-time.Second))
		w.trackAt("u", 10, enrolled.Add(time.Hour+time.Millisecond))
		w.trackAt("u", 100, enrolled.Add(time.Hour)) // delivered four hours late
		equal(t, "orders, which has no window", w.sums(1).Sum, 2)
		equal(t, "revenue", w.sums(2).Sum, 100)
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2, BeforeEnrolment: 1, AfterWindow: 1})
	})
}

func TestTimesAreOnTheClockOfRedis(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.enrol("u")
		b := w.batch(ops.List{}.Track(ops.Event{Key: w.unit("u").Key, Metrics: allMetrics}, time.Now().Add(-time.Hour)))
		b.ClockOffset = time.Hour
		w.send(b)
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 1})
	})
}

func TestALateEnrolmentJoinsTheStageItWasServedFrom(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.next = 0.9
		w.fill(0, 10)
		served := func(id string) store.Place {
			return store.Place{Enrolled: true, Arm: w.unit(id).Arm(0.5), Stage: 0, Allocation: 0.5}
		}
		equal(t, "marked as served", w.enrolLate("a", 0, time.Now()), served("a"))
		b := w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit("b")}, time.Now()))
		b.Deadline = time.Now().Add(-time.Second)
		equal(t, "past its deadline", w.send(b).Places[0], served("b"))
		equal(t, "allocation for a stage that a failover lost", w.enrolLate("c", 9999, time.Now()).Allocation, 0.9)
		w.verify()
	})
}

func TestALateEnrolmentKeepsItsAllocationIfItsStageIsLost(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.next = 0.9
		w.fill(0, 2000)
		before := len(w.tally().Stages)
		// The second stage's number has gone to another.
		for _, stage := range []int{9999, 50} {
			var list ops.List
			for i := range 100 {
				list = list.Enrol(ops.Enrolment{Unit: w.unit(fmt.Sprint(stage, "-", i)), KnownStage: stage}, time.Now())
			}
			b := w.batch(list)
			b.Deadline, b.Known = time.Time{}, map[int]float64{stage: seventeenDigits}
			for i, place := range w.send(b).Places {
				equal(t, "place", place, store.Place{Enrolled: true, Arm: w.unit(fmt.Sprint(stage, "-", i)).Arm(0.3), Stage: place.Stage, Allocation: seventeenDigits})
			}
		}
		if v := w.verify(); v.Units != 2200 || v.Stages > before+12 {
			t.Errorf("%d units in %d more stages", v.Units, v.Stages-before)
		}
	})
}

func TestLateEnrolmentsAloneStillOpenStages(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.next = 0.7
		w.enrolLate("a", 0, time.Now())
		head, err := w.st.Head(t.Context(), flag, 0)
		testenv.OK(t, err)
		equal(t, "open stage", head.Segments[0].Stage, 1)
		equal(t, "its allocation", head.Segments[0].Allocation, 0.7)
	})
}

func TestAnEventMayOvertakeALateEnrolment(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.backdate(url)
		seen := time.Now().Add(-time.Minute)
		w.trackAt("u", 1, seen.Add(-time.Second))
		w.trackAt("u", 10, seen.Add(time.Second))
		w.enrol("u") // on a third host
		w.trackAt("u", 100, seen.Add(2*time.Second))
		equal(t, "revenue at first", w.sums(2).Sum, 0)

		w.enrolLate("u", 0, seen)
		w.enrolLate("u", 0, seen.Add(-time.Millisecond))
		equal(t, "revenue", w.sums(2), neyman.Sums{N: 1, Sum: 110, SumSquares: 12100, NonZero: 1})
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2, UnknownUnit: 1})
		w.verify()
	})
}

func TestALateEnrolmentClaimsEventsEvenIfItWasNotTheFirst(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.backdate(url)
		seen := time.Now().Add(-time.Second)
		w.trackAt("u", 10, seen)
		w.send(w.batch(ops.List{}.Enrol(ops.Enrolment{Unit: w.unit("u")}, seen))) // in the same millisecond
		w.enrolLate("u", 0, seen)
		w.enrolLate("u", 0, seen)
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 1})
		equal(t, "revenue", w.sums(2).Sum, 10)
	})
}

func TestAnEventIDCountsOnceADay(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.enrol("u")
		track := func(id string) {
			w.send(w.batch(ops.List{}.Track(ops.Event{Key: w.unit("u").Key, Metrics: allMetrics, Value: 1, ID: w.unit(id).Key}, time.Now())))
		}
		raw := testenv.RedisClient(t, url)
		age := func(id string, d time.Duration) {
			member := w.unit(id).Key
			testenv.OK(t, raw.ZAdd(t.Context(), key("1:seen"), redis.Z{Score: float64(time.Now().Add(-d).UnixMilli()), Member: member[:]}).Err())
		}
		track("a")
		track("b")
		age("a", 23*time.Hour)
		track("a")
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 2, Duplicate: 1})
		age("a", 25*time.Hour)
		age("b", 25*time.Hour)
		track("a")
		equal(t, "revenue", w.sums(2).Sum, 3)
		equal(t, "ids kept", raw.ZCard(t.Context(), key("1:seen")).Val(), 1)
	})
}

func TestAFullBatchOfEventsOverManyStages(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		for i := len(s.Metrics); i < experiment.MaxMetrics; i++ {
			s.Metrics = append(s.Metrics, experiment.Metric{Name: fmt.Sprint("m", i), Event: "purchase", Kind: experiment.Sum, Max: 9})
		}
		s.Segments = &experiment.Segments{Attribute: "a", Values: []string{"a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p"}}
		s.Covariate = &experiment.Covariate{Attribute: "x", Max: 10}
		w := create(t, url, s)
		var enrolments, events ops.List
		for i := range ops.MaxPerList {
			u := w.unit(fmt.Sprint(i))
			enrolments = enrolments.Enrol(ops.Enrolment{Unit: u, Segment: i % 17, Covariates: []float64{2}}, time.Now())
			events = events.Track(ops.Event{Key: u.Key, Metrics: 0xff, Value: 3}, time.Now().Add(time.Hour))
		}
		w.send(w.batch(enrolments))
		w.send(w.batch(events))
		const n = ops.MaxPerList
		equal(t, "last metric", w.sums(7), neyman.Sums{N: n, NonZero: n, Sum: 3 * n, SumSquares: 9 * n, X: 2 * n, XX: 4 * n, XY: 6 * n})
		equal(t, "stages", w.verify().Stages, n)
	})
}

func TestBucketsStayCompact(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w := create(t, url, spec())
	w.fill(0, 20000)
	raw := testenv.RedisClient(t, url)
	buckets := raw.Keys(t.Context(), "*:u:*").Val()
	equal(t, "buckets", len(buckets), 1000)
	for _, bucket := range buckets {
		equal(t, "encoding", raw.ObjectEncoding(t.Context(), bucket).Val(), "listpack")
	}
}
