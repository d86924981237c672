package ofrepserver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/listen"
)

// An upstream is another OFREP service. OpenFeature's client for those has no
// bulk evaluation, and rounds large integers.
type upstream struct {
	base    string
	origin  *url.URL
	header  http.Header
	secrets secrets
	// transport is used without an [http.Client]. That would follow a redirect with
	// the credentials and the context, and quote addresses in its errors.
	transport *http.Transport
	timeout   time.Duration
	log       *slog.Logger
	// Each keeps its kind of fault from filling the log.
	logged, loggedStream, loggedSecret rate.Sometimes

	probing  sync.Mutex
	probedAt time.Time
	probed   error
}

// Upstream returns the flags of the OFREP service at baseURL. headers has a
// "Name: value" on each line. Errors repeat neither, as they may hold secrets.
func Upstream(baseURL, headers string, timeout time.Duration, log *slog.Logger) (Source, error) {
	u, err := url.Parse(baseURL)
	switch {
	case err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("--upstream must be http://HOST or https://HOST, with an optional port and path")
	case u.User != nil || strings.ContainsAny(baseURL, "?#"):
		return nil, errors.New("--upstream takes no password, query or fragment; put credentials in CLIPSMT_UPSTREAM_HEADER")
	case strings.Contains(u.Path+"/", "/ofrep/v1/"):
		return nil, errors.New("--upstream is the part of the URL before /ofrep/v1; remove the rest")
	}
	header := http.Header{"Content-Type": {"application/json"}}
	for i, line := range strings.Split(headers, "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf(`line %d of CLIPSMT_UPSTREAM_HEADER is not a header; write it like "Authorization: Bearer TOKEN"`, i+1)
		}
		header.Add(name, strings.TrimSpace(value))
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = transport.MaxIdleConns // there is only one host
	// The listener leaves this many files for it.
	transport.MaxConnsPerHost = listen.SpareFiles() / 4
	transport.MaxResponseHeaderBytes = 256 << 10
	const seldom = 10 * time.Second
	return &upstream{
		base: strings.TrimRight(baseURL, "/") + evaluatePath, origin: &url.URL{Scheme: u.Scheme, Host: u.Host}, header: header, secrets: findSecrets(u, header),
		transport: transport, timeout: timeout, log: log,
		logged: rate.Sometimes{Interval: seldom}, loggedStream: rate.Sometimes{Interval: seldom}, loggedSecret: rate.Sometimes{Interval: time.Hour},
	}, nil
}

func (u *upstream) evaluate(ctx context.Context, flag string, q query) (answer, error) {
	// Such a key could reach another of the upstream's routes with our credentials.
	if slices.ContainsFunc(strings.Split(flag, "/"), func(part string) bool { return part == "" || part == "." || part == ".." }) {
		return answer{Key: flag, ErrorCode: openfeature.FlagNotFoundCode, ErrorDetails: fmt.Sprintf("there is no flag %q", flag)}, nil
	}
	var a answer
	if err := post(ctx, u, "/"+url.PathEscape(flag), q, &a); err != nil {
		return a, err
	}
	if a.Value == nil && a.Reason == "" && a.ErrorCode == "" {
		return a, u.fault(ctx, "sent neither a value nor a reason", nil)
	}
	a = u.clean(a)
	a.Key = flag
	return a, nil
}

// An upstreamBulk is the upstream's answer to a bulk request. Its streams never
// reach a client, since their addresses may hold our key, or one that is as good.
type upstreamBulk struct {
	Flags    []answer `json:"flags"`
	Metadata any      `json:"metadata"`
	// EventStreams may be of kinds that the protocol has yet to add.
	EventStreams []json.RawMessage `json:"eventStreams"`
}

func (u *upstream) evaluateAll(ctx context.Context, q query) (bulkAnswer, error) {
	var all upstreamBulk
	if err := post(ctx, u, "", q, &all); err != nil {
		return bulkAnswer{}, err
	}
	if all.Flags == nil {
		return bulkAnswer{}, u.fault(ctx, "sent no list of flags", nil)
	}
	for i, a := range all.Flags {
		all.Flags[i] = u.clean(a)
	}
	// A client that would have had a stream may not poll, so it gets ours.
	out := bulkAnswer{Flags: all.Flags, followed: len(all.EventStreams) > 0}
	if metadata, ok := all.Metadata.(map[string]any); ok {
		out.Metadata = u.clean(answer{Metadata: metadata}).Metadata
	}
	return out, nil
}

func (u *upstream) clean(a answer) answer {
	a, had := u.secrets.clean(a)
	if had {
		u.loggedSecret.Do(func() {
			u.log.Warn("clipsmt: the upstream repeats this server's credentials, and that part of its answers is kept from clients", "flag", u.secrets.hide(a.Key))
		})
	}
	return a
}

