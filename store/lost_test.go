package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func (w *writer) fate() store.Fate {
	w.t.Helper()
	return must(w.st.Locate(w.t.Context(), store.Trace{Run: w.run}))(w.t)
}

func (w *writer) backup() []byte {
	w.t.Helper()
	var file bytes.Buffer
	testenv.OK(w.t, w.st.Backup(w.t.Context(), flag, &file))
	return file.Bytes()
}

func (w *writer) restore(backup []byte) error {
	_, err := w.st.Restore(w.t.Context(), bytes.NewReader(backup))
	return err
}

func TestOnlyAnExplicitEndMakesARunDeleted(t *testing.T) {
	type rig struct {
		*writer
		do func(words ...string) string
	}
	lose := func(r rig) { r.do("FLUSHALL") }
	rival := func(r rig) {
		lose(r)
		must(r.st.CreateForApp(r.t.Context(), spec()))(r.t)
		equal(r.t, "beside a rival", r.fate(), store.Lost)
	}
	remove := func(r rig) { testenv.OK(r.t, r.st.Delete(r.t.Context(), flag)) }
	for name, c := range map[string]struct {
		befall func(rig)
		want   store.Fate
	}{
		"restarted":        {func(r rig) { must(r.st.Restart(r.t.Context(), spec()))(r.t) }, store.Present},
		"deleted":          {remove, store.Deleted},
		"deleted and made": {func(r rig) { remove(r); must(r.st.Create(r.t.Context(), spec()))(r.t) }, store.Deleted},
		"emptied":          {lose, store.Lost},
		"its hash evicted": {func(r rig) { r.fate(); r.do("DEL", key("1:run")) }, store.Lost},
		"evicted, cleared": {func(r rig) { r.fate(); r.do("DEL", key("1:run")); r.fate(); remove(r) }, store.Lost},
		"evicted, given up": {func(r rig) {
			r.fate()
			r.do("DEL", key("1:run"))
			r.fate()
			must(r.st.Abandon(r.t.Context(), flag))(r.t)
		}, store.Deleted},
		"restored over": {func(r rig) {
			r.fate()
			r.do("HSET", key("1:run"), "state", "deleted")
			r.do("HSET", key("meta"), "busy", "restore x")
		}, store.Lost},
		"abandoned":          {func(r rig) { lose(r); r.fate(); must(r.st.Abandon(r.t.Context(), flag))(r.t) }, store.Deleted},
		"lost and deleted":   {func(r rig) { lose(r); r.fate(); remove(r) }, store.Deleted},
		"its rival deleted":  {func(r rig) { rival(r); remove(r) }, store.Lost},
		"rival restarted":    {func(r rig) { rival(r); must(r.st.Restart(r.t.Context(), spec()))(r.t) }, store.Deleted},
		"being restored":     {func(r rig) { remove(r); r.do("HSET", key("meta"), "format", "1", "run", "1", "busy", "restore x") }, store.Lost},
		"restore taken back": {func(r rig) { lose(r); r.fate(); r.do("HSET", key("meta"), "run", "1", "busy", "restore x"); remove(r) }, store.Lost},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.BothRedises(t, func(t *testing.T, url string) {
				raw := testenv.RedisClient(t, url)
				r := rig{create(t, url, spec()), func(words ...string) string { return testenv.Do(t, raw, words...) }}
				c.befall(r)
				equal(t, "fate", r.fate(), c.want)
			})
		})
	}
}

func TestAReplicaHasNoSayInARunsFate(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w := create(t, url, spec())
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	testenv.Do(t, testenv.RedisClient(t, url), "REPLICAOF", "127.0.0.1", testenv.Port(testenv.RealRedis(t, "--requirepass", "x").Addr))
	_, err := w.st.Locate(t.Context(), store.Trace{Run: w.run})
	refused(t, err, "READONLY")
	_, err = w.st.Lookup(t.Context(), w.run, w.unit("u").Key)
	equal(t, "a lookup does not take the unit for unenrolled", errors.Is(err, store.ErrNotFound), true)
}

