package store_test

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func refused(t *testing.T, err error, mentions ...string) {
	t.Helper()
	for _, words := range mentions {
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("error %v, want one that mentions %q", err, words)
		}
	}
}

func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		testenv.OK(t, err)
		return v
	}
}

func TestPauseAndStop(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.backdate(url)
		ctx, place := t.Context(), w.enrol("in")
		must(w.st.Pause(ctx, flag))(t)
		must(w.st.Pause(ctx, flag))(t)
		equal(t, "enrolled unit while paused", w.enrol("in"), place)
		equal(t, "new unit while paused", w.enrol("out"), store.Place{})
		equal(t, "unit served before the pause", w.enrolLate("earlier", 0, time.Now().Add(-time.Minute)).Enrolled, true)
		w.track("in", 5)
		must(w.st.Resume(ctx, flag))(t)
		equal(t, "new unit after resume", w.enrol("out").Enrolled, true)

		must(w.st.Stop(ctx, flag, experiment.ServeControl))(t)
		stoppedAt := w.tally().Run.ChangedAt
		w.track("in", 7)
		equal(t, "new unit after stop", w.enrol("never"), store.Place{})
		equal(t, "revenue", w.sums(2).Sum, 5)
		equal(t, "counters", w.tally().Counters, experiment.Counters{Events: 1, AfterStop: 2})
		_, err := w.st.Resume(ctx, flag)
		refused(t, err, "stopped", "restart")

		run := must(w.st.Stop(ctx, flag, experiment.ServeTreatment))(t)
		equal(t, "serve", run.Serve, experiment.ServeTreatment)
		equal(t, "time of the freeze", run.ChangedAt, stoppedAt)
		var trail []string
		for _, c := range w.tally().Audit {
			trail = append(trail, strings.TrimSpace(c.Action+" "+c.Detail))
		}
		equal(t, "audit", strings.Join(trail, "|"), "start|pause|resume|stop serving control|stop serving treatment")
	})
}

func TestUpdate(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		revision := must(w.st.Revision(t.Context()))(t)
		equal(t, "revision after the same spec", must(w.st.Update(t.Context(), spec()))(t).Revision, 1)
		equal(t, "announcement", must(w.st.Revision(t.Context()))(t), revision)

		s := spec()
		s.Unit, s.Metrics[2].Max = "account", 9
		_, err := w.st.Update(t.Context(), s)
		refused(t, err, "metrics, unit", "restart")

		s = spec()
		s.MaxAllocation = 0.6
		equal(t, "max_allocation", must(w.st.Update(t.Context(), s))(t).Spec.MaxAllocation, 0.6)
		if must(w.st.Revision(t.Context()))(t) == revision {
			t.Error("the update was not announced")
		}
	})
}

func TestRestartKeepsTheEarlierRun(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.fill(0, 50)
		s := spec()
		s.Metrics = s.Metrics[:1]
		second := must(w.st.Restart(t.Context(), s))(t)
		if second.Number != 2 || second.Salt == w.run.Salt || second.State != experiment.Running {
			t.Errorf("second run: %+v", second)
		}
		equal(t, "first run's state", w.tally().Run.State, experiment.Stopped)
		equal(t, "first run's units", w.verify().Units, 50)
		_, err := w.st.Tally(t.Context(), flag, 3)
		refused(t, err, "run 3", "1 to 2")
	})
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		st := open(t, url)
		var winners atomic.Int32
		var creators sync.WaitGroup
		for range 10 {
			creators.Go(func() {
				if _, err := st.Create(t.Context(), spec()); err == nil {
					winners.Add(1)
				} else if !errors.Is(err, store.ErrExists) {
					t.Error(err)
				}
			})
		}
		creators.Wait()
		equal(t, "winners", winners.Load(), 1)
	})
}

func TestAGuardrailNeverOverrulesAPerson(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		must(w.st.Stop(t.Context(), flag, experiment.ServeTreatment))(t)
		equal(t, "serve", must(w.st.Trip(t.Context(), w.run, "harm"))(t).Serve, experiment.ServeTreatment)
	})
}

func TestAnOlderReportNeverReplacesANewer(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		older := w.tally()
		w.enrol("u")
		testenv.OK(t, w.st.Publish(t.Context(), w.tally(), []byte("newer")))
		testenv.OK(t, w.st.Publish(t.Context(), older, []byte("older")))
		must(w.st.Restart(t.Context(), spec()))(t)
		testenv.OK(t, w.st.Publish(t.Context(), w.tally(), []byte("replaced run")))
		equal(t, "report", testenv.RedisClient(t, url).Get(t.Context(), key("report")).Val(), "newer")
	})
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		for _, name := range []string{"meta", "1:run"} {
			testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), key(name), "format", 4).Err())
		}
		_, read := w.st.Tally(t.Context(), flag, 0)
		_, created := w.st.Create(t.Context(), spec())
		for _, err := range []error{read, created, w.st.Delete(t.Context(), flag)} {
			refused(t, err, "version 4", "upgrade")
			equal(t, "is ErrNewerFormat", errors.Is(err, store.ErrNewerFormat), true)
		}
		_, err := w.st.Write(t.Context(), w.run, w.batch(nil))
		refused(t, err, "version 4")
	})
}