// headerFor returns the headers of a request for the flags that a client selected.
func (u *upstream) headerFor(selector string) (http.Header, error) {
	header := u.header.Clone()
	switch fixed := header.Get(selectorHeader); {
	case selector == "":
	case fixed == "":
		header.Set(selectorHeader, selector)
	case fixed != selector:
		return nil, badSelector(errors.New("this server has another in CLIPSMT_UPSTREAM_HEADER; send the same one, or none"))
	}
	return header, nil
}

func post[T any](ctx context.Context, u *upstream, path string, q query, into *T) error {
	body, err := json.Marshal(request{q.attributes})
	if err != nil {
		return err
	}
	timed, cancel := context.WithTimeout(ctx, u.timeout)
	defer cancel()
	r, err := http.NewRequestWithContext(timed, http.MethodPost, u.base+path, bytes.NewReader(body))
	if err != nil {
		return u.fault(ctx, "could not be asked", err)
	}
	r.URL.RawQuery = q.freshness.Encode()
	if r.Header, err = u.headerFor(q.selector); err != nil {
		return err
	}
	response, err := u.transport.RoundTrip(r)
	if err != nil {
		return u.fault(ctx, "did not answer", err)
	}
	defer func() { _ = response.Body.Close() }()
	body, err = q.room.read(ctx, &q.room.answers, response.Body, response.ContentLength)
	switch over, isOver := errors.AsType[*refusal](err); {
	case over == errBusy:
		return err
	case isOver:
		fault := refusalOf(u.fault(ctx, "sent too much: "+over.details, nil))
		fault.limit = over.limit
		return fault
	case err != nil:
		return u.fault(ctx, "sent an answer that is cut short", err)
	}
	if response.StatusCode != http.StatusOK {
		return u.refusal(ctx, response, body)
	}
	if err := decode(body, into, false); err != nil {
		return u.fault(ctx, "sent something other than OFREP", err)
	}
	return nil
}

// refusal passes on what concerns the client. The rest, such as a 401 for our
// own credentials, is a fault of this server.
func (u *upstream) refusal(ctx context.Context, response *http.Response, body []byte) error {
	var a answer
	inProtocol := decode(body, &a, false) == nil && a.ErrorCode != ""
	a = u.clean(a)
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests:
		return &refusal{status: status, code: openfeature.GeneralCode, details: "the upstream limits the rate of requests", retryAfter: retryAfter(response.Header)}
	case status == http.StatusBadRequest && inProtocol:
		return &refusal{status: status, code: a.ErrorCode, details: a.ErrorDetails, metadata: a.Metadata}
	case status == http.StatusNotFound && inProtocol:
		return &refusal{status: status, code: openfeature.FlagNotFoundCode, details: a.ErrorDetails, metadata: a.Metadata}
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return u.fault(ctx, fmt.Sprintf("answered %d; check CLIPSMT_UPSTREAM_HEADER", status), nil)
	}
	return u.fault(ctx, fmt.Sprint("answered ", response.StatusCode), nil)
}

// retryAfter passes on a number of seconds or a date, and no other text.
func retryAfter(header http.Header) string {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 24); err == nil {
		return strconv.FormatUint(seconds, 10)
	}
	if at, err := http.ParseTime(text); err == nil {
		return at.UTC().Format(http.TimeFormat)
	}
	return ""
}

// fault tells the log the cause, which names hosts, and the client only what happened.
func (u *upstream) fault(ctx context.Context, what string, cause error) error {
	err := errors.New("the upstream " + what)
	if !errors.Is(ctx.Err(), context.Canceled) {
		u.logged.Do(func() {
			u.log.Error("clipsmt: flags cannot be served", "error", u.secrets.hideInError(errors.Join(err, cause).Error()))
		})
	}
	return err
}

// ready asks at most once a second, since its callers need no token.
func (u *upstream) ready(ctx context.Context, probe query) error {
	defer probe.room.release()
	u.probing.Lock()
	defer u.probing.Unlock()
	if time.Since(u.probedAt) < time.Second {
		return u.probed
	}
	_, err := u.evaluate(ctx, probeFlag, probe)
	if err != nil && refusalOf(err).status != http.StatusInternalServerError {
		err = nil
	}
	// A caller that hung up has learnt nothing for the next.
	if !errors.Is(ctx.Err(), context.Canceled) {
		u.probedAt, u.probed = time.Now(), err
	}
	return err
}

func (u *upstream) close() { u.transport.CloseIdleConnections() }
