//go:build unix

package plugin_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/report"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	if len(os.Args) == 4 && os.Args[1] == "host" {
		os.Exit(hostMain(os.Args[2], os.Args[3]))
	}
	goleak.VerifyTestMain(m)
}

const flag = "checkout"

// A host is a client with the experiment app.Spec(flag).
type host struct {
	*plugin.Client
	t   *testing.T
	run atomic.Pointer[plugin.Run]
	// all has the runs of any other experiments too.
	all atomic.Pointer[[]*plugin.Run]
	log app.Log
}

// launch does not wait for the plugin.
func launch(t *testing.T, config plugin.Config) *host {
	t.Helper()
	h := &host{t: t}
	config.Timeout = cmp.Or(config.Timeout, time.Minute)
	config.Logger = slog.New(slog.NewTextHandler(&h.log, nil))
	if config.Experiments == nil {
		config.Experiments = []experiment.Spec{app.Spec(flag)}
	}
	config.OnRuns = func(runs []*plugin.Run) {
		h.all.Store(&runs)
		for _, run := range runs {
			h.run.Store(run)
		}
	}
	config, err := config.Resolve()
	testenv.OK(t, err)
	h.Client = plugin.Start(config)
	t.Cleanup(func() {
		_ = h.closeNow() // a test that cares calls it itself
		if t.Failed() {
			t.Log("the host's log:\n" + h.log.String())
		}
	})
	return h
}

func start(t *testing.T, config plugin.Config) *host {
	t.Helper()
	h := launch(t, config)
	h.ready()
	return h
}

func (h *host) ready() {
	h.t.Helper()
	testenv.Eventually(h.t, "the host is ready", func() bool { return h.run.Load() != nil && h.Err() == nil })
}

// runOf returns nil for a flag that has no run.
func (h *host) runOf(flag string) *plugin.Run {
	for _, run := range *h.all.Load() {
		if run.Spec.Flag == flag {
			return run
		}
	}
	return nil
}

// closeNow closes with no time to deliver.
func (h *host) closeNow() error {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return h.Close(ctx)
}

// write makes two writes, an enrolment and a purchase, for each unit in a range.
func (h *host) write(from, to int) {
	for i := from; i < to; i++ {
		enrolAndPurchase(h.run.Load(), fmt.Sprint(i))
	}
}

func enrolAndPurchase(run *plugin.Run, id string) {
	unit := experiment.Identify(run.Salt, id)
	run.Enrol(context.Background(), unit, 0, 0)
	run.Track(unit.Key, 0b111, 2, experiment.Key{}, time.Now())
}

func (h *host) flush() error {
	ctx, cancel := context.WithTimeout(h.t.Context(), 5*time.Minute)
	defer cancel()
	return h.Flush(ctx)
}

// has checks that Redis has so many units and events.
func (h *host) has(units, events int64) report.Report {
	h.t.Helper()
	testenv.OK(h.t, h.flush())
	r, err := h.Report(h.t.Context(), flag)
	testenv.OK(h.t, err)
	if r.Units.Total() != units || r.Health.Events != events {
		h.t.Errorf("got %d units and %+v, want %d units and %d events", r.Units.Total(), r.Health.Counters, units, events)
	}
	return r
}

func (h *host) logs(text string) {
	h.t.Helper()
	testenv.Eventually(h.t, "the log has "+text, func() bool { return strings.Contains(h.log.String(), text) })
}

func (h *host) reports(text string) {
	h.t.Helper()
	testenv.Eventually(h.t, "Err has "+text, func() bool { return strings.Contains(fmt.Sprint(h.Err()), text) })
}

func durableRedis(t *testing.T) *testenv.RedisServer {
	return testenv.DurableRedis(t)
}
