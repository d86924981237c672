package dashboard

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// fleet returns a real Redis with so many runs of 2,000 units.
func fleet(b *testing.B, runs int) (db *shop, url string) {
	url = testenv.RealRedis(b).URL
	db = newShop(b, url)
	for i := range runs {
		db.enrol(db.start(fmt.Sprint("flag-", i)), 0, 2000)
	}
	return db, url
}

func open(b *testing.B, h http.Handler, target string) {
	if status, _ := request(h, "GET", target); status != http.StatusOK {
		b.Errorf("%s has the status %d", target, status)
	}
}

// BenchmarkList compares the list of 500 experiments with that of 50: when every run must be read, and when none must.
func BenchmarkList(b *testing.B) {
	few, _ := fleet(b, 50)
	many, _ := fleet(b, 500)
	var times [2][2][]float64
	for b.Loop() {
		for size, db := range []*shop{few, many} {
			h := New(db)
			for cached := range 2 {
				began := time.Now()
				open(b, h, "/")
				times[size][cached] = append(times[size][cached], time.Since(began).Seconds())
			}
		}
	}
	median := func(all []float64) float64 { return slices.Sorted(slices.Values(all))[len(all)/2] }
	for cached, name := range []string{"read", "cached"} {
		b.ReportMetric(1000*median(times[1][cached]), "ms/500-"+name)
		b.ReportMetric(median(times[1][cached])/median(times[0][cached]), "x50-"+name)
	}
}

// BenchmarkOpenPages compares the time that Redis spends on ten pages with that for one, among 50
// experiments. Each page polls as a browser does, but ten times as often, and so does the dashboard.
func BenchmarkOpenPages(b *testing.B) {
	const pace, turns = refresh / 10, 50
	db, url := fleet(b, 50)
	raw := testenv.RedisClient(b, url)
	cost := func(pages int, target func(page int) string) float64 {
		h := newHandler(db, pace)
		browse := func(turns int) {
			var browsers sync.WaitGroup
			for page := range pages {
				browsers.Go(func() {
					time.Sleep(pace * time.Duration(page) / time.Duration(pages))
					for range turns {
						open(b, h, target(page))
						time.Sleep(pace)
					}
				})
			}
			browsers.Wait()
		}
		spent := func() float64 {
			info, err := raw.InfoMap(b.Context(), "cpu").Result()
			testenv.OK(b, err)
			user, _ := strconv.ParseFloat(info["CPU"]["used_cpu_user"], 64)
			system, _ := strconv.ParseFloat(info["CPU"]["used_cpu_sys"], 64)
			return user + system
		}
		browse(2)
		before := spent()
		browse(turns)
		busy := spent()
		// An idle Redis spends some time too.
		time.Sleep(turns * pace)
		return busy - before - (spent() - busy)
	}
	for b.Loop() {
		for name, target := range map[string]func(int) string{
			"lists":    func(page int) string { return fmt.Sprint("/?q=", page) },
			"same-run": func(int) string { return pageOf("flag-0") },
			"ten-runs": func(page int) string { return pageOf(fmt.Sprint("flag-", page)) },
		} {
			b.ReportMetric(cost(10, target)/cost(1, target), "x1-"+name)
		}
	}
}
