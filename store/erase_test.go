package store_test

import (
	"errors"
	"fmt"
	"io"
	"reflect"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func richSpec() experiment.Spec {
	s := spec()
	s.Covariate = &experiment.Covariate{Attribute: "past_spend", Max: 10}
	s.Segments = &experiment.Segments{Attribute: "platform", Values: []string{"ios"}}
	return s
}

func TestDeleteLeavesNoKeyAndTakesNoWrite(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.fill(0, 500)
		w.track("stranger", 1)
		must(w.st.Restart(t.Context(), spec()))(t)
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		_, err := w.st.Write(t.Context(), w.run, w.batch(nil))
		equal(t, "write is not found", errors.Is(err, store.ErrNotFound), true)
		equal(t, "keys", keysIn(t, url), "[clipsmt:revision "+historyKey+"]")
		equal(t, "second delete is not found", errors.Is(w.st.Delete(t.Context(), flag), store.ErrNotFound), true)

		// The new run 1 is not the old run 1.
		must(w.st.Create(t.Context(), spec()))(t)
		_, err = w.st.Write(t.Context(), w.run, w.batch(nil))
		equal(t, "write to the old salt is not found", errors.Is(err, store.ErrNotFound), true)
	})
}

func TestAnInterruptedDeleteIsFinishedByTheNext(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		testenv.OK(t, testenv.RedisClient(t, url).HSet(t.Context(), key("meta"), "busy", "delete").Err())
		_, err := w.st.Create(t.Context(), spec())
		refused(t, err, "being deleted", "clipsmt delete")
		testenv.OK(t, w.st.Delete(t.Context(), flag))
		must(w.st.Create(t.Context(), spec()))(t)
	})
}

func TestPruneKeepsTheSums(t *testing.T) {
	url := testenv.Redis(t)
	w := create(t, url, spec())
	w.fill(0, 11000) // more buckets than one call frees
	_, err := w.st.Prune(t.Context(), flag, 0)
	refused(t, err, "stop it first")
	must(w.st.Stop(t.Context(), flag, experiment.ServeFlag))(t)
	before := w.tally().Stages
	equal(t, "pruned", must(w.st.Prune(t.Context(), flag, 1))(t).Pruned, true)
	equal(t, "stages are as before", reflect.DeepEqual(w.tally().Stages, before), true)
	equal(t, "buckets left", len(testenv.RedisClient(t, url).Keys(t.Context(), "*:u:*").Val()), 0)
	_, err = w.st.Verify(t.Context(), flag, 0)
	refused(t, err, "pruned")
	testenv.OK(t, w.st.Backup(t.Context(), flag, io.Discard))
}

func TestForgetErasesAUnitFromEveryRun(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, richSpec())
		w.fill(0, 300)
		before := w.sums(2)
		second := *w
		second.run = must(w.st.Restart(t.Context(), richSpec()))(t)
		second.fill(0, 100)

		equal(t, "runs with u21", fmt.Sprint(must(w.st.Forget(t.Context(), flag, "u21"))(t)), "[1 2]")
		equal(t, "runs with u210", fmt.Sprint(must(w.st.Forget(t.Context(), flag, "u210"))(t)), "[1]")
		equal(t, "runs the second time", len(must(w.st.Forget(t.Context(), flag, "u21"))(t)), 0)
		if after := w.sums(2); after.N != 298 || after.NonZero != before.NonZero-2 || fmt.Sprintf("%.6f", before.Sum-after.Sum) != "33.000000" {
			t.Errorf("sums went from %+v to %+v", before, after)
		}
		equal(t, "forgotten", w.tally().Counters.Forgotten, 2)
		equal(t, "units in run 1", w.verify().Units, 298)
		equal(t, "units in run 2", second.verify().Units, 99)
	})
}

