package store_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const segments, year = 17, 365 * 24 * time.Hour

func longSpec() experiment.Spec {
	s := spec()
	s.Metrics[0].Window = experiment.Duration(5 * time.Minute)
	s.Segments = &experiment.Segments{Attribute: "a", Values: strings.Fields("a b c d e f g h i j k l m n o p")}
	return s
}

// agedRun returns a run in which each segment has gained a unit whenever the run
// had aged by 38 seconds or, later, by one part in so many.
func agedRun(t testing.TB, server *testenv.RedisServer, age time.Duration, parts int) *writer {
	url, shift := server.WithClock()
	w := create(t, url, longSpec())
	for i, now := 0, time.Duration(0); now < age; now += max(38*time.Second, now/time.Duration(parts)) {
		shift(now)
		var list ops.List
		for segment := range segments {
			list, i = list.Enrol(ops.Enrolment{Unit: w.unit(fmt.Sprint("u", i)), Segment: segment}, time.Now()), i+1
		}
		b := w.batch(list)
		b.ClockOffset = now
		w.send(b)
	}
	return w
}

func TestStagesGrowWithTheLogarithmOfAge(t *testing.T) {
	t.Parallel()
	// With a stage for each step there would be 46,000 in the short form.
	w := agedRun(t, testenv.RealRedis(t), year, testenv.Runs(300, 4000))
	tally := w.tally()
	if n := len(tally.Stages); n > 35_000 {
		t.Errorf("%d stages", n)
	}
	for i, stage := range tally.Stages {
		if lasted, age := stage.LastAt.Sub(stage.OpenedAt), stage.OpenedAt.Sub(tally.Run.StartedAt); lasted > max(40*time.Second, age/195) {
			t.Fatalf("stage %d opened at %v, and lasted %v", i, age, lasted)
		}
	}
	t.Logf("%d stages and %d units after a year", len(tally.Stages), w.verify().Units)
}

// releasedRun returns a run with so many stages, stored as the first release
// leaves them, of which the first thousand have units.
func releasedRun(t testing.TB, url string, stages int) *writer {
	w, raw := create(t, url, longSpec()), testenv.RedisClient(t, url)
	w.fill(0, 1000)
	empty := strings.Repeat("0 ", 2*(3+4*len(w.run.Spec.Metrics)))
	_, err := raw.Pipelined(t.Context(), func(p redis.Pipeliner) error {
		for i := len(w.tally().Stages); i < stages; i++ {
			p.HSet(t.Context(), key("1:stages"), i, fmt.Sprintf("%s0.5123456789012345 %d %d 0", empty, i%segments, w.run.StartedAt.UnixMilli()))
		}
		p.HSet(t.Context(), key("1:run"), "stages", stages)
		p.HDel(t.Context(), key("1:run"), "stamped")
		p.Del(t.Context(), key("1:stamps"))
		return nil
	})
	testenv.OK(t, err)
	return w
}

var bytesSent = regexp.MustCompile(`total_net_output_bytes:(\d+)`)

func TestALongRunIsReadInPagesAndThenOnlyWhereItChanged(t *testing.T) {
	t.Parallel()
	// Redis drops a client to which it has a longer reply.
	url := testenv.RealRedis(t, "--client-output-buffer-limit", "normal", "512kb", "0", "0").URL
	stages, raw := testenv.Runs(20_000, 300_000), testenv.RedisClient(t, url)
	w := releasedRun(t, url, stages)
	cost := func() int {
		testenv.Do(t, raw, "CONFIG", "RESETSTAT")
		equal(t, "stages", len(w.tally().Stages), stages)
		return must(strconv.Atoi(bytesSent.FindStringSubmatch(testenv.Do(t, raw, "INFO", "stats"))[1]))(t)
	}
	first := cost()
	w.track("u1", 1)
	if next := cost(); next > first/50 {
		t.Errorf("reading it took %d bytes, and %d after one event", first, next)
	}
	equal(t, "units", w.verify().Units, 1000)
	backup := w.backup()
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	testenv.OK(t, w.restore(backup))
	equal(t, "stages after a restore", w.verify().Stages, stages)
}

