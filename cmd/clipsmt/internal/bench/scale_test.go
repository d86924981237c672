package bench

import (
	"fmt"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

func must(b *testing.B) func(float64, error) float64 {
	return func(v float64, err error) float64 {
		testenv.OK(b, err)
		return v
	}
}

// filled returns a rig on a Redis of its own, with units of which a tenth converted.
func filled(b *testing.B, units int) *rig {
	r := startRig(b, setup{url: testenv.RealRedis(b).URL})
	memory, cpu := must(b)(r.info("used_memory")), must(b)(r.redisSeconds())
	together(250, units/2500, func() {
		for range 9 {
			r.enrol()
		}
		r.wrapped.Track(r.ctx, r.flag, r.enrol(), openfeature.TrackingEventDetails{})
	})
	testenv.OK(b, r.check())
	fmt.Printf("%d units: %.1f bytes and %.1f µs of Redis's CPU a unit\n", units,
		(must(b)(r.info("used_memory"))-memory)/float64(units), 1e6*(must(b)(r.redisSeconds())-cpu)/float64(units))
	return r
}

func BenchmarkTenMillionUnits(b *testing.B) {
	small, large := filled(b, 1_000_000), filled(b, 10_000_000)
	jobs := []struct {
		name   string
		rounds int
		do     func(*rig) error
	}{
		{"report", 5 * rounds, func(r *rig) error {
			tally, err := r.store.Tally(r.ctx, r.flag, 0)
			testenv.OK(b, err)
			return report.Build(tally).WriteText(io.Discard)
		}},
		{"export", 1, func(r *rig) error {
			head, err := r.store.Head(r.ctx, r.flag, 0)
			testenv.OK(b, err)
			return export.CSV(r.ctx, io.Discard, r.store, head.Run)
		}},
		{"verify", 1, func(r *rig) error {
			v, err := r.store.Verify(r.ctx, r.flag, 0)
			if len(v.Differences) > 0 || v.Units != r.units.Load() {
				b.Errorf("verify: %+v", v)
			}
			return err
		}},
	}
	// From here on only the jobs use memory.
	small.provider.Shutdown()
	large.provider.Shutdown()
	for _, job := range jobs {
		peak := map[*rig]uint64{}
		timed := func(r *rig) side {
			return func() (micros float64, err error) {
				peak[r] = max(peak[r], peakHeap(func() { micros = nanosEach(1, func(int) { err = job.do(r) }) / 1e3 }))
				return micros, err
			}
		}
		printer(b)(compare(Result{Measure: job.name + " at 10 million", Beside: "at 1 million", Unit: "µs"}, job.rounds, timed(large), timed(small)))
		fmt.Printf("peak heap: %.1f MB beside %.1f MB\n", float64(peak[large])/1e6, float64(peak[small])/1e6)
	}
}

func peakHeap(job func()) (peak uint64) {
	runtime.GC()
	done := make(chan struct{})
	go func() {
		defer close(done)
		job()
	}()
	for running := true; running; {
		select {
		case <-done:
			running = false
		case <-time.After(50 * time.Millisecond):
		}
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		peak = max(peak, stats.HeapAlloc)
	}
	return peak
}

func BenchmarkTwoHundredExperiments(b *testing.B) {
	one, many := startRig(b, setup{url: testenv.RealRedis(b).URL}), startRig(b, setup{url: testenv.RealRedis(b).URL})
	var last experiment.Run
	for i := 1; i < 200; i++ {
		var err error
		last, err = many.store.Create(b.Context(), many.spec(fmt.Sprint("other-", i)))
		testenv.OK(b, err)
	}
	testenv.Eventually(b, "the provider has them all", func() bool {
		many.wrapped.Track(b.Context(), last.Spec.Flag, openfeature.EvaluationContext{}, openfeature.TrackingEventDetails{})
		testenv.OK(b, many.settle())
		r, err := many.provider.Report(b.Context(), last.Spec.Flag)
		return err == nil && r.Health.MissingID > 0
	})
	printer(b)(compare(Result{Measure: "a returning unit, 200 experiments", Beside: "one experiment", Unit: "ns"}, 5*rounds,
		many.evaluating(many.wrapped, many.flag, many.returningUsers()), one.evaluating(one.wrapped, one.flag, one.returningUsers())))

	const idle = 30
	rigs := map[string]*rig{"one experiment": one, "200 experiments": many}
	before := map[*rig][2]float64{}
	for _, r := range rigs {
		testenv.OK(b, r.settle())
		before[r] = [2]float64{must(b)(r.info("total_reads_processed")), must(b)(r.redisSeconds())}
	}
	time.Sleep(idle * time.Second)
	for name, r := range rigs {
		fmt.Printf("idle, %s: %.1f requests a second, Redis at %.2f%% of a core\n", name,
			(must(b)(r.info("total_reads_processed"))-before[r][0])/idle, 100*(must(b)(r.redisSeconds())-before[r][1])/idle)
	}
}
