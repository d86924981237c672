// Package dashboard shows experiments as read-only web pages, and as JSON.
//
// Pages are rendered on the server, charts included, and carry their own style,
// so a saved report is the same page. One small script keeps a served page
// current by fetching it again.
package dashboard

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/store"
)

const refresh = 2 * time.Second

// New returns the dashboard. It reads from source only for a page that someone
// is watching, and no more often for many browsers than for one.
func New(source Source) http.Handler { return newHandler(source, refresh) }

func newHandler(source Source, refresh time.Duration) http.Handler {
	d := dashboard{newReader(source, refresh)}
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

type dashboard struct{ *reader }

func (d dashboard) serve(w http.ResponseWriter, r *http.Request) {
	query, now := r.URL.Query(), d.now(r.Context())
	p, status := page{RefreshMillis: d.refresh.Milliseconds(), Outage: now.down, RedisDown: now.down != nil}, http.StatusOK
	if !query.Has("flag") {
		p.List = newListView(now.items(r.Context()), filterOf(query))
	} else if p.addRun(r.Context(), now, query); p.Missing != "" {
		status = http.StatusNotFound
	}
	if p.Outage != nil {
		status = http.StatusServiceUnavailable
	}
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

// addRun makes the page that of the run which an address asks for.
func (p *page) addRun(ctx context.Context, now moment, query url.Values) {
	flag := query.Get("flag")
	age := now.pageAge(flag)
	s, latest, err := now.run(ctx, flag, query.Get("run"), age)
	p.Lost = now.lost(ctx, flag, listSlowdown*age)
	if errors.Is(err, store.ErrNotFound) {
		p.Missing = err.Error()
	} else {
		p.Outage = err
	}
	if s == nil {
		return
	}
	log, err := now.notices(ctx, flag, age)
	p.Experiment, p.Latest, p.Notices = s.view(), latest, newNoticesView(log, s.report.Run, err)
	p.Address = addressOf(s.report)
	// The address keeps the other run's time, so that the page goes on saying that this is not that run.
	if started := query.Get("started"); started != "" && started != p.Address.started {
		p.Address.started, p.Superseded = started, true
	}
	if p.Breakdown = newBreakdownView(s.tally.Run, p.Address); query.Has("by") && p.Breakdown != nil {
		p.Address.by = query.Get("by")
		p.Breakdown.show(now.breakdown(ctx, s.tally.Run, p.Address.by))
	}
}
