package ofrepserver

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
)

const (
	streamPath = "/ofrep/v1/events"
	maxStreams = 10_000
	// refetch is the data of the event that makes a client repeat its bulk request.
	refetch = `{"type":"refetchEvaluation"}`
	// streamWriteTimeout ends the stream of a client that has stopped reading.
	streamWriteTimeout = 30 * time.Second
	// stagger is the mean time between telling one client of a change and the next.
	stagger = 500 * time.Microsecond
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
func ownStream(ctx context.Context, selector string) eventStream {
	parameters := listen.Pass(ctx, streamPath)
	if selector != "" {
		parameters.Set("selector", selector)
	}
	stream := eventStream{Type: "sse"}
	stream.Endpoint.RequestURI = (&url.URL{Path: streamPath, RawQuery: parameters.Encode()}).RequestURI()
	return stream
}

// streams bounds and paces the event streams that clients have open.
type streams struct {
	// most streams may be open, on mostFeeds selections of flags.
	most, mostFeeds int
	stopping        <-chan struct{}
	// period is how often a client is told to ask again though no flag has
	// changed. That is how it learns that its unit enrolled, or of a stop
	// or a drop, and it keeps proxies from closing the stream as idle.
	period time.Duration

	mu    sync.Mutex
	count int
	feeds map[string]*feed
}

// newStreams leaves half of the process's files to evaluations.
func newStreams(ctx context.Context) *streams {
	most := min(maxStreams, listen.SpareFiles()/2)
	return &streams{most: most, mostFeeds: max(1, most/16), stopping: ctx.Done(), period: 30 * time.Second, feeds: map[string]*feed{}}
}

func (s *streams) open() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.count
}

// join returns the feed of a selection, or nil if there is no room for one more client of it.
func (s *streams) join(selector string, follow follower) *feed {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.feeds[selector]
	if s.count >= s.most || f == nil && len(s.feeds) >= s.mostFeeds {
		return nil
	}
	if f == nil {
		f = startFeed(follow)
		s.feeds[selector] = f
	}
	s.count++
	f.clients++
	return f
}

func (s *streams) leave(selector string) {
	s.mu.Lock()
	f := s.feeds[selector]
	s.count--
	f.clients--
	last := f.clients == 0
	if last {
		delete(s.feeds, selector)
	}
	s.mu.Unlock()
	if last {
		f.stop()
	}
}

// serveStream sends server-sent events until the client leaves or the server stops.
func (s *Server) serveStream(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // nginx would otherwise hold events back
	selector := r.URL.Query().Get("selector")
	feed := s.streams.join(selector, func(ctx context.Context, changed func(string)) {
		s.source.follow(ctx, s.probe(selector), changed)
	})
	if feed == nil {
		s.metrics.refused(r.Context(), "streams")
		turnAway(w)
		return
	}
	defer s.streams.leave(selector)

	text := ": open\n\n"
	data, changed := feed.last()
	if data != "" {
		text += message(refetch) // for what changed since the client's bulk request
	}
	var due <-chan time.Time
	for tick := time.Tick(s.streams.period); ; {
		if text != "" && send(w, text) != nil {
			return
		}
		select {
		case <-changed:
			// If all clients asked again at one moment, most would be refused.
			text, changed, due = "", nil, time.After(rand.N(time.Duration(s.streams.open())*stagger))
		case <-due:
			data, changed = feed.last()
			text = message(data)
		case <-tick:
			text = message(refetch)
		case <-r.Context().Done():
			return
		case <-s.streams.stopping:
			return
		}
	}
}

// turnAway makes a client poll, with a stream of one event that says when to come back.
//
// An error would not do. EventSource ignores Retry-After and gives up, and
// OpenFeature's web provider then starts afresh every second. That provider also
// starts afresh after 30 seconds without a connection, so the wait is shorter.
func turnAway(w http.ResponseWriter) {
	w.Header().Set("Connection", "close")
	fmt.Fprintf(w, ": this server has its limit of event streams open\nretry: %d\n%s", 20_000+rand.N(8_000), message(refetch))
}

func message(data string) string { return "data: " + data + "\n\n" }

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
