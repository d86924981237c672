package ofrepserver

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestWhatAnUpstreamSaysReachesTheClient(t *testing.T) {
	const fault = `500 {"key":%q,"errorCode":"GENERAL","errorDetails":"the upstream `
	cases := map[string]struct {
		status     int
		body, want string
	}{
		"float":    {200, `{"value": 1.0, "reason": "CUSTOM"}`, `200 {"key":%q,"value":1.0,"reason":"CUSTOM"}`},
		"large":    {200, `{"value": 9007199254740993, "metadata": {"id": 9007199254740995}}`, `200 {"key":%q,"value":9007199254740993,"metadata":{"id":9007199254740995}}`},
		"list":     {200, `{"value": [2.0]}`, `200 {"key":%q,"value":[2.0]}`},
		"no-key":   {400, `{"errorCode": "TARGETING_KEY_MISSING", "errorDetails": "why"}`, `400 {"key":%q,"errorCode":"TARGETING_KEY_MISSING","errorDetails":"why"}`},
		"absent":   {404, `{"errorCode": "NOT_FOUND"}`, `404 {"key":%q,"errorCode":"FLAG_NOT_FOUND"}`},
		"limited":  {429, ``, `429 {"key":%q,`},
		"no-route": {404, `page not found`, fault + "answered 404"},
		"denied":   {401, ``, fault + "answered 401; check CLIPSMT_UPSTREAM_HEADER"},
		"moved":    {307, ``, fault + "answered 307"},
		"failing":  {500, `{"errorDetails": "its own secrets"}`, fault + `answered 500"}`},
		"html":     {200, `<html>`, fault + "sent something other than OFREP"},
		"empty":    {200, `{}`, fault + "sent neither"},
	}
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c, known := cases[strings.TrimPrefix(r.URL.Path, "/base"+evaluatePath+"/")]
		body, _ := io.ReadAll(r.Body)
		if !known || r.Header.Get("X-Api-Key") != "a:b" || r.Header.Get("X-Team") != "shop" || string(body) != `{"context":{"id":9007199254740993}}` {
			t.Errorf("the upstream got %s %v %s", r.URL, r.Header, body)
			return
		}
		w.Header().Set("Retry-After", "7")
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(c.status)
		fmt.Fprint(w, c.body)
	}))
	defer service.Close()
	source, err := Upstream(service.URL+"/base", "X-API-Key: a:b\r\nX-Team:shop\n", time.Minute, quiet)
	testenv.OK(t, err)
	f := start(t, source, provider.Options{})
	const body = `{"context": {"id": 9007199254740993}}`
	for flag, c := range cases {
		f.expect(evaluatePath+"/"+flag, body, fmt.Sprintf(c.want, flag))
	}
	if got := f.post(evaluatePath+"/limited", body).Header().Get("Retry-After"); got != "7" {
		t.Errorf("Retry-After: %q", got)
	}
	for _, key := range []string{"", "%2e%2e", "..%2Fother"} {
		f.expect(evaluatePath+"/"+key, body, "404")
	}
	service.Close()
	f.expect(evaluatePath, body, `500 {"errorCode":"GENERAL","errorDetails":"the upstream did not answer"}`)
}

func TestBulkAsksTheUpstreamOnceAndReadinessFollowsIt(t *testing.T) {
	var requests atomic.Int64
	var denying atomic.Bool
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		switch {
		case denying.Load():
			w.WriteHeader(http.StatusForbidden)
		case r.URL.Path == evaluatePath:
			fmt.Fprint(w, `{"flags": [{"key": "n", "value": 2.0}, {"key": "a", "errorCode": "GENERAL"}], "metadata": {"version": 3}}`)
		default:
			http.Error(w, `{"errorCode": "FLAG_NOT_FOUND"}`, http.StatusNotFound)
		}
	}))
	defer service.Close()
	source, err := Upstream(service.URL, "", time.Minute, quiet)
	testenv.OK(t, err)
	f := start(t, source, provider.Options{Experiments: specs(t, "flag: n\ncontrol: 1\ntreatment: 2")})
	f.expect(evaluatePath, unit("u"),
		`200 {"flags":[{"key":"a","errorCode":"GENERAL"},{"key":"n","value":1,"reason":"STATIC","variant":"control","metadata":{"clipsmt.run":1}}],"metadata":{"version":3}}`)
	if got := requests.Load(); got != 1 {
		t.Errorf("%d requests, want 1", got)
	}
	testenv.OK(t, f.Ready(t.Context()))
	denying.Store(true)
	testenv.Eventually(t, "the server is not ready", func() bool { return f.Ready(t.Context()) != nil })
}

func TestBadUpstreamSettingsAreRefusedAndNotRepeated(t *testing.T) {
	for _, c := range [][3]string{
		{"localhost:1", "", "must be http"},
		{"http://me:hunter2@127.0.0.1:1", "", "no password"},
		{"http://127.0.0.1:1?key=hunter2", "", "no password"},
		{"http://127.0.0.1:1/ofrep/v1", "", "before /ofrep/v1"},
		{"http://127.0.0.1:1", "A: b\nBearer hunter2", "line 2 of"},
	} {
		if _, err := Upstream(c[0], c[1], time.Second, quiet); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", c, err)
		}
	}
}
