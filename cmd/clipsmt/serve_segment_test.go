//go:build unix

package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestSegmentsAndRudderStacksSDKsCountOnceThroughRestarts(t *testing.T) {
	t.Setenv("CLIPSMT_WRITE_KEY", "quill\n")
	redis := testenv.RealRedis(t)
	args := []string{"--redis", redis.URL, "--flagd-file", shopFlags, "-f", shopSpec, "--track-timeout", "300ms", "--spool-dir", t.TempDir()}
	serve, url := startServeWith(t, args...)
	testenv.Eventually(t, "the experiment is known", func() bool { return strings.HasPrefix(askServe(t, "POST", url+"/v1/track", serveToken, "[]"), "200") })
	var users []string
	for i := range 25 {
		users = append(users, fmt.Sprint("user-", i))
		askServe(t, "POST", url+"/ofrep/v1/evaluate/flags/new-checkout", serveToken, fmt.Sprintf(`{"context": {"targetingKey": %q, "country": "NZ"}}`, users[i]))
	}

	var out app.Log
	sdks := nodeCommandIn(t, "testdata/segment", url, append([]string{"send.js"}, users...)...)
	sdks.Stdout, sdks.Env = &out, append(sdks.Env, "CLIPSMT_WRITE_KEY=quill")
	waves, err := sdks.StdinPipe()
	testenv.OK(t, err)
	testenv.OK(t, sdks.Start())
	t.Cleanup(func() { _ = sdks.Wait() })
	var begun int
	send := func(wave int) {
		begun = len(out.String())
		fmt.Fprintln(waves, wave)
	}
	await := func(line string) {
		t.Helper()
		testenv.Eventually(t, line, func() bool { return strings.Contains(out.String()[begun:], line+"\n") })
	}

	send(1)
	await("delivered 1")
	for i, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		// With Redis frozen, the server has queued events that it could not acknowledge when it ends.
		testenv.OK(t, redis.Process().Signal(syscall.SIGSTOP))
		send(i + 2)
		await("segment got 503")
		await("rudder got 503")
		testenv.OK(t, serve.Process.Signal(signal))
		await("rudder got ECONNREFUSED")
		testenv.OK(t, redis.Process().Signal(syscall.SIGCONT))
		if err := serve.Wait(); signal == syscall.SIGTERM {
			testenv.OK(t, err)
		}
		serve, _ = startServeWith(t, append(args, "--listen", strings.TrimPrefix(url, "http://"))...)
		await(fmt.Sprint("delivered ", i+2))
	}

	r := app.Start(t, app.Flags("other", true), provider.Options{RedisURL: redis.URL}).Report("new-checkout")
	revenue, n := r.Metrics[1].Provisional, r.Health.Counters
	// In wave W each user buys for W through one SDK, and for 10 W through the other.
	if got := revenue.Control.Sum + revenue.Treatment.Sum; got != float64(len(users)*11*(1+2+3)) || n.Events != int64(len(users)*2*3) || n.Duplicate == 0 {
		t.Errorf("revenue %v, %+v", got, n)
	}
	t.Logf("%d events counted, and %d repeats did not", n.Events, n.Duplicate)
}