func TestALostRunKeepsItsFlagUntilItIsRestored(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, richSpec())
		w.fill(0, 100)
		backup := w.backup()
		testenv.Do(t, testenv.RedisClient(t, url), "FLUSHALL")
		open := map[int]store.Segment{0: {Stage: 7, Allocation: 0.3}, 1: {Stage: 9, Allocation: 0.6}}
		must(w.st.Locate(t.Context(), store.Trace{Run: w.run, Open: open}))(t)
		w.fate() // a host that knows less

		lost := must(w.st.Lost(t.Context(), flag))(t)
		equal(t, "lost", fmt.Sprint(len(lost), lost[0].Run.Salt, lost[0].Run.Spec.SegmentNames(), lost[0].Open), fmt.Sprint(1, w.run.Salt, []string{"ios", "other"}, open))
		equal(t, "flags", fmt.Sprint(must(w.st.Flags(t.Context()))(t)), "["+flag+"]")
		_, created := w.st.CreateForApp(t.Context(), spec())
		_, stopped := w.st.Stop(t.Context(), flag, experiment.ServeControl)
		for _, err := range []error{created, stopped} {
			refused(t, err, "lost run 1", "clipsmt restore", "clipsmt abandon")
			equal(t, "is ErrLost and ErrNotFound", errors.Is(err, store.ErrLost) && errors.Is(err, store.ErrNotFound), true)
		}

		testenv.OK(t, w.restore(backup))
		equal(t, "lost after the restore", len(must(w.st.Lost(t.Context(), flag))(t)), 0)
		equal(t, "fate", w.fate(), store.Present)
	})
}

func TestALostRunWithAnUnknownKeyIsNotServed(t *testing.T) {
	url := testenv.Redis(t)
	w, raw := create(t, url, spec()), testenv.RedisClient(t, url)
	testenv.Do(t, raw, "FLUSHALL")
	must(w.st.Locate(t.Context(), store.Trace{Run: w.run, Open: map[int]store.Segment{0: {Allocation: 0.3}}}))(t)
	equal(t, "open stages", len(must(w.st.Lost(t.Context(), flag))(t)[0].Open), 1)

	trace := must(raw.HGet(t.Context(), historyKey, w.run.Salt[:12]).Result())(t)
	testenv.Do(t, raw, "HSET", historyKey, w.run.Salt[:12], strings.Replace(trace, `"metrics":`, `"moon":{},"metrics":`, 1))
	lost := must(w.st.Lost(t.Context(), flag))(t)
	equal(t, "salt", lost[0].Run.Salt, w.run.Salt)
	equal(t, "open stages with the key", len(lost[0].Open), 0)
}

func TestOnlyARivalGivesWayToARestore(t *testing.T) {
	for name, c := range map[string]struct {
		byApp, awaited, restarted bool
		age                       time.Duration
		givesWay                  bool
	}{
		"an app's":                    {byApp: true, givesWay: true},
		"an app's, two days old":      {byApp: true, age: 48 * time.Hour},
		"an app's, restarted":         {byApp: true, restarted: true},
		"an operator's":               {},
		"any while hosts wait":        {awaited: true, age: 48 * time.Hour, givesWay: true},
		"one older than the backup's": {byApp: true, awaited: true, age: 2000 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			url := testenv.Redis(t)
			w, raw := create(t, url, spec()), testenv.RedisClient(t, url)
			w.backdate(url)
			w.fill(0, 30)
			backup := w.backup()
			testenv.Do(t, raw, "FLUSHALL")

			other, start := *w, w.st.Create
			if c.byApp {
				start = w.st.CreateForApp
			}
			other.run = must(start(t.Context(), spec()))(t)
			testenv.OK(t, raw.HIncrBy(t.Context(), key("1:run"), "started_at", -c.age.Milliseconds()).Err())
			other.fill(0, 500)
			if c.restarted {
				must(w.st.Restart(t.Context(), spec()))(t)
			}
			if c.awaited {
				w.fate()
			}
			err := w.restore(backup)
			if !c.givesWay {
				equal(t, "refused", errors.Is(err, store.ErrExists), true)
				equal(t, "its units", other.verify().Units, 500)
				return
			}
			testenv.OK(t, err)
			equal(t, "units", w.verify().Units, 30)
			equal(t, "buckets", strings.Count(keysIn(t, url), ":u:"), 2)
			equal(t, "the rival's fate", other.fate(), store.Deleted)
			audit := w.tally().Audit
			refused(t, errors.New(audit[len(audit)-1].Detail), "in place of a run of 500 units")
		})
	}
}

func TestOnlyADeletedFlagsHistoryExpires(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w := create(t, url, spec())
	backup := w.backup()
	for name, revive := range map[string]func() error{
		"restored": func() error { return w.restore(backup) },
		"made anew": func() error {
			_, err := w.st.Create(t.Context(), spec())
			return err
		},
	} {
		expires := func() bool { return testenv.RedisClient(t, url).TTL(t.Context(), historyKey).Val() > 0 }
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		equal(t, "it expires after a delete", expires(), true)
		testenv.OK(t, revive())
		equal(t, "it expires once "+name, expires(), false)
	}
}
