package ofrepserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
)

const (
	streamPath = "/ofrep/v1/events"
	maxStreams = 10_000
	// refetch is the data of the event that makes a client repeat its bulk request.
	refetch = `{"type":"refetchEvaluation"}`
	// streamWriteTimeout ends the stream of a client that has stopped reading.
	streamWriteTimeout = 30 * time.Second
)

// An eventStream is an entry of a bulk answer's eventStreams. It has a URL or an endpoint.
type eventStream struct {
	Type     string `json:"type"`
	URL      string `json:"url,omitempty"`
	Endpoint struct {
		// Origin, if empty, is that of the server which the client asked.
		Origin     string `json:"origin,omitempty"`
		RequestURI string `json:"requestUri"`
	} `json:"endpoint"`
}

// ownStream returns the entry that leads a client to [Server.serveStream].
func ownStream(ctx context.Context, selector string) json.RawMessage {
	parameters := listen.Pass(ctx, streamPath)
	if selector != "" {
		parameters.Set("selector", selector)
	}
	stream := eventStream{Type: "sse"}
	stream.Endpoint.RequestURI = (&url.URL{Path: streamPath, RawQuery: parameters.Encode()}).RequestURI()
	entry, _ := json.Marshal(stream) // strings always encode
	return entry
}

// streams bounds and paces the event streams that clients have open.
type streams struct {
	slots    chan struct{}
	stopping <-chan struct{}
	// period is how often a client is told to ask again though no flag has
	// changed. That is how it learns that its unit enrolled or its experiment
	// stopped, and it keeps proxies from closing the stream as idle.
	period time.Duration
}

func newStreams(ctx context.Context) streams {
	return streams{slots: make(chan struct{}, maxStreams), stopping: ctx.Done(), period: 30 * time.Second}
}

func (s *streams) open() int { return len(s.slots) }

// serveStream sends server-sent events until the client leaves or the server stops.
func (s *Server) serveStream(w http.ResponseWriter, r *http.Request) {
	select {
	case s.streams.slots <- struct{}{}:
		defer func() { <-s.streams.slots }()
	default:
		full := refusal{status: http.StatusServiceUnavailable, code: openfeature.GeneralCode, retryAfter: "30",
			details: fmt.Sprintf("this server has its limit of %d event streams open", cap(s.streams.slots))}
		full.reply(w.Header(), "").write(w)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	changes := make(chan string)
	var follower sync.WaitGroup
	follower.Go(func() { s.keepFollowing(ctx, r.URL.Query().Get("selector"), changes) })
	defer follower.Wait()
	defer cancel()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // nginx would otherwise hold events back
	tick := time.Tick(s.streams.period)
	for text := ": open\n\n"; send(w, text) == nil; {
		data := refetch
		select {
		case data = <-changes:
		case <-tick:
		case <-ctx.Done():
			return
		case <-s.streams.stopping:
			return
		}
		text = "data: " + strings.ReplaceAll(data, "\n", "\ndata: ") + "\n\n"
	}
}

func send(w http.ResponseWriter, text string) error {
	// The listener's deadline is for a whole answer, so each write gets its own. It
	// is lifted between writes, because HTTP/2 enforces it on an idle stream too.
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(streamWriteTimeout)) // a writer without deadlines needs none
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	if _, err := fmt.Fprint(w, text); err != nil {
		return err
	}
	return control.Flush()
}

// keepFollowing outlasts the source's failures, so that the client's stream stays open through them.
func (s *Server) keepFollowing(ctx context.Context, selector string, changes chan<- string) {
	pause := backoff.NewExponentialBackOff()
	for ctx.Err() == nil {
		began := time.Now()
		s.source.follow(ctx, selector, func(data string) {
			select {
			case changes <- data:
			case <-ctx.Done():
			}
		})
		if time.Since(began) > pause.MaxInterval {
			pause.Reset()
		}
		select {
		case <-time.After(pause.NextBackOff()):
		case <-ctx.Done():
		}
	}
}
