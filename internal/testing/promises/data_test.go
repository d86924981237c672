//go:build unix

package promises

import (
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

const specFile = "testdata/experiment.yaml"

func startRun(t *testing.T, v *version, redis *testenv.RedisServer) (url string) {
	v.clipsmt(t, "apply", "-f", specFile, "--redis", redis.URL)
	return redis.URL
}

// A host is testdata/host, running.
type host struct {
	t   *testing.T
	cmd *exec.Cmd
	in  io.WriteCloser
	out io.Reader
}

// startHost runs one version's library with another's plugin, or the same one's.
func startHost(t *testing.T, library, plugin *version, url, spoolDir string) *host {
	h := &host{t: t, cmd: exec.CommandContext(t.Context(), library.program(t, "host"), plugin.program(t, "clipsmt"), url, spoolDir)}
	h.cmd.Stderr = t.Output()
	var err error
	h.in, err = h.cmd.StdinPipe()
	testenv.OK(t, err)
	h.out, err = h.cmd.StdoutPipe()
	testenv.OK(t, err)
	testenv.OK(t, h.cmd.Start())
	t.Cleanup(func() { _ = h.cmd.Wait() })
	h.visit(0, 0)
	return h
}

// visit shows a range of units the flag, has every third one purchase for 10,
// and returns a letter for the arm of each.
func (h *host) visit(from, to int) (arms string) {
	fmt.Fprintln(h.in, from, to)
	if _, err := fmt.Fscanln(h.out, &arms); err != nil {
		h.t.Errorf("the host did not answer: %v", err)
	}
	return strings.Trim(arms, `"`)
}

func (h *host) stop() {
	h.t.Helper()
	testenv.OK(h.t, h.in.Close())
	testenv.OK(h.t, h.cmd.Wait())
}

// holds checks that a version finds exactly these arms and purchases in a sound run.
func (v *version) holds(t *testing.T, url, arms string, purchases int64) {
	t.Helper()
	v.clipsmt(t, "verify", "checkout", "--redis", url)
	var r report.Report
	testenv.OK(t, json.Unmarshal([]byte(v.clipsmt(t, "report", "checkout", "--format", "json", "--redis", url)), &r))
	want := report.Units{Control: int64(strings.Count(arms, "c")), Treatment: int64(strings.Count(arms, "t"))}
	revenue := r.Metrics[1].Provisional
	if r.Units != want || want.Total() != int64(len(arms)) || r.Health.Events != purchases || r.Health.Crossed != 0 ||
		revenue.Control.Sum+revenue.Treatment.Sum != float64(10*purchases) {
		t.Errorf("%s finds %+v, %+v and %+v; want %+v of %d units, and %d purchases", v.name, r.Units, r.Health.Counters, revenue, want, len(arms), purchases)
	}
}

func TestReleasedAndCurrentHostsShareARun(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		for _, starter := range []*version{release, current} {
			const units = 600
			url := startRun(t, starter, testenv.RealRedis(t))
			var hosts []*host
			for _, library := range []*version{release, current} {
				hosts = append(hosts, startHost(t, library, release, url, ""), startHost(t, library, current, url, ""))
			}
			// All four race to enrol each unit.
			arms := make([]string, len(hosts))
			var visits sync.WaitGroup
			for i, h := range hosts {
				visits.Go(func() { arms[i] = h.visit(0, units) })
			}
			visits.Wait()
			for i, h := range hosts {
				if h.stop(); arms[i] != arms[0] || len(arms[i]) != units {
					t.Errorf("hosts 0 and %d disagree:\n%s\n%s", i, arms[0], arms[i])
				}
			}
			release.holds(t, url, arms[0], units/3*4)
			current.holds(t, url, arms[0], units/3*4)
		}
	})
}

// units returns the rows of a run's export, in order.
func (v *version) units(t *testing.T, url, run string) []string {
	return slices.Sorted(strings.Lines(v.clipsmt(t, "export", "checkout", "--run", run, "--redis", url)))
}

func TestAReleasedBackupOpensWhole(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		from, to, backup := startRun(t, release, testenv.RealRedis(t)), testenv.RealRedis(t).URL, filepath.Join(t.TempDir(), "backup")
		var arms string
		for run := range 2 {
			if run > 0 {
				release.clipsmt(t, "restart", "checkout", "--redis", from)
			}
			h := startHost(t, release, release, from, "")
			arms = h.visit(0, 300)
			h.stop()
		}
		release.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", from)
		current.clipsmt(t, "restore", backup, "--redis", to)

		current.holds(t, to, arms, 100)
		for _, run := range []string{"1", "2"} {
			if want, got := release.units(t, from, run), current.units(t, to, run); !slices.Equal(got, want) || len(got) != 301 {
				t.Errorf("run %s has the units\n%s\nwant\n%s", run, got, want)
			}
		}
		if got := startHost(t, current, current, to, "").visit(0, 300); got != arms {
			t.Errorf("units changed arms:\n%s\n%s", arms, got)
		}
	})
}

func TestAReleasedSpoolIsDeliveredWhole(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		redis, dir := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always"), t.TempDir()
		url := startRun(t, release, redis)
		h := startHost(t, release, release, url, dir)
		redis.Kill()
		arms := h.visit(0, 1500)
		h.stop()
		redis.Start()
		current.holds(t, url, "", 0)

		startHost(t, current, current, url, dir).stop()
		current.holds(t, url, arms, 500)
		if left, err := filepath.Glob(filepath.Join(dir, "*")); err != nil || len(left) > 0 {
			t.Errorf("%v are left: %v", left, err)
		}
	})
}

// The first release records no deletion.
func TestACurrentHostFollowsAReleasedDelete(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		redis := testenv.RealRedis(t)
		url := startRun(t, release, redis)
		h := startHost(t, current, current, url, "")
		h.visit(0, 30)
		release.clipsmt(t, "delete", "checkout", "--yes", "--redis", url)
		startRun(t, release, redis)
		testenv.Eventually(t, "the host enrols in the new run", func() bool {
			h.visit(1, 2) // this unit does not purchase, so nothing is discarded
			return len(release.units(t, url, "1")) == 2
		})
	})
}