func TestAFullRedisCanStillBeReadStoppedAndEmptied(t *testing.T) {
	url := testenv.RealRedis(t).URL
	w := create(t, url, spec())
	w.fill(0, 1000)
	place := w.enrol("u1")
	testenv.OK(t, testenv.RedisClient(t, url).ConfigSet(t.Context(), "maxmemory", "1").Err())

	_, err := w.st.Write(t.Context(), w.run, w.batch(nil))
	equal(t, "write is refused", errors.Is(err, store.ErrReadOnly), true)
	equal(t, "place", must(w.st.Lookup(t.Context(), w.run, w.unit("u1").Key))(t), place)
	equal(t, "units", w.verify().Units, 1000)
	equal(t, "runs that forgot", len(must(w.st.Forget(t.Context(), flag, "u3"))(t)), 1)
	for _, serve := range []experiment.Serve{experiment.ServeControl, experiment.ServeTreatment} {
		revision := must(w.st.Revision(t.Context()))(t)
		must(w.st.Stop(t.Context(), flag, serve))(t)
		if must(w.st.Revision(t.Context()))(t) == revision {
			t.Errorf("serving %s was not announced", serve)
		}
	}
	must(w.st.Prune(t.Context(), flag, 0))(t)
	testenv.OK(t, w.st.Delete(t.Context(), flag))
	equal(t, "keys", keysIn(t, url), "[clipsmt:revision "+historyKey+"]")
}

func TestDeleteWorksOnAnyDamage(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	raw := testenv.RedisClient(t, redis.URL)
	// The first release's ACL has no SCAN, without which keys that nothing names stay.
	users := map[bool]string{true: redis.URL, false: redis.Grant("old", append(testenv.ACL(t, "clipsmt-operator"), "-scan")...)}
	for _, c := range []struct {
		damage []string
		hides  bool
	}{
		{[]string{"HSET", key("2:run"), "buckets", "2x"}, true},
		{[]string{"HSET", key("2:run"), "buckets", "1e300"}, true},
		{[]string{"HSET", key("2:run"), "buckets", "1"}, true},
		{[]string{"HSET", key("2:run"), "freed", "-1e18"}, false},
		{[]string{"HSET", key("2:run"), "spec", "{"}, false},
		{[]string{"HSET", key("meta"), "run", "two"}, false},
		{[]string{"HSET", key("meta"), "run", "1"}, false},
		{[]string{"HSET", key("meta"), "run", "1e15"}, false},
		{[]string{"HSET", key("meta"), "format", "one"}, false},
		{[]string{"HSET", key("meta"), "busy", "restore x"}, false},
		{[]string{"SET", key("meta"), "text"}, false},
		{[]string{"SET", key("1:run"), "text"}, true},
		{[]string{"SET", key("2:stages"), "text"}, false},
		{[]string{"DEL", key("meta")}, false},
		{[]string{"DEL", key("meta"), key("1:run")}, true},
	} {
		for scans, url := range users {
			testenv.Do(t, raw, "FLUSHALL")
			// Its name would match the other's as a pattern.
			neighbour := spec()
			neighbour.Flag = "shop*"
			w := create(t, url, spec())
			w.fill(0, 100)
			w.run = must(w.st.Restart(t.Context(), spec()))(t)
			w.fill(0, 100)
			must(w.st.Create(t.Context(), neighbour))(t)
			testenv.OK(t, w.st.Delete(t.Context(), neighbour.Flag))
			equal(t, "units beside a deleted neighbour", w.verify().Units, 100)

			testenv.Do(t, raw, c.damage...)
			if err := w.st.Delete(t.Context(), flag); err != nil {
				t.Fatalf("after %q: %v", c.damage, err)
			}
			if left := raw.Keys(t.Context(), "clipsmt:{*").Val(); len(left) > 0 && (scans || !c.hides) {
				t.Errorf("after %q, %q are left", c.damage, left)
			}
			equal(t, "fate", w.fate(), store.Deleted)
			must(w.st.Create(t.Context(), spec()))(t)
		}
	}
}
