package importer_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A timing is of one import. held has the longest calls in Redis's slow log, the longest first.
type timing struct {
	took        time.Duration
	held        []time.Duration
	heap, bytes float64
}

func timeImport(b *testing.B, spec string, rows int) (t timing) {
	s := newShopOn(b, testenv.RealRedis(b).URL, spec, rows/50)
	f, err := os.Create(filepath.Join(b.TempDir(), "orders.csv"))
	testenv.OK(b, err)
	defer func() { testenv.OK(b, f.Close()) }()
	_, err = io.Copy(f, s.orders(rows, rows/5))
	testenv.OK(b, err)
	_, err = f.Seek(0, io.SeekStart)
	testenv.OK(b, err)
	for _, command := range [][]any{{"CONFIG", "SET", "slowlog-log-slower-than", 2000, "slowlog-max-len", 100_000}, {"SLOWLOG", "RESET"}} {
		testenv.OK(b, s.redis.Do(b.Context(), command...).Err())
	}
	used := func() (n float64) {
		_, err := fmt.Sscan(s.redis.InfoMap(b.Context(), "memory").Item("Memory", "used_memory"), &n)
		testenv.OK(b, err)
		return n
	}
	o, before, began, sampled := options("id"), used(), time.Now(), time.Now()
	var prepared time.Duration
	o.Progress = func(step string, _, _ int64) {
		if step == "counting" && prepared == 0 {
			prepared = time.Since(began).Round(100 * time.Millisecond)
		}
		if time.Since(sampled) > 100*time.Millisecond {
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			t.heap, sampled = max(t.heap, float64(stats.HeapInuse)), time.Now()
		}
	}
	got, err := importer.Import(b.Context(), s.st, "f", f, o)
	if t.took = time.Since(began); err != nil || got.Rulings[importer.History]+got.Rulings[importer.Outcome] != int64(rows) {
		b.Fatal(got, err)
	}
	t.bytes, t.held = (used()-before)/float64(rows), []time.Duration{0}
	for _, call := range s.redis.SlowLogGet(b.Context(), -1).Val() {
		t.held = append(t.held, call.Duration)
	}
	slices.Sort(t.held)
	slices.Reverse(t.held)
	b.Logf("%d rows: %.1f s, of which %v before the first write; a heap of %.0f MB, %.1f bytes a row in Redis; the longest calls: %v",
		rows, t.took.Seconds(), prepared, t.heap/1e6, t.bytes, t.held[:min(len(t.held), 5)])
	return t
}

// Run these with -benchtime 1x.
func BenchmarkTenMillionRowsOverOneMillion(b *testing.B) {
	for b.Loop() {
		before, large, after := timeImport(b, spec, 1e6), timeImport(b, spec, 1e7), timeImport(b, spec, 1e6)
		b.ReportMetric(2*large.took.Seconds()/(before.took+after.took).Seconds(), "x")
		b.ReportMetric(large.held[0].Seconds()*1000, "ms-longest-call")
	}
}

func BenchmarkTheWidestSpec(b *testing.B) {
	wide, _, _ := strings.Cut(spec, "covariates")
	for i := range 5 {
		wide += fmt.Sprintf("  - {name: m%d, event: purchase, kind: sum, max: 5000}\n", i)
	}
	wide += "covariates:\n"
	for i := range 16 {
		wide += fmt.Sprintf("  - {history: m0, lookback: %dd}\n", 28+i)
	}
	for b.Loop() {
		b.ReportMetric(timeImport(b, wide, 300_000).held[0].Seconds()*1000, "ms-longest-call")
	}
}
