package dashboard

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
)

func wantJSON(t *testing.T, h http.Handler, request string, status int, text string) {
	t.Helper()
	method, target, _ := strings.Cut(request, " ")
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, target, nil))
	if w.Code != status || w.Header().Get("Content-Type") != "application/json" || !json.Valid(w.Body.Bytes()) || !strings.Contains(w.Body.String(), text) {
		t.Errorf("%s: want %d and %s, got %d: %.300s", request, status, text, w.Code, w.Body)
	}
}

func TestTheRoutesForPrograms(t *testing.T) {
	wantJSON(t, New(sourceOf()), "GET /v1/experiments", 200, `{"experiments":[]}`)

	source := sourceOf(rates("a", 2000, 0.1, 0.3), rates("a", 10, 0.1, 0.3), rates("team//b/../c d?", 2000, 0.3, 0.1))
	source.runs["half-deleted"], source.runs["from-the-future"] = nil, nil
	h := New(source)
	whole, _ := json.Marshal(report.Build(source.runs["a"][1]))
	for _, c := range []struct {
		request string
		status  int
		want    string
	}{
		{"GET /v1/experiments", 200, `{"experiments":[{"flag":"a","run":2,"state":"running","decision":{"action":"wait"`},
		{"GET /v1/experiments", 200, `"unreadable":[{"flag":"from-the-future","error":"newer format"}]`},
		{"GET /v1/experiments/a", 200, string(whole)},
		{"GET /v1/experiments/a?run=1", 200, `"decision":{"action":"ship"`},
		{"GET /v1/experiments/team//b/../c%20d%3F", 200, `"decision":{"action":"revert"`},
		{"GET /v1/experiments/team%2F%2Fb%2F..%2Fc%20d%3F", 200, `"decision":{"action":"revert"`},
		{"GET /v1/experiments/a?run=x", 400, `{"error":"run must be`},
		{"GET /v1/experiments/a?run=3", 404, `not found`},
		{"GET /v1/experiments/b", 404, `{"error":"experiment \"b\": not found"}`},
		{"GET /v1/experiments/", 404, `not found`},
		{"GET /v1/experiments/half-deleted", 404, `not found`},
		{"GET /v1/experiments/from-the-future", 503, `newer format`},
		{"GET /v1/flags", 404, `no such route`},
		{"DELETE /v1/experiments/a", 405, `read-only`},
	} {
		wantJSON(t, h, c.request, c.status, c.want)
	}
}

func TestAProgramGetsNoOldResultDuringAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := sourceOf(rates("a", 2000, 0.1, 0.3))
		h := New(source)
		wantJSON(t, h, "GET /v1/experiments/a", 200, `"ship"`)
		source.down.Store(true)
		time.Sleep(refresh)
		wantJSON(t, h, "GET /v1/experiments/a", 503, `{"error":`)
		wantJSON(t, h, "GET /v1/experiments", 503, `{"error":`)
	})
}

func TestARunsPageSaysWhereItsRolloutStands(t *testing.T) {
	tally := rates("a", 10, 0.1, 0.1)
	tally.Run.Spec.Ramp = &experiment.Ramp{Shares: []float64{0.02, 1}, Every: experiment.Duration(time.Hour)}
	tally.Run.Spec.Auto = []experiment.AutoAction{experiment.AutoShip}
	r := report.Build(tally)
	_, page := request(New(sourceOf(tally)), "GET", pageOf("a"))
	for _, want := range []string{"Ramp:</strong> 2% of the audience", r.Ramp.Reason, "Auto:</strong> " + r.Auto.Reason} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}
