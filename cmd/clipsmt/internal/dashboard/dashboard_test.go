package dashboard

import (
	"context"
	"errors"
	"fmt"
	"html"
	"iter"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/store"
)

// simulated is a Source of fixed runs. A flag with no run is being deleted.
type simulated struct {
	runs    map[string][]experiment.Tally
	lost    map[string][]store.Trace
	notices map[string]notice.Log
	reads   atomic.Int64
	// logsRead counts the reads that returned all of a flag's notices.
	logsRead atomic.Int64
	// down makes reads hang until their deadline.
	down atomic.Bool
}

func sourceOf(tallies ...experiment.Tally) *simulated {
	s := &simulated{runs: map[string][]experiment.Tally{}, lost: map[string][]store.Trace{}, notices: map[string]notice.Log{}}
	for _, t := range tallies {
		flag := t.Run.Spec.Flag
		t.Run.Number = len(s.runs[flag]) + 1
		s.runs[flag] = append(s.runs[flag], t)
	}
	return s
}

func (s *simulated) read(ctx context.Context) error {
	s.reads.Add(1)
	if s.down.Load() {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (s *simulated) Flags(ctx context.Context) ([]string, error) {
	return slices.Sorted(maps.Keys(s.runs)), s.read(ctx)
}

func (s *simulated) Tally(ctx context.Context, flag string, run int) (experiment.Tally, error) {
	runs := s.runs[flag]
	if run == 0 {
		run = len(runs)
	}
	switch {
	case flag == "from-the-future":
		return experiment.Tally{}, store.ErrNewerFormat
	case run == 0 || run > len(runs):
		return experiment.Tally{}, store.ErrNotFound
	}
	t := runs[run-1]
	t.Replaced = run < len(runs)
	return t, s.read(ctx)
}

func (s *simulated) Lost(ctx context.Context, flag string) ([]store.Trace, error) {
	return s.lost[flag], s.read(ctx)
}

func (s *simulated) Notices(ctx context.Context, flag, last string) (notice.Log, bool, error) {
	if last != "" && last == s.notices[flag].Last().Stored {
		return nil, false, s.read(ctx)
	}
	s.logsRead.Add(1)
	return s.notices[flag], true, s.read(ctx)
}

func (s *simulated) Records(context.Context, experiment.Run) iter.Seq2[store.Record, error] {
	return func(yield func(store.Record, error) bool) {
		yield(store.Record{}, errors.New("a simulated run has no units"))
	}
}

func rates(flag string, units int, control, treatment float64) experiment.Tally {
	return tallytest.Simulate(tallytest.Conversion(flag), units, 1, tallytest.Rates(control, treatment))
}

func request(h http.Handler, method, target string) (status int, body string) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, target, nil))
	return w.Code, html.UnescapeString(w.Body.String())
}

func pageOf(flag string) string { return "/?flag=" + url.QueryEscape(flag) }

func TestPages(t *testing.T) {
	source := sourceOf(rates("a", 2000, 0.1, 0.3), rates("a", 10, 0.1, 0.3))
	source.runs["half-deleted"], source.runs["from-the-future"] = nil, nil
	h := New(source)
	for _, c := range []struct {
		request string
		status  int
		want    string
	}{
		{"GET /", 200, `class="status">running<`},
		{"GET /", 200, "Cannot be read: newer format"},
		{"GET /?flag=a", 200, `aria-current="page">Run 2`},
		{"GET /?flag=a&run=2", 200, "too little data to judge conversion"},
		{"GET /?flag=a&run=1", 200, `id="action">ship<`},
		{"GET /?flag=a&run=3", 404, `run "3" of "a": not found`},
		{"GET /?flag=a&run=-1", 404, `run "-1"`},
		{"GET /?flag=a&run=x", 404, `run "x"`},
		{"GET /?flag=b", 404, `experiment "b": not found`},
		{"GET /?flag=half-deleted", 404, "Nothing here"},
		{"GET /?flag=from-the-future", 503, "This experiment cannot be read"},
		{"GET /other", 404, ""},
		{"POST /", 405, ""},
	} {
		method, target, _ := strings.Cut(c.request, " ")
		if status, body := request(h, method, target); status != c.status || !strings.Contains(body, c.want) {
			t.Errorf("%s: status %d, has %q: %v", c.request, status, c.want, strings.Contains(body, c.want))
		}
	}
	if _, body := request(h, "GET", "/"); strings.Contains(body, "half-deleted") {
		t.Error("an experiment that is being deleted is listed")
	}
}

func TestManyBrowsersCostWhatOneDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := sourceOf(rates("a", 10, 0, 0), rates("b", 10, 0, 0))
		h := New(source)
		crowd := func(want int64) {
			t.Helper()
			var browsers sync.WaitGroup
			for i := range 50 {
				for _, target := range []string{"/", "/?flag=a", fmt.Sprint("/?flag=none", i), fmt.Sprint("/?flag=a&run=", i+2)} {
					browsers.Go(func() { request(h, "GET", target) })
				}
			}
			browsers.Wait()
			if got := source.reads.Swap(0); got != want {
				t.Errorf("%d reads, want %d", got, want)
			}
		}
		crowd(6) // the flags, the runs and lost runs of a and b, and a's notices
		crowd(0)
		time.Sleep(refresh)
		crowd(3) // b and the lost runs have the list's pace
		time.Sleep(listSlowdown * refresh)
		crowd(6)
	})
}

func TestTenRunsPagesCostLessThanTwiceWhatOneDoes(t *testing.T) {
	reads := func(pages int) (n int64) {
		synctest.Test(t, func(*testing.T) {
			var runs []experiment.Tally
			for i := range pages {
				runs = append(runs, rates(fmt.Sprint(i), 10, 0, 0))
			}
			source := sourceOf(runs...)
			h := New(source)
			for turn := range 101 {
				for i := range pages {
					request(h, "GET", pageOf(fmt.Sprint(i)))
				}
				if time.Sleep(refresh); turn == 0 {
					source.reads.Store(0)
				}
			}
			n = source.reads.Load()
		})
		return n
	}
	if one, ten := reads(1), reads(10); one < 300 || ten > 2*one {
		t.Errorf("one page makes %d reads, and ten make %d", one, ten)
	}
}

func TestAnOutageKeepsTheLastResultsAndAddsNoLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := sourceOf(rates("a", 2000, 0.1, 0.3), rates("b", 10, 0, 0))
		h := New(source)
		request(h, "GET", "/")
		source.down.Store(true)
		source.reads.Store(0)
		time.Sleep(time.Minute)
		for _, target := range []string{"/", "/?flag=a", "/", "/?flag=a"} {
			status, body := request(h, "GET", target)
			if status != http.StatusServiceUnavailable || !strings.Contains(body, "Redis is not answering") || !strings.Contains(body, "The treatment raises conversion") {
				t.Errorf("%s: status %d", target, status)
			}
		}
		if status, _ := request(h, "GET", "/?flag=unknown"); status != http.StatusServiceUnavailable {
			t.Errorf("a flag that may exist has status %d", status)
		}
		if got := source.reads.Load(); got != 1 {
			t.Errorf("%d reads, want 1", got)
		}
		source.down.Store(false)
		time.Sleep(refresh)
		if status, _ := request(h, "GET", "/?flag=a"); status != http.StatusOK {
			t.Errorf("after the outage: status %d", status)
		}
	})
}

func TestABrowserThatLeavesSpoilsNothingForOthers(t *testing.T) {
	var c cached[int]
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if got, err := c.get(gone, time.Hour, time.Hour, func(ctx context.Context) (int, error) { return 1, ctx.Err() }); got != 1 || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
	if got, err := c.get(gone, 0, time.Hour, func(context.Context) (int, error) { return 2, errors.New("down") }); got != 1 || err == nil {
		t.Errorf("after a failure: %d, %v", got, err)
	}
}

func TestEverySizeOfRunDrawsWithFiniteNumbers(t *testing.T) {
	tallies := []experiment.Tally{rates("none", 500, 0, 0), rates("all", 500, 1, 1), rates("apart", 500, 0, 1)}
	for _, units := range []int{0, 1, 2, 60, 400, 3000, 200000} {
		tallies = append(tallies, tallytest.Checkout(units), tallytest.Planned(units))
	}
	for _, size := range []float64{1e-12, 1e12} {
		spec := tallytest.Conversion("extreme")
		spec.Metrics[0].Kind, spec.Metrics[0].Min, spec.Metrics[0].Max = experiment.Sum, -size, size
		tallies = append(tallies, tallytest.Simulate(spec, 1000, 1, func(u tallytest.Unit) []float64 { return []float64{size * u.Rand.NormFloat64()} }))
	}
	for _, tally := range tallies {
		var b strings.Builder
		if err := WriteHTML(&b, tally, nil); err != nil {
			t.Fatal(err)
		}
		for _, bad := range []string{"NaN", "Inf", "<nil>", "&lt;nil", "ZgotmplZ", "<script"} {
			if strings.Contains(b.String(), bad) {
				t.Errorf("%s with %d stages has %q", tally.Run.Spec.Flag, len(tally.Stages), bad)
			}
		}
		if b.Len() > 100<<10 {
			t.Errorf("%d stages take %d bytes", len(tally.Stages), b.Len())
		}
	}
}
