package ofrepserver

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// listenTo opens a server's stream, and returns a function that waits for the next event.
func listenTo(t *testing.T, f fixture) (next func() string) {
	service := httptest.NewServer(f)
	t.Cleanup(service.Close)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, service.URL+streamPath, nil)
	testenv.OK(t, err)
	response, err := service.Client().Do(r)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	if got := response.Header.Get("Content-Type"); got != "text/event-stream" {
		t.Fatalf("got %s with %s", response.Status, got)
	}
	lines := bufio.NewScanner(response.Body)
	return func() (event string) {
		for lines.Scan() && (lines.Text() != "" || event == "") {
			event += strings.TrimPrefix(strings.TrimPrefix(lines.Text(), "data: "), ": open")
		}
		testenv.OK(t, lines.Err())
		return event
	}
}

func TestTheUpstreamsOwnStreamsAreRelayedAndOthersPassedOn(t *testing.T) {
	const elsewhere = `{"type":"sse","url":"http://127.0.0.1:1/s?token=t","inactivityDelaySec":5},{"type":"future","endpoint":{"requestUri":"/x"}}`
	for name, entry := range map[string]string{
		"no origin":  `{"type": "sse", "endpoint": {"requestUri": "/stream?channel=c"}}`,
		"its origin": `{"type": "sse", "endpoint": {"origin": "http://HOST", "requestUri": "/stream?channel=c"}}`,
		"its URL":    `{"type": "sse", "url": "http://HOST/stream?channel=c"}`,
	} {
		t.Run(name, func(t *testing.T) {
			sent := make(chan string)
			service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodPost {
					fmt.Fprintf(w, `{"flags": [{"key": "query", "value": %q}], "eventStreams": [%s, %s]}`, r.URL.RawQuery, strings.ReplaceAll(entry, "HOST", r.Host), elsewhere)
					return
				}
				if r.URL.RequestURI() != "/stream?channel=c" || r.Header.Get("X-API-Key") != "k" {
					t.Errorf("the upstream got %s %v", r.URL, r.Header)
				}
				for text := ": hello\n\n"; text != "" && send(w, text) == nil; {
					select {
					case text = <-sent:
					case <-r.Context().Done():
						return
					}
				}
			}))
			t.Cleanup(service.Close)
			source, err := Upstream(service.URL, "X-API-Key: k", time.Minute, quiet)
			testenv.OK(t, err)
			f := start(t, source, provider.Options{})
			f.streams.period = time.Hour

			query, _ := json.Marshal("flagConfigEtag=v2&flagConfigLastModified=7")
			f.expect(evaluatePath+"?flagConfigEtag=v2&flagConfigLastModified=7&other=1", "",
				fmt.Sprintf(`200 {"flags":[{"key":"query","value":%s}],"eventStreams":[%s,{"type":"sse","endpoint":{"requestUri":"/ofrep/v1/events"}}]}`, query, elsewhere))
			next := listenTo(t, f)
			expect := func(what, want string) {
				t.Helper()
				if got := next(); got != want {
					t.Fatalf("%s: got %q", what, got)
				}
			}
			expect("on opening", refetch)
			sent <- "event: ping\ndata: x\n\nid: 1\r\nevent: message\r\ndata: {\"type\": \"refetchEvaluation\",\r\ndata: \"etag\": \"v2\"}\r\n\r\n"
			expect("on a change", `{"type": "refetchEvaluation","etag": "v2"}`)
			sent <- ""
			expect("once the upstream's stream is back", refetch)
			sent <- "data: again\n\n"
			expect("on a later change", "again")
		})
	}
}

func TestAClientIsToldToAskAgainEvenWhileTheUpstreamIsDown(t *testing.T) {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }))
	t.Cleanup(service.Close)
	source, err := Upstream(service.URL, "", time.Minute, quiet)
	testenv.OK(t, err)
	f := start(t, source, provider.Options{})
	f.streams.period = time.Millisecond
	next := listenTo(t, f)
	for range 3 {
		if got := next(); got != refetch {
			t.Fatalf("got %q", got)
		}
	}
}

func TestStreamsAreBoundedAndEndWithTheServer(t *testing.T) {
	f, stopping := startFile(t), make(chan struct{})
	f.streams = streams{slots: make(chan struct{}, 1), stopping: stopping, period: time.Hour}
	next := listenTo(t, f)
	next()
	w := httptest.NewRecorder()
	f.ServeHTTP(w, httptest.NewRequest(http.MethodGet, streamPath, nil))
	if body, _ := io.ReadAll(w.Body); w.Code != http.StatusServiceUnavailable || !strings.Contains(f.metrics(), "\nclipsmt_event_streams 1") {
		t.Errorf("a stream too many got %d %s", w.Code, body)
	}
	close(stopping)
	if got := next(); got != "" {
		t.Errorf("after the end: %q", got)
	}
	testenv.Eventually(t, "the slot is free", func() bool { return f.streams.open() == 0 })
}