func TestKeptStagesEqualFreshOnesWhateverHappens(t *testing.T) {
	t.Parallel()
	server := testenv.RealRedis(t)
	w, raw := create(t, server.URL, longSpec()), testenv.RedisClient(t, server.URL)
	units, r := 2500, rand.New(rand.NewPCG(12, 0))
	w.fill(0, units)
	events := func() {
		var list ops.List
		for range []int{1, 3, 200}[r.IntN(3)] {
			list = list.Track(ops.Event{Key: w.unit(fmt.Sprint("u", r.IntN(units))).Key, Metrics: allMetrics, Value: r.Float64()}, time.Now())
		}
		w.send(w.batch(list))
	}
	steps := []func(){
		events,
		func() { w.fill(units, units+100); units += 100 },
		func() { must(w.st.Forget(t.Context(), flag, fmt.Sprint("u", r.IntN(units))))(t) },
		func() { must(w.st.Pause(t.Context(), flag))(t); must(w.st.Resume(t.Context(), flag))(t) },
		func() { // a write of the first release
			stamps, stamped := raw.HGetAll(t.Context(), key("1:stamps")).Val(), raw.HGet(t.Context(), key("1:run"), "stamped").Val()
			events()
			testenv.Do(t, raw, "DEL", key("1:stamps"))
			for page, stamp := range stamps {
				testenv.Do(t, raw, "HSET", key("1:stamps"), page, stamp)
			}
			testenv.Do(t, raw, "HSET", key("1:run"), "stamped", stamped)
		},
		func() { // a failover loses a write that was read, and another takes its version
			testenv.Do(t, raw, "SAVE")
			events()
			w.tally()
			server.Kill()
			server.Start()
			events()
		},
		func() { // two restores with no write between them
			older := w.backup()
			events()
			for _, backup := range [][]byte{w.backup(), older} {
				w.tally()
				testenv.OK(t, w.st.Delete(t.Context(), flag))
				testenv.OK(t, w.restore(backup))
			}
		},
	}
	for i := range testenv.Runs(3, 30) * len(steps) {
		steps[i%len(steps)]()
		fresh := *w
		fresh.st = open(t, server.URL)
		if kept := w.tally().Stages; len(kept) <= 1024 || !reflect.DeepEqual(kept, fresh.tally().Stages) {
			t.Fatalf("after step %d, the %d stages that were kept differ from Redis's", i%len(steps), len(kept))
		}
	}
}

// BenchmarkLongRuns reports the longest that any call holds Redis, by its SLOWLOG,
// while a long run is read, written, verified, backed up, deleted and restored.
func BenchmarkLongRuns(b *testing.B) {
	for name, build := range map[string]func(*testing.B, *testenv.RedisServer) *writer{
		"a year old": func(b *testing.B, s *testenv.RedisServer) *writer { return agedRun(b, s, year, 4000) },
		"released":   func(b *testing.B, s *testenv.RedisServer) *writer { return releasedRun(b, s.URL, 300_000) },
	} {
		b.Run(name, func(b *testing.B) {
			server := testenv.RealRedis(b, "--slowlog-log-slower-than", "500", "--slowlog-max-len", "1000000")
			w, raw := build(b, server), testenv.RedisClient(b, server.URL)
			units, r := int(w.sums(0).N), rand.New(rand.NewPCG(1, 2))
			testenv.Do(b, raw, "SLOWLOG", "RESET")
			for b.Loop() {
				for range 10 {
					var list ops.List
					for range ops.MaxPerList {
						list = list.Track(ops.Event{Key: w.unit(fmt.Sprint("u", r.IntN(units))).Key, Metrics: allMetrics, Value: r.Float64()}, time.Now().Add(year))
					}
					w.send(w.batch(list))
					w.tally()
				}
				w.verify()
				testenv.OK(b, w.st.Backup(b.Context(), flag, io.Discard))
				backup := w.backup()
				testenv.OK(b, w.st.Delete(b.Context(), flag))
				testenv.OK(b, w.restore(backup))
			}
			var longest redis.SlowLog
			for _, entry := range must(raw.SlowLogGet(b.Context(), -1).Result())(b) {
				if entry.Duration > longest.Duration {
					longest = entry
				}
			}
			b.ReportMetric(float64(len(w.tally().Stages)), "stages")
			b.ReportMetric(longest.Duration.Seconds()*1000, "longest-ms")
			b.Logf("the longest call was %.30q", longest.Args[:min(len(longest.Args), 9)])
		})
	}
}
