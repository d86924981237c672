package store_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

// These tests tie what the scripts do to the same rules in Go.

func TestALongerTableReadsMissingSumsAsZeroAndAStaleOneIsRefused(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		stale, raw := create(t, url, spec()), testenv.RedisClient(t, url)
		stale.fill(0, 300)
		revenue := stale.sums(2)

		// No edit of a spec adds a metric, so the longer one is taken from another flag's run.
		longer := spec()
		longer.Flag, longer.Metrics = "longer", append(longer.Metrics, experiment.Metric{Name: "tips", Event: "tip", Kind: experiment.Sum, Max: 9})
		must(stale.st.Create(t.Context(), longer))(t)
		stored := must(raw.HGet(t.Context(), "clipsmt:{longer}:1:run", "spec").Result())(t)
		testenv.OK(t, raw.HSet(t.Context(), key("1:run"), "spec", strings.Replace(stored, `"longer"`, strconv.Quote(flag), 1), "widths", 15).Err())
		w := &writer{t: t, st: stale.st, run: stale.tally().Run, name: "new", next: 0.5}
		equal(t, "tips at first", w.sums(3), neyman.Sums{N: 300})

		w.send(w.batch(ops.List{}.Track(ops.Event{Key: w.unit("u150").Key, Metrics: 1 << 3, Value: 2}, time.Now())))
		equal(t, "tips", w.sums(3), neyman.Sums{N: 300, Sum: 2, SumSquares: 4, NonZero: 1})
		equal(t, "revenue", w.sums(2), revenue)

		// The stage of this unit still has a short row, which the stale table would fit.
		b := stale.batch(ops.List{}.Track(ops.Event{Key: w.unit("u3").Key, Metrics: allMetrics, Value: 1}, time.Now()))
		version := w.tally().Version
		_, err := w.st.Write(t.Context(), stale.run, b)
		refused(t, err, "out of date")
		equal(t, "version after the refusal", w.tally().Version, version)

		// The batch was not recorded, so it counts once its writer has caught up.
		must(w.st.Write(t.Context(), w.run, b))(t)
		equal(t, "orders", w.sums(1).Sum, 101)
		w.verify()
	})
}

func TestAWriteDoesNotHideADamagedRow(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w, raw := create(t, url, spec()), testenv.RedisClient(t, url)
		w.fill(0, 300)
		row := must(raw.HGet(t.Context(), key("1:stages"), "1").Result())(t)
		// Without its first 8 numbers, the row is as long as that of a spec with a metric less.
		testenv.Do(t, raw, "HSET", key("1:stages"), "1", strings.SplitN(row, " ", 9)[8])

		var list ops.List
		for _, id := range []string{"u1", "u100", "u200"} {
			list = list.Track(ops.Event{Key: w.unit(id).Key, Metrics: allMetrics, Value: 5}, time.Now())
		}
		if _, err := w.st.Write(t.Context(), w.run, w.batch(list)); err == nil {
			t.Error("the write succeeded")
		}
		_, err := w.st.Tally(t.Context(), flag, 1)
		refused(t, err, "stage 1", "damaged")

		// The write stopped at that row, so every record still agrees with the sums.
		testenv.Do(t, raw, "HSET", key("1:stages"), "1", row)
		w.verify()
	})
}

func TestRedisAndTheTableAgreeOnTheEdgesOfAWindow(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		s := spec()
		s.Metrics[0].After, s.Metrics[0].Window = experiment.Duration(time.Hour), experiment.Duration(2*time.Hour)
		w, table := create(t, url, s), terms.Of(s)
		w.backdate(url)
		enrolled := time.Now().Add(-10 * time.Hour)
		for age, counts := range map[int64]bool{0: false, 3_600_000: false, 3_600_001: true, 7_200_000: true, 7_200_001: false} {
			id := fmt.Sprint("u", age)
			w.enrolLate(id, 0, enrolled)
			w.trackAt(id, 1, enrolled.Add(time.Duration(age)*time.Millisecond))
			record, _, err := w.st.Find(t.Context(), w.run, id)
			testenv.OK(t, err)
			equal(t, id+" in Redis", record.Totals[0] == 1, counts)
			equal(t, id+" by the table", table.Metric(0).Counts(age), counts)
		}
	})
}

func TestRedisCountsLagsInNeymansBuckets(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w := create(t, url, spec())
		w.backdate(url)
		var want neyman.Lags
		for lag := time.Second; lag < 900*time.Hour; lag += lag / 3 {
			id := fmt.Sprint("u", lag)
			enrolled := time.Now().Add(-lag).Truncate(time.Millisecond)
			arm := map[experiment.Arm][]int64{experiment.Control: want.Control[:], experiment.Treatment: want.Treatment[:]}[w.enrolLate(id, 0, enrolled).Arm]
			receipt := w.send(w.batch(ops.List{}.Track(ops.Event{Key: w.unit(id).Key, Metrics: 1}, enrolled)))
			arm[neyman.LagBucket(float64(receipt.At.Sub(enrolled).Milliseconds()))]++
		}
		equal(t, "lags", w.tally().Lags, want)
	})
}

// The scripts choose between 15 and 17 digits without printing both.
func TestStoredTotalsHaveFifteenDigitsIfThoseAreEnough(t *testing.T) {
	testenv.BothRedises(t, func(t *testing.T, url string) {
		w, raw, rng := create(t, url, spec()), testenv.RedisClient(t, url), rand.New(rand.NewPCG(3, 4))
		values := []float64{19.99, 99999.9999999999, math.Nextafter(1e5, 0), math.Nextafter(1e10, 0), math.Nextafter(1e15, 0), 1e15 + 0.5, 1 << 53}
		for range 600 {
			digits := strconv.FormatFloat((1+9*rng.Float64())*math.Pow10(rng.IntN(22)-3), 'e', 13+rng.IntN(4), 64)
			values = append(values, must(strconv.ParseFloat(digits, 64))(t)*float64(1-2*rng.IntN(2)))
		}
		for part := range slices.Chunk(values, 100) {
			var list ops.List
			for _, v := range part {
				u := w.unit(fmt.Sprint(v))
				list = list.Enrol(ops.Enrolment{Unit: u}, time.Now()).Track(ops.Event{Key: u.Key, Metrics: 1 << 2, Value: v}, time.Now())
			}
			w.send(w.batch(list))
		}
		records := map[string]string{}
		for _, bucket := range must(raw.Keys(t.Context(), "*:1:u:*").Result())(t) {
			maps.Copy(records, must(raw.HGetAll(t.Context(), bucket).Result())(t))
		}
		for _, v := range values {
			want := fmt.Sprintf("%.15g", v)
			if v == math.Trunc(v) && math.Abs(v) < 1<<53 {
				want = fmt.Sprintf("%.0f", v)
			} else if must(strconv.ParseFloat(want, 64))(t) != v {
				want = fmt.Sprintf("%.17g", v)
			}
			unit := w.unit(fmt.Sprint(v)).Key
			equal(t, "total", records[string(unit[:])][8:], ",,,"+want)
		}
	})
}
