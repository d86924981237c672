//go:build unix

package plugin_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/store"
)

// filesIn leaves out the saved state, which stays for good.
func filesIn(t *testing.T, dir, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	testenv.OK(t, err)
	return slices.DeleteFunc(paths, func(path string) bool { return strings.HasPrefix(filepath.Base(path), "runs-") })
}

// overflow returns a host with 2,000 writes on disk, and its Redis, which is down.
func overflow(t *testing.T, dir string) (*host, *testenv.RedisServer) {
	redis := durableRedis(t)
	h := start(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir, QueueLimit: 1})
	redis.Kill()
	h.write(0, 1000)
	testenv.Eventually(t, "the queue is on disk", func() bool { return h.Stats().Queued == 0 })
	return h, redis
}

func TestOverflowGoesToDiskAndComesBack(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "spool")
	h, redis := overflow(t, dir)
	// The first batches may be on their way already, and then their file is not read again.
	last := slices.Max(filesIn(t, dir, "*.spool"))
	for path, want := range map[string]os.FileMode{dir: 0o700, last: 0o600} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	// A file that cannot be opened for a while is waited for.
	aside := filepath.Join(filepath.Dir(dir), "aside")
	testenv.OK(t, os.Link(last, aside))
	testenv.OK(t, os.Symlink(last, aside+".loop"))
	testenv.OK(t, os.Rename(aside+".loop", last))
	redis.Start()
	h.reports("symbolic links")
	testenv.OK(t, os.Rename(aside, last))

	h.has(1000, 1000)
	testenv.OK(t, h.Close(t.Context()))
	if left := filesIn(t, dir, "*"); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}

func TestLosingTheSpoolIsCounted(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "spool")
	h, redis := overflow(t, dir)
	testenv.OK(t, os.RemoveAll(dir))
	testenv.Eventually(t, "the loss is noticed", func() bool { return h.Stats().Dropped == 2000 })
	redis.Start()
	lost(t, h.flush(), 2000)
	if r := h.has(0, 0); r.Health.Dropped != 2000 {
		t.Errorf("health has %d dropped", r.Health.Dropped)
	}
	h.logs("cannot be read back")

	redis.Kill()
	h.write(0, 1)
	testenv.Eventually(t, "the spool is made and locked again", func() bool { return len(filesIn(t, dir, "*.lock")) == 1 })
}

func TestASpoolThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	redis, dir := testenv.AnyRedis(t), filepath.Join(t.TempDir(), "spool")
	h := start(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir})
	testenv.Eventually(t, "the state is saved", func() bool {
		saved, _ := filepath.Glob(filepath.Join(dir, "*.state"))
		return len(saved) == 1
	})
	testenv.OK(t, os.RemoveAll(dir))
	testenv.OK(t, os.WriteFile(dir, nil, 0o600))
	redis.Kill()
	h.write(0, 3)
	lost(t, h.closeNow(), 6)
	if _, err := (plugin.Config{SpoolDir: dir}).Resolve(); !strings.Contains(fmt.Sprint(err), "SpoolDir") {
		t.Errorf("got %v", err)
	}
}

func TestLaterHostsDeliverTheSpoolOnce(t *testing.T) {
	t.Parallel()
	dir, again := t.TempDir(), filepath.Join(t.TempDir(), "copy")
	first, redis := overflow(t, dir)
	testenv.OK(t, first.Close(t.Context()))
	redis.Start()
	testenv.OK(t, os.CopyFS(again, os.DirFS(dir)))

	// Two race for the files, and a third has them again, as after a crash before their removal.
	var later []*host
	for _, dir := range []string{dir, dir, again} {
		later = append(later, launch(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir}))
	}
	testenv.Eventually(t, "the files are gone", func() bool { return len(filesIn(t, dir, "*"))+len(filesIn(t, again, "*")) == 0 })
	for _, h := range later {
		h.has(1000, 1000)
		if strings.Contains(h.log.String(), "ERROR") {
			t.Error("a host logged an error")
		}
	}
}

