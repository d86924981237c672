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
