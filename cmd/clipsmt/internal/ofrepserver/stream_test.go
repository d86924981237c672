package ofrepserver

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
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

func TestTheUpstreamsOwnStreamsAreRelayedAndNoneIsPassedOn(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("another origin got %s", r.URL) }))
	t.Cleanup(other.Close)
	elsewhere := `{"type":"sse","url":"` + other.URL + `/s?token=t","inactivityDelaySec":5},{"type":"future","endpoint":"/x"}`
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
				if r.URL.RequestURI() != "/stream?channel=c" || r.Header.Get("X-API-Key") != "hunter2" {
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
			source, err := Upstream(service.URL, "X-API-Key: hunter2", time.Minute, quiet)
			testenv.OK(t, err)
			f := start(t, source, provider.Options{})
			f.streams.period = time.Hour

			const query = `"flagConfigEtag=v2&flagConfigLastModified=7"`
			f.expect(evaluatePath+"?flagConfigEtag=v2&flagConfigLastModified=7&other=1", "",
				fmt.Sprintf(`200 {"flags":[{"key":"query","value":%s}],"eventStreams":[{"type":"sse","endpoint":{"requestUri":"/ofrep/v1/events"}}]}`, query))
			next := listenTo(t, f)
			expect := func(what, want string) {
				t.Helper()
				if got := next(); got != want {
					t.Fatalf("%s: got %q", what, got)
				}
			}
			expect("on opening", refetch)
			sent <- "event: ping\ndata: x\n\nid: 1\r\nevent: message\r\ndata: {\"type\": \"refetchEvaluation\",\r\ndata: \"etag\": \"v2\"}\r\n\r\n"
			expect("on a change", `{"type":"refetchEvaluation","etag":"v2"}`)
			sent <- ""
			expect("once the upstream's stream is back", refetch)
			sent <- "data: other\n\n" + message(`{"type": "ping"}`) + message(`{"type": "refetchEvaluation", "lastModified": 1771622898, "self": "/stream?channel=c"}`)
			expect("on a later change", `{"type":"refetchEvaluation","lastModified":1771622898}`)
			sent <- message(`{"type": "refetchEvaluation", "etag": "v3 for hunter2"}`)
			expect("on a change that repeats the key", refetch)
			sent <- "data: " + strings.Repeat("x", maxEventBytes)
			expect("once a stream with an endless event is opened again", refetch)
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

func TestClientsShareOneStreamOfTheUpstream(t *testing.T) {
	var opened, open atomic.Int64
	change := make(chan struct{})
	const changed = `{"type":"refetchEvaluation","etag":"v2"}`
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			fmt.Fprint(w, `{"flags": [], "eventStreams": [{"type": "sse", "url": "/stream"}]}`)
			return
		}
		opened.Add(1)
		open.Add(1)
		defer open.Add(-1)
		_ = send(w, ": hello\n\n")
		select {
		case <-change:
			_ = send(w, message(changed))
		case <-r.Context().Done():
		}
		<-r.Context().Done()
	}))
	t.Cleanup(service.Close)
	source, err := Upstream(service.URL, "", time.Minute, quiet)
	testenv.OK(t, err)
	f, stopping := start(t, source, provider.Options{}), make(chan struct{})
	f.streams.period, f.streams.stopping = time.Hour, stopping
	var clients []func() string
	for range 20 {
		next := listenTo(t, f)
		if got := next(); got != refetch {
			t.Fatalf("on opening: %q", got)
		}
		clients = append(clients, next)
	}
	close(change)
	for _, next := range clients {
		if got := next(); got != changed || opened.Load() != 1 {
			t.Fatalf("got %q over %d connections", got, opened.Load())
		}
	}
	close(stopping)
	testenv.Eventually(t, "the upstream's stream ends with its last client", func() bool { return open.Load() == 0 })
}

func TestStreamsAreBoundedAndEndWithTheServer(t *testing.T) {
	f, stopping := startFile(t), make(chan struct{})
	f.streams.most, f.streams.mostFeeds, f.streams.stopping, f.streams.period = 2, 1, stopping, time.Hour
	turnedAway := func(path string) {
		t.Helper()
		w := httptest.NewRecorder()
		f.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		poll := regexp.MustCompile(`^:.*\nretry: 2[0-7]\d{3}\n` + regexp.QuoteMeta(message(refetch)) + "$")
		if w.Code != http.StatusOK || w.Header().Get("Content-Type") != "text/event-stream" || !poll.MatchString(w.Body.String()) {
			t.Errorf("%s got %d %s", path, w.Code, w.Body)
		}
	}
	next := listenTo(t, f)
	next()
	turnedAway(streamPath + "?selector=flagSetId%3Dother")
	listenTo(t, f)
	turnedAway(streamPath)
	f.expectMetrics("clipsmt_event_streams 2", `clipsmt_refusals_total{limit="streams"} 2`)
	close(stopping)
	if got := next(); got != "" {
		t.Errorf("after the end: %q", got)
	}
	testenv.Eventually(t, "the places are free", func() bool { return f.streams.open() == 0 })
}
