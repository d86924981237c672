//go:build unix

package plugin_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/provider"
)

func TestProcessesThatShutDownLeaveNoWriter(t *testing.T) {
	t.Parallel()
	redis := durableRedis(t)
	writers := func() int64 {
		return testenv.RedisClient(t, redis.URL).HLen(t.Context(), "clipsmt:{checkout}:1:writers").Val()
	}
	var slow int64
	for i := range 5 {
		h := start(t, plugin.Config{RedisURL: redis.URL})
		began := time.Now()
		h.write(i, i+1)
		testenv.OK(t, h.Close(t.Context()))
		if time.Since(began) > time.Second {
			slow++ // its batch may have been sent twice
		}
	}
	before := writers()
	if before > slow {
		t.Errorf("%d writers are left", before)
	}

	// A copy of a batch that was sent twice may still be on its way.
	h := start(t, plugin.Config{RedisURL: redis.URL})
	redis.Kill()
	h.write(5, 6)
	redis.Start()
	h.has(6, 6)
	h.ready()
	testenv.OK(t, h.Close(t.Context()))
	if writers() != before+1 {
		t.Error("a writer that has resent a batch was dismissed")
	}
}

func TestAReturningUnitKeepsItsArmBehindAFullQueue(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	const limit, units = 5000, 200
	h := start(t, plugin.Config{RedisURL: redis.URL, QueueLimit: limit})
	h.write(0, units)
	h.has(units, units)
	run, st := h.run.Load(), app.Store(t, redis.URL)

	// Redis answers reads, and keeps writers waiting for as long as the test takes.
	admin := testenv.RedisClient(t, redis.URL)
	testenv.Do(t, admin, "CLIENT", "PAUSE", "600000", "WRITE")
	for range 2 * limit {
		h.track(run, "0")
	}
	for i := range units {
		unit := experiment.Identify(run.Salt, fmt.Sprint(i))
		place, err := st.Lookup(t.Context(), run.Run, unit.Key)
		testenv.OK(t, err)
		if got := run.Enrol(t.Context(), unit, 0, 0); got != (plugin.Assignment{Enrolled: true, Arm: place.Arm, Allocation: place.Allocation}) {
			t.Fatalf("unit %d is enrolled as %+v, and got %+v", i, place, got)
		}
	}
	testenv.Do(t, admin, "CLIENT", "UNPAUSE")
	lost(t, h.flush(), limit)
}

func TestGuardrailsAndEventsOutliveAStepOfTheClock(t *testing.T) {
	t.Parallel()
	redis := testenv.AnyRedis(t)
	url, shift := redis.WithClock()
	shift(time.Hour)
	h := start(t, plugin.Config{RedisURL: url})
	h.write(0, 50)
	h.has(50, 50)
	shift(time.Hour - 10*time.Minute)
	admin := testenv.RedisClient(t, redis.URL)
	report := func() string { return admin.Get(t.Context(), "clipsmt:{checkout}:report").Val() }
	before := report()
	for i := range 50 {
		h.track(h.run.Load(), fmt.Sprint(i))
	}
	testenv.Eventually(t, "a report is published, with no Flush", func() bool { return report() != before })
	h.has(50, 100)
}

func TestOnePluginPublishesALongRun(t *testing.T) {
	t.Parallel()
	redis := testenv.AnyRedis(t)
	st, admin := app.Store(t, redis.URL), testenv.RedisClient(t, redis.URL)
	_, err := st.Create(t.Context(), app.Spec(flag))
	testenv.OK(t, err)
	testenv.Do(t, admin, "EVAL", `
		local prefix = 'clipsmt:{checkout}:1:'
		for i = 1, 9000 do redis.call('HSET', prefix .. 'stages', i, redis.call('HGET', prefix .. 'stages', 0)) end
		redis.call('HSET', prefix .. 'run', 'stages', 9001)
		return redis.call('HSET', prefix .. 'segments', 0, (redis.call('HGET', prefix .. 'segments', 0):gsub('0$', '9000')))`, "0")
	testenv.Do(t, admin, "SET", "clipsmt:{checkout}:publisher", "another plugin")

	var asked, read atomic.Int32
	h := start(t, plugin.Config{RedisURL: "redis://" + redis.Proxy(func(_ int, words []string) []string {
		switch words[len(words)-1] {
		case "15000":
			asked.Add(1)
		case "stages":
			read.Add(1)
		}
		return words
	})})
	h.write(0, 10)
	testenv.Eventually(t, "it asks for the lease again", func() bool { return asked.Load() > 2 })
	if read.Load() > 0 {
		t.Error("it read the stages while another had the lease")
	}
	testenv.Do(t, admin, "DEL", "clipsmt:{checkout}:publisher")
	testenv.Eventually(t, "it takes over", func() bool { return admin.Exists(t.Context(), "clipsmt:{checkout}:report").Val() == 1 })
}

