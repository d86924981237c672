package bench

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// These benchmarks compare this version with releases, each on a Redis of its own.

const (
	format1, format2 = "1842c80", "2054cbe"
	appPackage       = "cmd/clipsmt/internal/bench/testdata/app"
)

// build returns the program of a package in a commit, or in the working tree if that is "". Any commit gets today's app.
func build(b *testing.B, commit, pkg string) string {
	dir := b.TempDir()
	script := `go build -trimpath -buildvcs=false -o "$0/program" "./$2"`
	if commit != "" {
		script = `git archive "$1" | tar -x -C "$0" && mkdir -p "$0/$3" && cp "$3/main.go" "$0/$3" && cd "$0" && ` + script
	}
	cmd := exec.Command("sh", "-c", script, dir, commit, pkg, appPackage)
	cmd.Dir = "../../../.."
	if out, err := cmd.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	return filepath.Join(dir, "program")
}

func BenchmarkCPUBesideFormat1(b *testing.B) {
	local := startRig(b, setup{url: testenv.RealRedis(b).URL, assignment: experiment.Local})
	released := startRig(b, setup{url: testenv.RealRedis(b).URL, pluginPath: build(b, format1, "cmd/clipsmt")})
	printer(b)(cpuAWrite("the plugin of "+format1, 7, local, released))
	testenv.OK(b, errors.Join(local.check(), released.check()))
}

// An app is a running testdata/app, which is its own plugin. Its rig only reads Redis.
type app struct {
	*rig
	do func(call string, callers, n int) error
}

func startApp(b *testing.B, program string, s setup) app {
	s.url = testenv.RealRedis(b).URL
	r := startRig(b, s)
	r.provider.Shutdown()
	cmd := exec.Command(program, s.url, r.flag)
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	testenv.OK(b, err)
	out, err := cmd.StdoutPipe()
	testenv.OK(b, errors.Join(err, cmd.Start()))
	sent, replies := map[string]int64{}, bufio.NewReader(out)
	b.Cleanup(func() {
		testenv.OK(b, errors.Join(in.Close(), cmd.Wait()))
		// A write that was dropped would have cost nothing.
		tally, err := r.store.Tally(context.Background(), r.flag, 0)
		head, unread := r.store.Head(context.Background(), r.flag, 0)
		if err = errors.Join(err, unread); err != nil || head.Units != sent["enrol"] || tally.Counters.Events != sent["order"] {
			b.Errorf("sent %v, but Redis has %d units and %+v: %v", sent, head.Units, tally.Counters, err)
		}
	})
	return app{r, func(call string, callers, n int) error {
		sent[call] += int64(callers * n)
		fmt.Fprintln(in, call, callers, n)
		_, err := replies.ReadString('\n')
		return err
	}}
}

// cpu measures all that Redis spends, in nanoseconds a call.
func (a app) cpu(call string, callers, n int) side {
	return func() (float64, error) {
		before, unread := a.redisSeconds()
		failed := a.do(call, callers, n)
		after, err := a.redisSeconds()
		return 1e9 * (after - before) / float64(callers*n), errors.Join(unread, failed, err)
	}
}

// rate counts until Redis has every call.
func (a app) rate(call string, callers, n int) side {
	return func() (float64, error) {
		began := time.Now()
		err := a.do(call, callers, n)
		return float64(callers*n) / time.Since(began).Seconds(), err
	}
}

// sixMetrics has a ratio and its two parts, which take the flag's own event, and three metrics that take others.
func sixMetrics(flag string) []experiment.Metric {
	const week = experiment.Duration(7 * 24 * time.Hour)
	return []experiment.Metric{
		{Name: "signup", Event: "signup", Kind: experiment.Binary, Window: week},
		{Name: "revenue", Event: flag, Kind: experiment.Sum, Max: 100_000, Window: week},
		{Name: "orders", Event: flag, Kind: experiment.Count, Max: 1000, Window: week},
		{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		{Name: "errors", Event: "error", Kind: experiment.Binary, Window: week},
		{Name: "clicks", Event: "click", Kind: experiment.Count, Max: 50, Window: week},
	}
}

func BenchmarkEvents(b *testing.B) {
	ours := startApp(b, build(b, "", appPackage), setup{metrics: sixMetrics})
	theirs := startApp(b, build(b, format2, appPackage), setup{metrics: sixMetrics})
	// So many units make about 460 stages, so that the events of a batch share few rows.
	testenv.OK(b, errors.Join(ours.do("enrol", 100, 1000), theirs.do("enrol", 100, 1000)))
	printer(b)(compare(Result{Measure: "Redis's CPU an event", Beside: format2, Unit: "ns"}, rounds,
		ours.cpu("order", 1, 25_000), theirs.cpu("order", 1, 25_000)))
	direct := &sticky{rig: ours.rig, client: ours.redis}
	printer(b)(compare(Result{Measure: "events, 256 callers", Beside: "one HSETNX each", Unit: "/s"}, rounds,
		ours.rate("order", callers, 100), func() (float64, error) { return perSecond(callers, 100, direct.enrol, direct.err) }))
}

func BenchmarkEnrolmentBesideFormat2(b *testing.B) {
	ourProgram, theirProgram := build(b, "", appPackage), build(b, format2, appPackage)
	for _, c := range []struct {
		name       string
		assignment experiment.Assignment
		callers, n int
	}{{"redis, lone caller", "", 1, 300}, {"redis, 256 callers", "", callers, 80}, {"local, 256 callers", experiment.Local, callers, 80}} {
		ours, theirs := startApp(b, ourProgram, setup{assignment: c.assignment}), startApp(b, theirProgram, setup{assignment: c.assignment})
		printer(b)(compare(Result{Measure: c.name + ": new units", Beside: format2, Unit: "/s"}, 3*rounds,
			ours.rate("enrol", c.callers, c.n), theirs.rate("enrol", c.callers, c.n)))
		printer(b)(compare(Result{Measure: c.name + ": Redis's CPU a unit", Beside: format2, Unit: "ns"}, 3*rounds,
			ours.cpu("enrol", c.callers, c.n), theirs.cpu("enrol", c.callers, c.n)))
	}
}