func TestALivingHostKeepsItsSpoolUntilItShutsDown(t *testing.T) {
	t.Parallel()
	redis, dir := testenv.RealRedis(t), t.TempDir()
	// Only this host's writes are refused.
	owner := start(t, plugin.Config{RedisURL: redis.Grant("app", append(testenv.ACL(t, "clipsmt-plugin"), "-hsetnx")...), SpoolDir: dir, QueueLimit: 50})
	owner.write(0, 100)
	testenv.Eventually(t, "some of the queue is on disk", func() bool { return owner.Stats().Queued <= 25 })
	other := start(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir})
	other.has(0, 0)

	owner.write(100, 101)
	testenv.OK(t, owner.Close(t.Context()))
	testenv.Eventually(t, "the files are gone", func() bool { return len(filesIn(t, dir, "*")) == 0 })
	other.has(101, 101)
}

// testdata/format1.spool must be deliverable for good: never write it anew. Its
// batches are of run 1 of app.Spec(flag), under this salt, on 1 January 2026:
//
//	1  units a and b enrol
//	2  unit c enrols; a purchases for 12.5
//	3  unit d enrols; b purchases for 7, twice under one event id; 4 fallbacks are counted
const format1Salt = "000102030405060708090a0b0c0d0e0f"

const firstFile, secondFile = "AAAAAAAAAAAAAAAAAAAAAAAAAA-000000001.spool", "AAAAAAAAAAAAAAAAAAAAAAAAAA-000000002.spool"

func format1(t *testing.T) (file []byte, url string) {
	file, err := os.ReadFile("testdata/format1.spool")
	testenv.OK(t, err)
	url = testenv.Redis(t)
	_, err = app.Store(t, url).Create(t.Context(), app.Spec(flag))
	testenv.OK(t, err)
	testenv.Do(t, testenv.RedisClient(t, url), "HSET", "clipsmt:{checkout}:1:run", "salt", format1Salt, "started_at", "1767225600000")
	return file, url
}

