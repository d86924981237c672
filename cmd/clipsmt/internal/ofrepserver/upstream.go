package ofrepserver

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/open-feature/go-sdk/openfeature"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/time/rate"
)

const (
	maxUpstreamBytes = 16 << 20
	// probeFlag need not exist: "not found" is an answer too.
	probeFlag = "clipsmt-readiness-probe"
)

// An upstream is another OFREP service. OpenFeature's client for those has no
// bulk evaluation, and rounds large integers.
type upstream struct {
	base   string
	origin *url.URL
	header http.Header
	client *http.Client
	log    *slog.Logger
	// Each keeps its kind of fault from filling the log.
	logged, loggedStream rate.Sometimes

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
	return &upstream{
		base: strings.TrimRight(baseURL, "/") + evaluatePath, origin: &url.URL{Scheme: u.Scheme, Host: u.Host}, header: header, log: log,
		logged: rate.Sometimes{Interval: 10 * time.Second}, loggedStream: rate.Sometimes{Interval: 10 * time.Second},
		// A redirect would carry the credentials and the context elsewhere.
		client: &http.Client{Transport: transport, Timeout: timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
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
	a.Key = flag
	return a, nil
}

func (u *upstream) evaluateAll(ctx context.Context, q query) (bulkAnswer, error) {
	var all bulkAnswer
	err := post(ctx, u, "", q, &all)
	if err == nil && all.Flags == nil {
		err = u.fault(ctx, "sent no list of flags", nil)
	}
	// A client stops polling once it has any stream, so it then needs ours to learn of experiments too.
	all.followed = len(all.EventStreams) > 0
	all.EventStreams = slices.DeleteFunc(all.EventStreams, func(stream json.RawMessage) bool { return u.hosted(stream) != "" })
	return all, err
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
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, u.base+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	r.URL.RawQuery = q.freshness.Encode()
	if r.Header, err = u.headerFor(q.selector); err != nil {
		return err
	}
	response, err := u.client.Do(r)
	if err != nil {
		return u.fault(ctx, "did not answer", err)
	}
	defer func() { _ = response.Body.Close() }()
	if body, err = io.ReadAll(http.MaxBytesReader(nil, response.Body, maxUpstreamBytes)); err != nil {
		return u.fault(ctx, "sent an answer that is cut short or too long", err)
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
	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests:
		return &refusal{status: status, code: openfeature.GeneralCode, details: "the upstream limits the rate of requests", retryAfter: response.Header.Get("Retry-After")}
	case status == http.StatusBadRequest && inProtocol:
		return &refusal{status: status, code: a.ErrorCode, details: a.ErrorDetails, metadata: a.Metadata}
	case status == http.StatusNotFound && inProtocol:
		return &refusal{status: status, code: openfeature.FlagNotFoundCode, details: a.ErrorDetails, metadata: a.Metadata}
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return u.fault(ctx, fmt.Sprintf("answered %d; check CLIPSMT_UPSTREAM_HEADER", status), nil)
	}
	return u.fault(ctx, fmt.Sprint("answered ", response.StatusCode), nil)
}

// fault tells the log the cause, which names hosts, and the client only what happened.
func (u *upstream) fault(ctx context.Context, what string, cause error) error {
	err := errors.New("the upstream " + what)
	if !errors.Is(ctx.Err(), context.Canceled) {
		u.logged.Do(func() { u.log.Error("clipsmt: flags cannot be served", "error", errors.Join(err, cause)) })
	}
	return err
}

// probe returns a query that this server makes for itself.
func probe(selector string) query {
	return query{attributes: openfeature.FlattenedContext{openfeature.TargetingKey: probeFlag}, selector: selector}
}

// ready asks at most once a second, since its callers need no token.
func (u *upstream) ready(ctx context.Context) error {
	u.probing.Lock()
	defer u.probing.Unlock()
	if time.Since(u.probedAt) < time.Second {
		return u.probed
	}
	_, err := u.evaluate(ctx, probeFlag, probe(""))
	if errors.As(err, new(*refusal)) {
		err = nil
	}
	// A caller that hung up has learnt nothing for the next.
	if !errors.Is(ctx.Err(), context.Canceled) {
		u.probedAt, u.probed = time.Now(), err
	}
	return err
}

func (u *upstream) close() { u.client.CloseIdleConnections() }
