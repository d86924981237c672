package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// This file serves the routes for programs. A page goes on showing the last result during an
// outage, but these give an error, since a pipeline would act on that result as if it were current.

// JSONUnder begins the path of every route that answers in JSON.
const JSONUnder = "/v1/"

const experimentsPath = JSONUnder + "experiments"

func (d dashboard) serveJSON(w http.ResponseWriter, r *http.Request) {
	flag, one := strings.CutPrefix(r.URL.Path, experimentsPath+"/")
	switch {
	case !one && r.URL.Path != experimentsPath:
		writeError(w, http.StatusNotFound, fmt.Errorf("there is no such route; ask for %s or %[1]s/FLAG", experimentsPath))
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		writeError(w, http.StatusMethodNotAllowed, errors.New("the dashboard is read-only; use GET"))
	// An empty flag is not found. If it gave the list, a pipeline with an unset variable would get a 200.
	case one:
		d.serveReport(r.Context(), w, flag, r.URL.Query().Get("run"))
	default:
		d.serveList(r.Context(), w)
	}
}

func (d dashboard) serveReport(ctx context.Context, w http.ResponseWriter, flag, run string) {
	if _, err := strconv.ParseUint(run, 10, 16); err != nil && run != "" {
		writeError(w, http.StatusBadRequest, fmt.Errorf("run must be a run's number, not %q", run))
		return
	}
	switch s, _, err := d.now(ctx).run(ctx, flag, run, d.refresh); {
	case err == nil:
		writeJSON(w, http.StatusOK, s.report)
	// A lost run is a fault of Redis's, and may come back.
	case errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrLost):
		writeError(w, http.StatusNotFound, err)
	default:
		writeError(w, http.StatusServiceUnavailable, err)
	}
}

// A brief has the fields of a report that say where its run stands.
type brief struct {
	Flag        string           `json:"flag"`
	Run         int              `json:"run"`
	State       experiment.State `json:"state"`
	Serve       experiment.Serve `json:"serve,omitempty"`
	Owner       string           `json:"owner,omitempty"`
	Tags        []string         `json:"tags,omitempty"`
	Decision    report.Decision  `json:"decision"`
	Todo        *report.Todo     `json:"todo,omitempty"`
	Leader      string           `json:"leader,omitempty"`
	Ramp        *report.Ramp     `json:"ramp,omitempty"`
	Auto        *report.Auto     `json:"auto,omitempty"`
	Harm        *report.Harm     `json:"harm,omitempty"`
	Units       report.Units     `json:"units"`
	StartedAt   time.Time        `json:"started_at"`
	GeneratedAt time.Time        `json:"generated_at"`
}

// A failure is an error's body, or an experiment in the list that cannot be read.
type failure struct {
	Flag  string `json:"flag,omitempty"`
	Error string `json:"error"`
}

type listing struct {
	Experiments []brief   `json:"experiments"`
	Unreadable  []failure `json:"unreadable,omitempty"`
}

func (d dashboard) serveList(ctx context.Context, w http.ResponseWriter) {
	now := d.now(ctx)
	if now.down != nil {
		writeError(w, http.StatusServiceUnavailable, now.down)
		return
	}
	all := listing{Experiments: []brief{}}
	for _, item := range now.items(ctx) {
		if r := item.Report; r == nil {
			all.Unreadable = append(all.Unreadable, failure{item.Flag, item.Err.Error()})
		} else {
			all.Experiments = append(all.Experiments, brief{
				r.Flag, r.Run, r.State, r.Serve, r.Owner, r.Tags, r.Decision, r.Todo, r.Leader, r.Ramp, r.Auto, r.Harm, r.Units, r.StartedAt, r.GeneratedAt,
			})
		}
	}
	writeJSON(w, http.StatusOK, all)
}

func writeError(w http.ResponseWriter, status int, err error) {
	writeJSON(w, status, failure{Error: err.Error()})
}

func writeJSON[T report.Report | listing | failure](w http.ResponseWriter, status int, body T) {
	data, err := json.Marshal(body)
	if err != nil {
		writeError(w, http.StatusInternalServerError, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // it fails only if the client has gone
}