// Only the long forms use up the room for held events.
func TestManyExperimentsOnOneEvent(t *testing.T) {
	t.Run("for long", func(t *testing.T) { trackForMany(t, 50, testenv.Runs(600, 30_000)) })
	t.Run("very many", func(t *testing.T) { trackForMany(t, testenv.Runs(10, 1000), 1104) })
}

func trackForMany(t *testing.T, experiments, calls int) {
	const rate = 500
	url := testenv.RealRedis(t).URL
	admin, options := testenv.RedisClient(t, url), provider.Options{RedisURL: url}
	for i := range experiments {
		options.Experiments = append(options.Experiments, app.Spec(fmt.Sprint("f", i)))
	}
	a := app.Start(t, app.Flags("f0", true), options)
	a.Flush()
	info := func(field string) int {
		n, err := strconv.Atoi(regexp.MustCompile(`(?m)^` + field + `[:=](\d+)`).FindStringSubmatch(testenv.Do(t, admin, "INFO", "all"))[1])
		testenv.OK(t, err)
		return n
	}
	testenv.Do(t, admin, "CONFIG", "RESETSTAT")
	empty, began := info("used_memory"), time.Now()
	var grown []int
	for i := range calls {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / rate)))
		if a.Track("purchase", fmt.Sprint("outsider", i), 1); (i+1)%(calls/12) == 0 {
			grown = append(grown, (info("used_memory")-empty)>>20)
		}
	}
	a.Flush()
	grown = append(grown, (info("used_memory")-empty)>>20)
	scripts := info("cmdstat_evalsha:calls")
	t.Logf("in %v Redis grew by %v MB, with %d connections, and %d events a script", time.Since(began), grown, info("connected_clients"), experiments*calls/scripts)
	// Of over a million events, 200,000 are held.
	if slices.Max(grown) > 32 || experiments*calls/scripts < 50 {
		t.Error("Redis grew too much, or events were not gathered")
	}
	for _, spec := range options.Experiments {
		if r, err := a.Provider.Report(t.Context(), spec.Flag); err != nil || r.Health.Counters != (experiment.Counters{UnknownUnit: int64(calls)}) {
			t.Fatalf("%s has %+v, %v", spec.Flag, r.Health.Counters, err)
		}
	}
}

func TestBatchesShrinkWhenARunGainsMetrics(t *testing.T) {
	url, spec := testenv.Redis(t), app.Spec(flag)
	spec.Aim = experiment.Gain
	h, st := start(t, plugin.Config{RedisURL: url, Experiments: []experiment.Spec{spec}}), app.Store(t, url)
	for len(spec.Metrics) < experiment.MetricLimit {
		spec.Metrics = append(spec.Metrics, experiment.Metric{Name: fmt.Sprint("m", len(spec.Metrics)), Event: "purchase", Kind: experiment.Sum, Max: 9})
	}
	run, err := st.Update(t.Context(), spec)
	testenv.OK(t, err)
	testenv.Eventually(t, "the host has the metrics", func() bool { return len(h.run.Load().Spec.Metrics) == experiment.MetricLimit })
	const batches = 20
	unit, events := experiment.Identify(run.Salt, "ada"), batches*ops.PerList(run.Spec)
	h.run.Load().Enrol(t.Context(), unit, 0, 0)
	for range events {
		h.run.Load().Track(unit.Key, 1, 2, experiment.Key{}, time.Now())
	}
	h.has(1, int64(events))
	if tally, err := st.Tally(t.Context(), flag, 0); err != nil || tally.Version < batches {
		t.Errorf("%d events took %d writes, want %d or more: %v", events, tally.Version, batches, err)
	}
}
