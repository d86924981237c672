// Package dashboard shows experiments as read-only web pages, and as JSON.
//
// Pages are rendered on the server, charts included, and carry their own style,
// so a saved report is the same page. One small script keeps a served page
// current by fetching it again.
package dashboard

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/store"
)

// A Source has the experiments; a [store.Store] is one.
type Source interface {
	Flags(ctx context.Context) ([]string, error)
	// Tally reads a run, the current one if run is 0, or returns [store.ErrNotFound].
	Tally(ctx context.Context, flag string, run int) (experiment.Tally, error)
}

const (
	refresh = 2 * time.Second
	// The list reads every experiment, so it makes do with older results.
	listSlowdown = 5
	listReaders  = 4
)

// New returns the dashboard. It reads from source only for a page that someone
// is watching, and no more often for many browsers than for one.
func New(source Source) http.Handler { return newHandler(source, refresh) }

func newHandler(source Source, refresh time.Duration) http.Handler {
	d := &dashboard{source: source, refresh: refresh, runs: map[runKey]*cached[*snapshot]{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", d.serve)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A mux would redirect a path with "//" or "/./", which a flag's key may have.
		if strings.HasPrefix(r.URL.Path, JSONUnder) {
			d.serveJSON(w, r)
		} else {
			mux.ServeHTTP(w, r)
		}
	})
}

type dashboard struct {
	source  Source
	refresh time.Duration
	flags   cached[[]string]

	mu sync.Mutex
	// runs has entries only for runs that exist, so requests cannot grow it.
	runs map[runKey]*cached[*snapshot]
}

type runKey struct {
	flag string
	run  int
}

func (d *dashboard) serve(w http.ResponseWriter, r *http.Request) {
	ctx, query := r.Context(), r.URL.Query()
	flags, down := d.flags.get(ctx, d.refresh, d.readFlags)
	p, status := page{RefreshMillis: d.refresh.Milliseconds(), Outage: down}, http.StatusOK
	if query.Has("flag") {
		s, runs, err := d.experiment(ctx, flags, query.Get("flag"), query.Get("run"), down)
		if s != nil {
			p.Experiment, p.Runs = s.view(), runs
		}
		if errors.Is(err, store.ErrNotFound) {
			p.Missing, status = err.Error(), http.StatusNotFound
		} else {
			p.Outage = err
		}
	} else {
		p.List = d.list(ctx, flags, down)
	}
	if p.Outage != nil {
		status = http.StatusServiceUnavailable
	}
	p.RedisDown = down != nil
	body, err := p.render()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", p.Policy()+"; frame-ancestors 'none'")
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	_, _ = w.Write(body) // it fails only if the browser has gone
}

func (d *dashboard) readFlags(ctx context.Context) ([]string, error) {
	flags, err := d.source.Flags(ctx)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.runs, func(key runKey, _ *cached[*snapshot]) bool { return !slices.Contains(flags, key.flag) })
	return flags, nil
}

// experiment returns a run's snapshot and the number of runs. With an error other
// than ErrNotFound, the snapshot is the last one read, if any.
func (d *dashboard) experiment(ctx context.Context, flags []string, flag, run string, down error) (*snapshot, int, error) {
	if !slices.Contains(flags, flag) {
		if down != nil {
			return nil, 0, down
		}
		return nil, 0, fmt.Errorf("experiment %q: %w", flag, store.ErrNotFound)
	}
	s, err := d.read(ctx, runKey{flag, 0}, d.refresh, down)
	if s == nil {
		return nil, 0, err
	}
	runs := s.report.Run
	if run != "" && run != strconv.Itoa(runs) {
		number, notNumber := strconv.Atoi(run)
		if notNumber != nil || number < 1 || number > runs {
			return nil, 0, fmt.Errorf("run %q of %q: %w", run, flag, store.ErrNotFound)
		}
		if s, err = d.read(ctx, runKey{flag, number}, d.refresh, down); s == nil {
			return nil, 0, err
		}
	}
	return s, runs, err
}

func (d *dashboard) list(ctx context.Context, flags []string, down error) []listRow {
	rows := make([]listRow, len(flags))
	var readers errgroup.Group
	readers.SetLimit(listReaders)
	for i, flag := range flags {
		readers.Go(func() error {
			s, err := d.read(ctx, runKey{flag, 0}, listSlowdown*d.refresh, down)
			switch {
			case s != nil && (err == nil || down != nil):
				rows[i] = newListRow(s.report)
			case down == nil && !errors.Is(err, store.ErrNotFound):
				rows[i] = listRow{Flag: flag, Err: err}
			}
			return nil
		})
	}
	_ = readers.Wait() // errors are in the rows
	return slices.DeleteFunc(rows, func(row listRow) bool { return row.Flag == "" })
}

// read returns the last snapshot of a run, if any, and the error of the latest
// attempt. While Redis is down it makes none, since each would wait in turn.
func (d *dashboard) read(ctx context.Context, key runKey, maxAge time.Duration, down error) (*snapshot, error) {
	d.mu.Lock()
	entry := d.runs[key]
	if entry == nil {
		entry = new(cached[*snapshot])
		d.runs[key] = entry
	}
	d.mu.Unlock()
	if down != nil {
		return entry.last(), down
	}
	s, err := entry.get(ctx, maxAge, func(ctx context.Context) (*snapshot, error) {
		t, err := d.source.Tally(ctx, key.flag, key.run)
		if err != nil {
			return nil, err
		}
		return newSnapshot(t), nil
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	return s, err
}
