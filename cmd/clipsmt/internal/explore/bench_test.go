//go:build linux

package explore_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A site is a run in a Redis of its own, with a file of its units and one with a refund for every other unit.
type site struct {
	url, dir string
	units    int
}

func newSite(b *testing.B, units int) site {
	at := site{testenv.RealRedis(b).URL, b.TempDir(), units}
	s := newShop(b, at.url, "{flag: shop, control: 1, treatment: 2, breakdowns: {country: [DE, FR]}, metrics: [{name: orders, event: order, kind: count, max: 9}]}", 1)
	s.write(0, units, func(l ops.List, n int) ops.List {
		return l.Enrol(ops.Enrolment{Unit: s.unit(n), Groups: []experiment.Group{experiment.Group(n % 3)}}, s.run.StartedAt)
	})
	write := func(file, header string, step int, rest func(n int) string) {
		f, err := os.Create(filepath.Join(at.dir, file))
		testenv.OK(b, err)
		w := bufio.NewWriter(f)
		fmt.Fprintln(w, header)
		for n := 0; n < units; n += step {
			fmt.Fprintf(w, "%s,%s\n", name(n), rest(n))
		}
		testenv.OK(b, w.Flush())
		testenv.OK(b, f.Close())
	}
	write("users.csv", "user,region", 1, func(n int) string { return fmt.Sprint("r", n%20) })
	write("refunds.csv", "user,at,total", 2, func(n int) string {
		return fmt.Sprint(s.run.StartedAt.Add(day+time.Duration(n%700_000)*time.Second).Format(time.RFC3339), ",", n%97)
	})
	return at
}

// time runs the program. held is the longest call in Redis's slow log.
func (at site) time(b *testing.B, program string, args ...string) (seconds, peakMB float64, held time.Duration) {
	redis := testenv.RedisClient(b, at.url)
	testenv.Do(b, redis, "CONFIG", "SET", "slowlog-log-slower-than", "1000", "slowlog-max-len", "100000")
	testenv.Do(b, redis, "SLOWLOG", "RESET")
	cmd := exec.CommandContext(b.Context(), program, append([]string{"explore", "shop", "--redis", at.url, "--format", "json"}, args...)...)
	cmd.Dir, cmd.Stderr = at.dir, os.Stderr
	began := time.Now()
	out, err := cmd.Output()
	seconds = time.Since(began).Seconds()
	testenv.OK(b, err)
	var r explore.Result
	if testenv.OK(b, json.Unmarshal(out, &r)); r.Units.Total() != int64(at.units) || r.EventsFile != nil && r.EventsFile.MatchedRows != int64(at.units/2) {
		b.Fatalf("%s", out)
	}
	for _, call := range redis.SlowLogGet(b.Context(), -1).Val() {
		held = max(held, call.Duration)
	}
	usage, _ := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	return seconds, float64(usage.Maxrss) * 1024 / 1e6, held
}

// Run this with -benchtime 1x.
func BenchmarkTenMillionUnitsOverOneMillion(b *testing.B) {
	program := filepath.Join(b.TempDir(), "clipsmt")
	if out, err := exec.CommandContext(b.Context(), "go", "build", "-race=false", "-o", program, "../..").CombinedOutput(); err != nil {
		b.Fatal(err, string(out))
	}
	small, large := newSite(b, 1e6), newSite(b, 1e7)
	for name, args := range map[string][]string{
		"breakdown": {"--by", "country"},
		"files": {
			"--by", "region", "--units", "users.csv", "--unit", "user",
			"--metric", "{name: refunds, event: refund, kind: sum, max: 200}", "--events", "refunds.csv", "--time", "at", "--value", "total",
		},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				before, _, _ := small.time(b, program, args...)
				seconds, peak, held := large.time(b, program, args...)
				after, _, _ := small.time(b, program, args...)
				b.ReportMetric(2*seconds/(before+after), "x")
				b.ReportMetric(seconds, "s")
				b.ReportMetric(peak, "MB")
				b.ReportMetric(held.Seconds()*1000, "ms-longest-call")
			}
		})
	}
}
