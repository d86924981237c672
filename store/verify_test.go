package store_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestVerifyNamesADifference(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		arm := w.enrol("u").Arm
		w.track("u", 20)
		raw, unit := testenv.RedisClient(t, url), w.unit("u").Key
		record := raw.HGet(t.Context(), key("1:u:1"), string(unit[:])).Val()
		equal(t, "the record's values", record[8:], ",1,1,20")

		testenv.OK(t, raw.HSet(t.Context(), key("1:u:1"), string(unit[:]), record+".000001").Err())
		v := must(w.st.Verify(t.Context(), flag, 0))(t)
		equal(t, "differences", len(v.Differences), 2)
		equal(t, "the first", fmt.Sprint(v.Differences[0]), fmt.Sprintf("{stage 0, %s, revenue sum 20 20.000001}", arm))

		testenv.OK(t, raw.Del(t.Context(), key("1:u:1")).Err())
		equal(t, "after an eviction", fmt.Sprint(must(w.st.Verify(t.Context(), flag, 0))(t).Differences[0]), fmt.Sprintf("{stage 0, %s n 1 0}", arm))

		testenv.OK(t, raw.HDel(t.Context(), key("1:stages"), "0").Err())
		_, err := w.st.Tally(t.Context(), flag, 0)
		refused(t, err, "stage 0", "damaged")
	})
}

func TestAScanSeesEachUnitOnceWhileBucketsSplit(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.fill(0, 3000)
		seen, next := map[experiment.Key]int{}, 3000
		for r, err := range w.st.Records(t.Context(), w.run) {
			testenv.OK(t, err)
			if seen[r.Key]++; len(seen)%1000 == 1 {
				w.fill(next, next+1000)
				next += 1000
			}
		}
		for i := range next {
			if n := seen[w.unit(fmt.Sprint("u", i)).Key]; n > 1 || n == 0 && i < 3000 {
				t.Fatalf("u%d came %d times", i, n)
			}
		}
	})
}

func TestVerifyAndBackupUnderTraffic(t *testing.T) {
	w := create(t, testenv.RealRedis(t).URL, richSpec())
	w.fill(0, 10000)
	other := *w
	done := make(chan struct{})
	var traffic sync.WaitGroup
	traffic.Go(func() {
		for i := 10000; i < 200000; i += 10 {
			select {
			case <-done:
				return
			default:
				other.fill(i, i+10)
				other.track(fmt.Sprint("u", i%9973), 1.5)
			}
		}
	})
	defer traffic.Wait()
	defer close(done)
	testenv.Eventually(t, "a scan meets a write", func() bool { return w.verify().Moving > 0 })

	var backup strings.Builder
	testenv.OK(t, w.st.Backup(t.Context(), flag, &backup))
	restored := writer{t: t, st: open(t, testenv.Redis(t))}
	restored.run = must(restored.st.Restore(t.Context(), strings.NewReader(backup.String())))(t)
	if v := restored.verify(); v.Units < 10000 || v.Moving != 0 {
		t.Errorf("restored: %+v", v)
	}
}