func spoolOf(t *testing.T, files map[string][]byte) (dir string) {
	dir = t.TempDir()
	for name, data := range files {
		testenv.OK(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

func TestASpoolOfFormat1IsDelivered(t *testing.T) {
	t.Parallel()
	file, url := format1(t)
	const crashed = "BBBBBBBBBBBBBBBBBBBBBBBBBB.lock"
	dir := spoolOf(t, map[string][]byte{firstFile: file, crashed: nil, "mail.spool": nil, "yarn.lock": nil})
	for _, name := range []string{crashed, "yarn.lock"} {
		testenv.OK(t, os.Chtimes(filepath.Join(dir, name), time.Time{}, time.Now().Add(-time.Hour)))
	}
	// The embedded Redis does not have the run, and must not use the file up.
	start(t, plugin.Config{SpoolDir: dir}).has(0, 0)

	r := start(t, plugin.Config{RedisURL: url, SpoolDir: dir}).has(4, 2)
	if revenue := r.Metrics[2].Control.Sum + r.Metrics[2].Treatment.Sum; revenue != 19.5 || r.Health.Duplicate != 1 || r.Health.Fallback != 4 {
		t.Errorf("got revenue of %v, and %+v", revenue, r.Health.Counters)
	}
	if left := filesIn(t, dir, "*"); !slices.Equal(left, []string{filepath.Join(dir, "mail.spool"), filepath.Join(dir, "yarn.lock")}) {
		t.Errorf("%v are left, want only the files that are not ours", left)
	}
}

// deliverFixture restores the store's backup of a format, and has a host deliver that format's spool file to it.
func deliverFixture(t *testing.T, format string) (*store.Store, experiment.Run) {
	file, err := os.ReadFile("testdata/" + format + ".spool")
	testenv.OK(t, err)
	backup, err := os.ReadFile("../store/testdata/" + format + "/experiment.backup")
	testenv.OK(t, err)
	url, dir := testenv.Redis(t), spoolOf(t, map[string][]byte{firstFile: file})
	st := app.Store(t, url)
	run, err := st.Restore(t.Context(), bytes.NewReader(backup))
	testenv.OK(t, err)

	start(t, plugin.Config{RedisURL: url, SpoolDir: dir})
	testenv.Eventually(t, "the file is gone", func() bool { return len(filesIn(t, dir, "*.spool")) == 0 })
	return st, run
}

// testdata/format2.spool must be deliverable for good too. It is of the run in the
// store's backup of format 2, and has the enrolments of u1000 to u1039, whose
// covariates take several parts. Every other one then purchases for 10.
func TestASpoolOfFormat2IsDelivered(t *testing.T) {
	t.Parallel()
	st, run := deliverFixture(t, "format2")
	for i := 1000; i < 1040; i++ {
		u, enrolled, err := st.Find(t.Context(), run, fmt.Sprint("u", i))
		if err != nil || !enrolled || u.Outcomes[2] != float64(10*(1-i%2)) || len(u.Covariates) != 16 || u.Covariates[15] != -float64(i)/7000 {
			t.Errorf("unit %d is %+v, %v", i, u, err)
		}
	}
}

// So must testdata/format3.spool, which is of run 2 in the store's backup of format 3. Those of u1000 to u1039
// that the ramp admits enrol, with their breakdowns. Every other one purchases, with a total that two metrics take.
func TestASpoolOfFormat3IsDelivered(t *testing.T) {
	t.Parallel()
	st, run := deliverFixture(t, "format3")
	for i := 1000; i < 1040; i++ {
		id := fmt.Sprint("u", i)
		u, enrolled, err := st.Find(t.Context(), run, id)
		if admitted := experiment.Onset(run.Salt, id) < 0.8; err != nil || enrolled != admitted {
			t.Errorf("unit %d is enrolled: %v, %v", i, enrolled, err)
		} else if !enrolled {
			continue
		}
		total := (float64(i%40) + 0.5) * float64(1-i%2)
		got := fmt.Sprintln(u.Totals[1], u.Totals[8], run.Spec.Breakdowns[0].Name(u.Group(0)), u.Values(3)[0], u.Values(9)[0])
		if want := fmt.Sprintln(total, total, []string{"DE", "FR", "other"}[i%3], 100+i*7%300, 100+i*7%300); got != want || u.Arm == 3 {
			t.Errorf("unit %d is in arm %d, and has %s, want %s", i, u.Arm, got, want)
		}
	}
}

func TestADamagedSpool(t *testing.T) {
	t.Parallel()
	second := func(file []byte) int {
		first := bytes.IndexByte(file, '\n') + 1
		return first + 8 + int(binary.BigEndian.Uint32(file[first:]))
	}
	for name, c := range map[string]struct {
		damage        func(file []byte) []byte
		units, events int64
		why           string
	}{
		"empty":         {func([]byte) []byte { return nil }, 0, 0, "no header"},
		"cut in data":   {func(f []byte) []byte { return f[:len(f)-1] }, 3, 1, "cut short"},
		"cut in header": {func(f []byte) []byte { return f[:second(f)+3] }, 2, 0, "cut short"},
		"bad length":    {func(f []byte) []byte { f[second(f)] = 0xff; return f }, 2, 0, "impossible length"},
		"bad byte":      {func(f []byte) []byte { f[second(f)+20]++; return f }, 3, 1, "checksum"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file, url := format1(t)
			dir := spoolOf(t, map[string][]byte{firstFile: c.damage(file)})
			h := start(t, plugin.Config{RedisURL: url, SpoolDir: dir})
			h.has(c.units, c.events)
			h.logs(c.why)
			if left := filesIn(t, dir, "*"); !slices.Equal(left, []string{filepath.Join(dir, firstFile+".damaged")}) {
				t.Errorf("%v are left", left)
			}
		})
	}
}

func TestASpoolOfALaterReleaseIsLeftForIt(t *testing.T) {
	t.Parallel()
	file, url := format1(t)
	dir := spoolOf(t, map[string][]byte{firstFile: []byte("clipsmt spool 2\n"), secondFile: file})
	h := start(t, plugin.Config{RedisURL: url, SpoolDir: dir})
	h.has(0, 0)
	h.logs("upgrade to deliver it")
	if left := filesIn(t, dir, "*.spool"); len(left) != 2 {
		t.Errorf("only %v are left", left)
	}
}

func TestTheSpoolOfADeletedRunIsDiscarded(t *testing.T) {
	t.Parallel()
	file, url := format1(t)
	testenv.OK(t, app.Store(t, url).Delete(t.Context(), flag))
	dir := spoolOf(t, map[string][]byte{firstFile: file})
	h := start(t, plugin.Config{RedisURL: url, SpoolDir: dir})
	lost(t, h.flush(), 7)
	h.has(0, 0)
	h.logs("flag=checkout run=1 discarded=7")
	lost(t, h.Close(t.Context()), 7)
	if left := filesIn(t, dir, "*"); len(left) > 0 {
		t.Errorf("%v are left", left)
	}
}

func TestTheSpoolOfALostRunIsKeptAndHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	for name, horizon := range map[string]int64{"format 1": 0, "format 2": 5000} {
		specs := []experiment.Spec{app.Spec("a"), app.Spec(flag), app.Spec("z")}
		for i := 0; horizon > 0 && i < len(specs); i++ {
			specs[i].Horizon, specs[i].Metrics[0].Window = horizon, experiment.Duration(time.Hour)
		}
		t.Run(name, func(t *testing.T) { spoolForLostRuns(t, specs) })
	}
}

// spoolForLostRuns spools writes for three flags, and then Redis loses the runs of a and z.
func spoolForLostRuns(t *testing.T, specs []experiment.Spec) {
	redis, dir := durableRedis(t), t.TempDir()
	first := start(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir, Experiments: specs})
	st, backups := app.Store(t, redis.URL), map[string]*bytes.Buffer{"a": {}, "z": {}}
	for name, backup := range backups {
		testenv.OK(t, st.Backup(t.Context(), name, backup))
	}
	redis.Kill()
	for _, spec := range specs {
		enrolAndPurchase(first.runOf(spec.Flag), "u")
	}
	testenv.OK(t, first.Close(t.Context()))
	redis.Start()
	admin := testenv.RedisClient(t, redis.URL)
	testenv.OK(t, admin.Del(t.Context(), admin.Keys(t.Context(), "*{[az]}*").Val()...).Err())

	next := launch(t, plugin.Config{RedisURL: redis.URL, SpoolDir: dir, Experiments: specs})
	if err := next.flush(); !strings.Contains(fmt.Sprint(err), `kept: Redis has lost run 1 of "a"`) || len(filesIn(t, dir, "*.spool")) != 2 {
		t.Errorf("Flush gave %v, and left %v", err, filesIn(t, dir, "*"))
	}
	st = app.Store(t, redis.URL)
	for name, backup := range backups {
		if _, err := st.Head(t.Context(), name, 0); !errors.Is(err, store.ErrLost) {
			t.Errorf("%s: got %v, want no rival run", name, err)
		}
		_, err := st.Restore(t.Context(), backup)
		testenv.OK(t, err)
	}
	next.has(1, 1)
	for name := range backups {
		if r, err := next.Report(t.Context(), name); err != nil || r.Units.Total() != 1 || r.Health.Events != 1 {
			t.Errorf("%s has %+v and %+v, %v", name, r.Units, r.Health.Counters, err)
		}
	}
}
