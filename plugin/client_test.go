//go:build unix

package plugin_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
)

func lost(t *testing.T, err error, want int64) {
	t.Helper()
	if loss := new(plugin.LossError); !errors.As(err, &loss) || loss.Lost != want {
		t.Errorf("got %v, want a loss of %d", err, want)
	}
}

func TestAFullQueueDropsAndSaysSo(t *testing.T) {
	t.Parallel()
	redis := durableRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.URL, QueueLimit: 100})
	redis.Kill()
	h.write(0, 65)
	if s := h.Stats(); s.Queued != 100 || s.Dropped != 30 {
		t.Errorf("got %+v", s)
	}
	h.logs(`level=ERROR msg="clipsmt: the queue is full`)

	redis.Start()
	lost(t, h.flush(), 30)
	if r := h.has(50, 50); r.Health.Dropped != 30 {
		t.Errorf("health has %d dropped, want 30", r.Health.Dropped)
	}
	// Shutdown counts those and what it cannot deliver.
	redis.Kill()
	h.write(100, 104)
	lost(t, h.closeNow(), 38)
}

func TestTheDefaultQueueHoldsAMinuteOfOutage(t *testing.T) {
	t.Parallel()
	const writes = 60 * 10_000
	redis := durableRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.URL})
	redis.Kill()
	h.write(0, writes/2)
	if s := h.Stats(); s.Queued != writes || s.Dropped != 0 {
		t.Errorf("got %+v", s)
	}
	if os.Getenv("CLIPSMT_FAULTS") == "long" {
		redis.Start()
		began := time.Now()
		h.has(writes/2, writes/2)
		t.Logf("%d writes were delivered in %v", writes, time.Since(began))
	}
}

func TestAnExperimentWaitsForASafeEvictionPolicy(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t, "--maxmemory-policy", "allkeys-lru")
	h := launch(t, plugin.Config{RedisURL: redis.URL})
	h.logs("maxmemory-policy allkeys-lru")
	admin := testenv.RedisClient(t, redis.URL)
	if keys := testenv.Do(t, admin, "DBSIZE"); keys != "0" || h.run.Load() != nil {
		t.Errorf("the experiment was started, with %s keys", keys)
	}
	testenv.Do(t, admin, "CONFIG", "SET", "maxmemory-policy", "noeviction")
	h.ready()
}

func TestWritesWaitForAMissingPermission(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.Grant("app", append(testenv.ACL(t, "clipsmt-plugin"), "-hsetnx")...)})
	h.write(0, 20)
	h.reports("may not run HSETNX")
	testenv.Do(t, testenv.RedisClient(t, redis.URL), "ACL", "SETUSER", "app", "+hsetnx")
	h.has(20, 20)
}

func TestThePluginLogsThroughItsHost(t *testing.T) {
	t.Parallel()
	url, changed := testenv.Redis(t), app.Spec(flag)
	start(t, plugin.Config{RedisURL: url})
	changed.PlannedUnits = 777
	h := start(t, plugin.Config{RedisURL: url, Experiments: []experiment.Spec{changed}})
	h.logs(`level=WARN msg="clipsmt: the stored spec differs`)
	h.logs("flag=checkout keys=[planned_units]")
}

func TestATroubleThatComesAndGoesDoesNotFloodTheLog(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	admin, h, began := testenv.RedisClient(t, redis.URL), start(t, plugin.Config{RedisURL: redis.URL}), time.Now()
	for i := range 10 {
		testenv.Do(t, admin, "CONFIG", "SET", "min-replicas-to-write", "1")
		h.write(i, i+1)
		h.reports("NOREPLICAS")
		testenv.Do(t, admin, "CONFIG", "SET", "min-replicas-to-write", "0")
		h.ready()
	}
	h.has(10, 10)
	if n := strings.Count(h.log.String(), "queueing writes"); n == 0 || n > 1+int(time.Since(began)/(10*time.Second)) {
		t.Errorf("%d warnings in %v", n, time.Since(began))
	}
}

// Once callers have stopped waiting, only the deliveries can show what is wrong.
func TestASlowRedisIsCalledSlowWhateverFailedBefore(t *testing.T) {
	t.Parallel()
	const timeout = 200 * time.Millisecond
	redis := testenv.RealRedis(t)
	var slow atomic.Bool
	addr := redis.Proxy(func(_ int, words []string) []string {
		// Scripts that only read are called with EVALSHA_RO, so this slows the writes alone.
		if slow.Load() && strings.EqualFold(words[0], "evalsha") {
			time.Sleep(timeout)
		}
		return words
	})
	admin, h := testenv.RedisClient(t, redis.URL), start(t, plugin.Config{RedisURL: "redis://" + addr, Timeout: timeout})
	testenv.Do(t, admin, "CONFIG", "SET", "min-replicas-to-write", "1")
	h.run.Load().Track(experiment.Key{}, 1, 0, experiment.Key{}, time.Now())
	h.reports("NOREPLICAS")
	slow.Store(true)
	testenv.Do(t, admin, "CONFIG", "SET", "min-replicas-to-write", "0")
	testenv.Eventually(t, "Err says that Redis is slow", func() bool {
		h.write(0, 1)
		return strings.Contains(fmt.Sprint(h.Err()), "no answer within the timeout")
	})
}

func TestFlushPublishesEveryReportButDoesNotRereadIdleRuns(t *testing.T) {
	t.Parallel()
	const flags, flushes = 10, 50
	url := testenv.RealRedis(t).URL
	config := plugin.Config{RedisURL: url}
	for i := range flags {
		config.Experiments = append(config.Experiments, app.Spec(fmt.Sprint("f", i)))
	}
	h, admin := start(t, config), testenv.RedisClient(t, url)
	testenv.OK(t, h.flush())
	if reports := admin.Keys(t.Context(), "clipsmt:*:report").Val(); len(reports) != flags {
		t.Errorf("the reports are %q", reports)
	}
	testenv.Do(t, admin, "CONFIG", "RESETSTAT")
	for range flushes {
		testenv.OK(t, h.flush())
	}
	// The plugin also rereads every run now and then.
	var reads int
	if _, stats, found := strings.Cut(testenv.Do(t, admin, "INFO", "commandstats"), "cmdstat_evalsha_ro:"); found {
		_, err := fmt.Sscanf(stats, "calls=%d", &reads)
		testenv.OK(t, err)
	}
	if reads >= flags*flushes/2 {
		t.Errorf("%d flushes of %d idle runs made %d reads", flushes, flags, reads)
	}
}

func TestCountsAloneDoNotHoldAHostUpInAnOutage(t *testing.T) {
	t.Parallel()
	redis := testenv.AnyRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.URL})
	redis.Kill()
	h.run.Load().Count(plugin.MissingID, 1)
	testenv.Eventually(t, "the outage is known", func() bool { return !h.run.Load().Healthy() })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	testenv.OK(t, errors.Join(h.Sync(ctx, func() {}), h.Close(ctx), ctx.Err()))
}
