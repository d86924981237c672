package ofrepserver

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/launchdarkly/eventsource"
	"golang.org/x/sync/errgroup"
)

// maxEventBytes ends a stream whose event never does, which would fill the memory.
const maxEventBytes = 1 << 20

// hosted returns the URL of a stream of server-sent events on the upstream's own
// origin, and otherwise nothing. This server never connects to another host: its
// credentials do not belong there, and the upstream must not steer it around its network.
func (u *upstream) hosted(entry json.RawMessage) string {
	var stream eventStream
	if json.Unmarshal(entry, &stream) != nil || stream.Type != "sse" {
		return ""
	}
	address := cmp.Or(stream.URL, strings.TrimSuffix(stream.Endpoint.Origin, "/")+stream.Endpoint.RequestURI)
	target, err := u.origin.Parse(address)
	if address == "" || err != nil || target.Scheme != u.origin.Scheme || !strings.EqualFold(target.Host, u.origin.Host) {
		return ""
	}
	return target.String()
}

// follow asks the upstream for its streams afresh. So a client cannot choose an
// address for it, and any of several servers can take that client.
func (u *upstream) follow(ctx context.Context, probe query, changed func(string)) {
	addresses, err := u.streams(ctx, probe)
	if err == nil {
		group, ctx := errgroup.WithContext(ctx)
		for _, address := range addresses {
			group.Go(func() error { return u.relay(ctx, address, probe.selector, changed) })
		}
		err = group.Wait()
	}
	if err == nil {
		u.loggedStream.Do(func() {
			u.log.Warn("clipsmt: open clients learn of changes late, because the upstream has no event stream on the origin of --upstream")
		})
		changed(refetch)
		<-ctx.Done()
	}
	if ctx.Err() == nil {
		u.loggedStream.Do(func() {
			u.log.Warn("clipsmt: open clients learn of changes late, until the upstream's event stream is back", "error", u.secrets.hideInError(err.Error()))
		})
	}
}

// streams returns the addresses of the streams that can be relayed.
func (u *upstream) streams(ctx context.Context, probe query) (addresses []string, err error) {
	defer probe.room.release()
	var all upstreamBulk
	err = post(ctx, u, "", probe, &all)
	for _, entry := range all.EventStreams {
		if address := u.hosted(entry); address != "" && !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	return addresses, err
}

// relay passes on one stream's messages, and always ends in an error.
func (u *upstream) relay(ctx context.Context, address, selector string, changed func(string)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	if r.Header, err = u.headerFor(selector); err != nil {
		return err
	}
	r.Header.Del("Content-Type")
	r.Header.Set("Accept", "text/event-stream")
	// The timeout is for the start of the answer only.
	patience := time.AfterFunc(u.timeout, cancel)
	response, err := u.transport.RoundTrip(r)
	patience.Stop()
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	changed(refetch) // for what changed before the stream was open
	body := &eventReader{body: response.Body}
	// The decoder's goroutine ends only when it has been read to its error.
	for events := eventsource.NewDecoder(body); ; body.sinceEvent.Store(0) {
		event, err := events.Decode()
		if err != nil {
			return fmt.Errorf("it ended: %w", err)
		}
		if data := u.refetchIn(event.Data()); data != "" && cmp.Or(event.Event(), "message") == "message" {
			changed(data)
		}
	}
}

// refetchIn returns what a client needs of an event's data, which may have
// secrets beside it. It returns nothing for the kinds of event that clients ignore.
func (u *upstream) refetchIn(data string) string {
	var event struct {
		Type         string `json:"type"`
		ETag         any    `json:"etag,omitempty"`
		LastModified any    `json:"lastModified,omitempty"`
	}
	if decode([]byte(data), &event, false) != nil || event.Type != "refetchEvaluation" {
		return ""
	}
	if mentions([]any{event.ETag, event.LastModified}, u.secrets.all) {
		return refetch
	}
	text, _ := json.Marshal(event) // it came from JSON
	return string(text)
}

// An eventReader fails after maxEventBytes without an event.
type eventReader struct {
	body       io.Reader
	sinceEvent atomic.Int64
}

func (r *eventReader) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	if r.sinceEvent.Add(int64(n)) > maxEventBytes {
		return 0, fmt.Errorf("an event is over the limit of %d bytes", maxEventBytes)
	}
	return n, err
}
