//go:build unix

package promises

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

func startRun(t *testing.T, v *version, f format, redis *testenv.RedisServer) (url string) {
	t.Helper()
	v.clipsmt(t, "apply", "-f", f.spec(), "--redis", redis.URL)
	if stored := testenv.Do(t, testenv.RedisClient(t, redis.URL), "HGET", "clipsmt:{checkout}:meta", "format"); stored != fmt.Sprint(f) {
		t.Fatalf("%s stores %s in format %s", v.name, f.spec(), stored)
	}
	return redis.URL
}

// A host is testdata/host, running.
type host struct {
	t   *testing.T
	cmd *exec.Cmd
	in  io.WriteCloser
	out io.Reader
	log app.Log
}

// startHost runs one version's library with another's plugin, or the same one's.
func startHost(t *testing.T, library, plugin *version, url, spoolDir string) *host {
	h := &host{t: t, cmd: exec.CommandContext(t.Context(), library.program(t, "host"), plugin.program(t, "clipsmt"), url, spoolDir)}
	h.cmd.Stderr = io.MultiWriter(t.Output(), &h.log)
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

func (v *version) report(t *testing.T, url, run string) (r report.Report) {
	t.Helper()
	testenv.OK(t, json.Unmarshal([]byte(v.clipsmt(t, "report", "checkout", "--run", run, "--format", "json", "--redis", url)), &r))
	return r
}

// holds checks that a version finds exactly these arms and purchases in a sound run.
func (v *version) holds(t *testing.T, url, arms string, purchases int64) {
	t.Helper()
	v.clipsmt(t, "verify", "checkout", "--redis", url)
	r := v.report(t, url, "0")
	want := report.Units{Control: int64(strings.Count(arms, "c")), Treatment: int64(strings.Count(arms, "t"))}
	revenue := r.Metrics[1].Provisional
	if r.Units != want || want.Total() != int64(len(arms)) || r.Health.Events != purchases || r.Health.Crossed != 0 ||
		revenue.Control.Sum+revenue.Treatment.Sum != float64(10*purchases) {
		t.Errorf("%s finds %+v, %+v and %+v; want %+v of %d units, and %d purchases", v.name, r.Units, r.Health.Counters, revenue, want, len(arms), purchases)
	}
}

func TestReleasedAndCurrentHostsShareARun(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		for _, starter := range []*version{release, current} {
			const units = 600
			url := startRun(t, starter, f, testenv.RealRedis(t))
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

// contents returns all that a version reads of a run: its counters, its sums and its units.
func (v *version) contents(t *testing.T, url, run string) []string {
	r := v.report(t, url, run)
	lines := []string{fmt.Sprintf("%+v %+v\n", r.Units, r.Health.Counters)}
	for _, m := range r.Metrics {
		all := m.Result
		if m.Provisional != nil {
			all = *m.Provisional
		}
		lines = append(lines, fmt.Sprintln(m.Name, all.Units, all.Control.Sum, all.Treatment.Sum))
	}
	return append(lines, v.units(t, url, run)...)
}

// importOrders imports a purchase of 10 that u1 made just now, and two that were
// made before the run began, one of them by a unit that has not enrolled.
func (v *version) importOrders(t *testing.T, url string) (file string) {
	file = filepath.Join(t.TempDir(), "orders.csv")
	now := time.Now()
	rows := fmt.Sprintf("order,user,time,total,category\na,u1,%s,10,shoes\nb,u2,%[2]s,7,hats\nc,u300,%[2]s,8,hats\n",
		now.Format(time.RFC3339Nano), now.Add(-48*time.Hour).Format(time.RFC3339Nano))
	testenv.OK(t, os.WriteFile(file, []byte(rows), 0o600))
	v.clipsmt(t, importing(file, url)...)
	return file
}

func importing(file, url string) []string {
	return []string{"import", "checkout", file, "--event", "purchase", "--id", "order", "--unit", "user", "--time", "time", "--value", "total", "--redis", url}
}

func TestAReleasedRedisAndItsBackupOpenWhole(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		from, to, backup := startRun(t, release, f, testenv.RealRedis(t)), testenv.RealRedis(t).URL, filepath.Join(t.TempDir(), "backup")
		var arms, orders string
		for run := range 2 {
			if run > 0 {
				release.clipsmt(t, "restart", "checkout", "--redis", from)
			}
			h := startHost(t, release, release, from, "")
			arms = h.visit(0, 300)
			h.stop()
		}
		purchases := int64(100)
		if f >= 2 {
			orders = release.importOrders(t, from)
			purchases++
		}
		release.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", from)
		current.clipsmt(t, "restore", backup, "--redis", to)

		stored := map[string][]string{"1": release.contents(t, from, "1"), "2": release.contents(t, from, "2")}
		for place, url := range map[string]string{"Redis": from, "the backup": to} {
			current.holds(t, url, arms, purchases)
			for run, want := range stored {
				if got := current.contents(t, url, run); !slices.Equal(got, want) || len(got) <= 301 {
					t.Errorf("run %s in %s has\n%s\nwant\n%s", run, place, got, want)
				}
			}
			if orders != "" {
				// The rows' ids were stored too, so none counts twice.
				current.clipsmt(t, importing(orders, url)...)
			}
			h := startHost(t, current, current, url, "")
			got := h.visit(0, 301)
			if h.stop(); !strings.HasPrefix(got, arms) {
				t.Errorf("units in %s changed arms:\n%s\n%s", place, arms, got)
			}
			current.holds(t, url, got, purchases+101)
			if orders != "" && !slices.ContainsFunc(current.units(t, url, "2"), func(row string) bool { return strings.HasSuffix(row, ",0,1,8\n") }) {
				t.Errorf("the unit in %s that had only a history has lost it: %s", place, current.units(t, url, "2")[295:])
			}
		}
	})
}

func TestAReleasedSpoolIsDeliveredWhole(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		redis, dir := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always"), t.TempDir()
		url := startRun(t, release, f, redis)
		h := startHost(t, release, release, url, dir)
		redis.Kill()
		arms := h.visit(0, 1500)
		h.stop()
		redis.Start()
		current.holds(t, url, "", 0)

		startHost(t, current, current, url, dir).stop()
		current.holds(t, url, arms, 500)
		if left, err := filepath.Glob(filepath.Join(dir, "*")); err != nil || len(left) != 1 || filepath.Ext(left[0]) != ".state" {
			t.Errorf("%v are left, want only the saved state: %v", left, err)
		}
	})
}

// A release of format 1 records no deletion.
func TestACurrentHostFollowsAReleasedDelete(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		redis := testenv.RealRedis(t)
		url := startRun(t, release, f, redis)
		h := startHost(t, current, current, url, "")
		h.visit(0, 30)
		release.clipsmt(t, "delete", "checkout", "--yes", "--redis", url)
		startRun(t, release, f, redis)
		testenv.Eventually(t, "the host enrols in the new run", func() bool {
			h.visit(1, 2) // this unit does not purchase, so nothing is discarded
			return len(release.units(t, url, "1")) == 2
		})
	})
}
