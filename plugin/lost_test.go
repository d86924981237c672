//go:build unix

package plugin_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/store"
)

func (h *host) track(run *plugin.Run, id string) {
	run.Track(experiment.Identify(run.Salt, id).Key, 0b111, 2, experiment.Key{}, time.Now())
}

// backUp returns a function that restores the experiment as it is now.
func backUp(t *testing.T, st *store.Store) (restore func()) {
	t.Helper()
	var backup bytes.Buffer
	testenv.OK(t, st.Backup(t.Context(), flag, &backup))
	return func() {
		t.Helper()
		_, err := st.Restore(t.Context(), &backup)
		testenv.OK(t, err)
	}
}

func TestAnAbandonedRunsWritesAreReportedAsLost(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	h := start(t, plugin.Config{RedisURL: url})
	testenv.Do(t, testenv.RedisClient(t, url), "FLUSHALL")
	h.write(0, 10)
	h.reports("Redis has lost run 1")
	brief, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if err := h.Flush(brief); !errors.Is(err, context.DeadlineExceeded) || h.Stats() != (plugin.Stats{Queued: 20}) {
		t.Errorf("Flush gave %v, with %+v", err, h.Stats())
	}

	lost(t, h.Sync(t.Context(), func() {
		h.track(h.run.Load(), "0")
		_, err := app.Store(t, url).Abandon(t.Context(), flag)
		testenv.OK(t, err)
	}), 21)
	lost(t, h.flush(), 21)
	testenv.Eventually(t, "the experiment ends", func() bool { return h.runOf(flag) == nil && h.Err() == nil })
	h.logs("discarded=21")
	lost(t, h.Close(t.Context()), 21)
}

func TestAHostKeepsALostRunBesideARivalAndAcrossPlugins(t *testing.T) {
	t.Parallel()
	redis, child := testenv.AnyRedis(t), testenv.NewPlugin(t)
	h := start(t, plugin.Config{RedisURL: redis.URL, Path: child.Path})
	h.write(0, 10)
	h.has(10, 10)
	st, salt := app.Store(t, redis.URL), h.run.Load().Salt
	restore := backUp(t, st)

	// The plugin that knew the run never gets to say that it is lost.
	child.Signal(syscall.SIGSTOP)
	testenv.Do(t, testenv.RedisClient(t, redis.URL), "FLUSHALL")
	other := start(t, plugin.Config{RedisURL: redis.URL})
	other.write(0, 5)
	other.has(5, 5)
	h.write(10, 20)
	h.reports("Redis has lost run 1")
	if h.run.Load().Salt != salt || other.run.Load().Salt == salt || h.Stats().Restarts == 0 {
		t.Errorf("the hosts serve %s and %s, after %+v", h.run.Load().Salt, other.run.Load().Salt, h.Stats())
	}

	restore()
	h.has(20, 20)
	testenv.Eventually(t, "the rival's host follows", func() bool { return other.run.Load().Salt == salt })
}

func TestAnAppThatWaitedForRedisLetsOthersSayWhatItHasLost(t *testing.T) {
	t.Parallel()
	redis := testenv.AnyRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.URL})
	redis.Kill()
	next := launch(t, plugin.Config{RedisURL: redis.URL})
	next.reports("refused")
	redis.Start()
	next.reports("Redis has lost run 1")
	testenv.Eventually(t, "both serve the lost run", func() bool { return next.run.Load() != nil && next.run.Load().Salt == h.run.Load().Salt })

	// Once that is given up, the app's own experiment starts.
	st := app.Store(t, redis.URL)
	_, err := st.Abandon(t.Context(), flag)
	testenv.OK(t, err)
	testenv.Eventually(t, "both serve a new run", func() bool {
		head, err := st.Head(t.Context(), flag, 0)
		return err == nil && h.run.Load().Salt == head.Run.Salt && next.run.Load().Salt == head.Run.Salt
	})
}

