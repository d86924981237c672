package ofrepserver

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/launchdarkly/eventsource"
	"golang.org/x/sync/errgroup"
)

// hosted returns the URL of a stream of server-sent events on the upstream's own
// origin, and otherwise nothing. Clients may be unable to reach such a stream, so
// this server relays it. It never connects to another host, where its
// credentials do not belong.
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
func (u *upstream) follow(ctx context.Context, selector string, changed func(string)) {
	var all bulkAnswer
	err := post(ctx, u, "", probe(selector), &all)
	if err == nil {
		group, ctx := errgroup.WithContext(ctx)
		for _, entry := range all.EventStreams {
			if address := u.hosted(entry); address != "" {
				group.Go(func() error { return u.relay(ctx, address, selector, changed) })
			}
		}
		err = group.Wait()
	}
	if err == nil {
		// Every stream is elsewhere, and the client listens to those itself.
		changed(refetch)
		<-ctx.Done()
	}
	if ctx.Err() == nil {
		u.loggedStream.Do(func() {
			u.log.Warn("clipsmt: open clients learn of changes late, until the upstream's event stream is back", "error", err)
		})
	}
}

// relay passes on one stream's messages, and always ends in an error.
func (u *upstream) relay(ctx context.Context, address, selector string, changed func(string)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return withoutURL(err)
	}
	if r.Header, err = u.headerFor(selector); err != nil {
		return err
	}
	r.Header.Del("Content-Type")
	r.Header.Set("Accept", "text/event-stream")
	// The timeout is for the start of the answer only.
	client, patience := *u.client, time.AfterFunc(u.client.Timeout, cancel)
	client.Timeout = 0
	response, err := client.Do(r)
	patience.Stop()
	if err != nil {
		return withoutURL(err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	changed(refetch) // for what changed before the stream was open
	// The decoder's goroutine ends only when it has been read to its error.
	for events := eventsource.NewDecoder(response.Body); ; {
		event, err := events.Decode()
		if err != nil {
			return fmt.Errorf("it ended: %w", err)
		}
		if event.Data() != "" && cmp.Or(event.Event(), "message") == "message" {
			changed(event.Data())
		}
	}
}

// withoutURL keeps a stream's address, which may hold a secret, out of the log.
func withoutURL(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err
	}
	return err
}