func TestOneLostRunHurtsNoOther(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	const limit = 3000
	h := start(t, plugin.Config{RedisURL: url, QueueLimit: limit, Experiments: []experiment.Spec{app.Spec("stuck"), app.Spec(flag)}})
	admin, stuck, healthy := testenv.RedisClient(t, url), h.runOf("stuck"), h.runOf(flag)
	testenv.OK(t, admin.Del(t.Context(), admin.Keys(t.Context(), "*{stuck}*").Val()...).Err())
	// The host does not know of the trouble yet.
	h.track(stuck, "first")
	testenv.OK(t, h.Sync(t.Context(), func() { h.track(healthy, "outsider") }))
	for i := range 2 * limit {
		enrolAndPurchase(stuck, fmt.Sprint(i))
	}
	for round := range 3 {
		testenv.OK(t, h.Sync(t.Context(), func() {
			enrolAndPurchase(healthy, fmt.Sprint(round))
			for range limit / 3 {
				h.track(healthy, fmt.Sprint(round))
			}
		}))
		testenv.Eventually(t, "the limit holds", func() bool { return h.Stats().Queued <= limit })
	}
	r, err := h.Report(t.Context(), flag)
	if s := h.Stats(); err != nil || r.Health.Events != limit+3 || r.Health.Dropped != 0 || s.Queued+s.Dropped != 4*limit+1 {
		t.Errorf("got %+v, %+v and %v", r.Health.Counters, s, err)
	}
	if _, err := h.Report(t.Context(), "stuck"); errors.Is(err, plugin.ErrNoExperiment) || err == nil {
		t.Errorf("the lost run's report gave %v", err)
	}
}

func TestADeleteStandsAfterAHostHasWaitedForARestore(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	first, st := start(t, plugin.Config{RedisURL: url}), app.Store(t, url)
	restore := backUp(t, st)
	testenv.Do(t, testenv.RedisClient(t, url), "FLUSHALL")
	first.reports("Redis has lost run 1")
	next := launch(t, plugin.Config{RedisURL: url})
	next.reports("Redis has lost run 1")
	restore()
	next.ready()
	testenv.OK(t, st.Delete(t.Context(), flag))
	testenv.Eventually(t, "the experiment ends", func() bool { return next.runOf(flag) == nil })
}

func TestALostListOfExperimentsIsMadeAgain(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	lose := func() { testenv.Do(t, testenv.RedisClient(t, url), "DEL", "clipsmt:experiments", "clipsmt:revision") }
	h, st := start(t, plugin.Config{RedisURL: url}), app.Store(t, url)
	lose()
	testenv.Eventually(t, "a host that serves it lists it", func() bool {
		flags, err := st.Flags(t.Context())
		return err == nil && len(flags) == 1
	})
	testenv.OK(t, h.Close(t.Context()))
	lose()
	if next := start(t, plugin.Config{RedisURL: url}); next.run.Load().Salt != h.run.Load().Salt {
		t.Error("an app that has it in its options found another run")
	}
}

func TestTheEmbeddedRedisLeavesNoSpoolForARealOne(t *testing.T) {
	t.Parallel()
	dir, child := t.TempDir(), testenv.NewPlugin(t)
	h := start(t, plugin.Config{SpoolDir: dir, Path: child.Path})
	child.Signal(syscall.SIGSTOP)
	h.track(h.run.Load(), "u")
	testenv.OK(t, h.closeNow())
	if left := filesIn(t, dir, "*"); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}

func TestUnitsServedSinceAnOldBackupKeepTheirArms(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	h, st := start(t, plugin.Config{RedisURL: url}), app.Store(t, url)
	restore := backUp(t, st)
	spec := app.Spec(flag)
	spec.MaxAllocation = 0.1
	_, err := st.Update(t.Context(), spec)
	testenv.OK(t, err)
	for i := 0; h.run.Load().Allocation(0) > 0.1; i++ {
		h.write(i, i+1)
	}
	testenv.OK(t, h.flush())
	testenv.Do(t, testenv.RedisClient(t, url), "FLUSHALL")
	h.write(1_000_000, 1_000_200)
	restore()
	if r := h.has(200, 200); r.Health.Crossed != 0 || !r.Health.SampleRatio.OK {
		t.Errorf("%d units crossed, and the sample ratio is %+v", r.Health.Crossed, r.Health.SampleRatio)
	}
}
