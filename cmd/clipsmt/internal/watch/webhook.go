package watch

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

// A Webhook is a receiver of notices. Its URL is a secret, so no error has any part of it, nor
// anything that the receiver or the network says in its own words.
type Webhook struct {
	url string
	// key signs each request, unless it is nil.
	key []byte
	// name stands for the webhook in Redis.
	name    string
	timeout time.Duration
	client  *http.Client
}

// leastKey is the size of the shortest key in bytes. Standard Webhooks advises 24 to 64.
const leastKey = 16

// NewWebhook checks a URL, and a secret in the form of Standard Webhooks, which may be empty.
// timeout bounds each request.
func NewWebhook(address, secret string, timeout time.Duration) (*Webhook, error) {
	if u, err := url.Parse(address); err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" {
		return nil, errors.New("CLIPSMT_WEBHOOK_URL is not a URL that begins with https:// or http://")
	}
	sum := sha256.Sum256([]byte(address))
	w := &Webhook{url: address, name: hex.EncodeToString(sum[:8]), timeout: timeout, client: &http.Client{
		// Notices are rare, so a connection that was kept would usually have gone stale.
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true},
		// A redirect would turn the POST into a GET, or send the notice to someone else.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if secret == "" {
		return w, nil
	}
	var err error
	if w.key, err = base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_")); err != nil || len(w.key) < leastKey {
		return nil, fmt.Errorf("CLIPSMT_WEBHOOK_SECRET must be whsec_ and then at least %d random bytes in base64; make one with: echo whsec_$(openssl rand -base64 32)", leastKey)
	}
	return w, nil
}

// A refusal is an answer other than 2xx.
type refusal struct {
	status int
	// retryAfter is how long the receiver has asked to be left alone, or 0.
	retryAfter time.Duration
}

func (r refusal) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("it answered %d %s", r.status, http.StatusText(r.status)))
	switch {
	case r.status < 400:
		return text + "; redirects are not followed, so put the final address in CLIPSMT_WEBHOOK_URL"
	case r.status < 500 && r.status != http.StatusRequestTimeout && r.status != http.StatusTooManyRequests:
		return text + "; check CLIPSMT_WEBHOOK_URL and CLIPSMT_WEBHOOK_SECRET"
	}
	return text
}

// blamesTheNotice reports whether the receiver objects to this body, and so may take the next.
func (r refusal) blamesTheNotice() bool {
	return r.status == http.StatusBadRequest || r.status == http.StatusRequestEntityTooLarge || r.status == http.StatusUnprocessableEntity
}

// post sends one notice's body, once.
func (w *Webhook) post(ctx context.Context, id string, body []byte) error {
	ctx, cancel := context.WithTimeout(ctx, w.timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.url, bytes.NewReader(body))
	if err != nil {
		return w.withoutAddress(err)
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "clipsmt")
	request.Header.Set("Webhook-Id", id)
	request.Header.Set("Webhook-Timestamp", timestamp)
	if w.key != nil {
		mac := hmac.New(sha256.New, w.key)
		fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
		request.Header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	response, err := w.client.Do(request)
	if err != nil {
		return w.withoutAddress(err)
	}
	_ = response.Body.Close() // the status is the whole answer
	if response.StatusCode/100 == 2 {
		return nil
	}
	return refusal{response.StatusCode, retryAfter(response.Header.Get("Retry-After"))}
}

// longestRetryAfter keeps one mistaken answer from silencing a webhook for days.
const longestRetryAfter = time.Hour

// retryAfter reads a number of seconds, or a date. It returns 0 for anything else.
func retryAfter(header string) time.Duration {
	if at, err := http.ParseTime(header); err == nil {
		return min(max(time.Until(at), 0), longestRetryAfter)
	}
	seconds, _ := strconv.ParseUint(header, 10, 32) // a number that is too large gives the largest
	return min(time.Duration(seconds)*time.Second, longestRetryAfter)
}

// withoutAddress names the kind of a failure. Package http's own errors quote the URL or its host.
func (w *Webhook) withoutAddress(err error) error {
	var call *os.SyscallError
	switch {
	case errors.As(err, new(*net.DNSError)):
		return errors.New("its host's name cannot be looked up")
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("it did not answer within %v", w.timeout)
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return errors.New("its TLS certificate has expired, is for another host, or is not trusted here")
	case errors.Is(err, http.ErrSchemeMismatch):
		return errors.New("its URL begins with https://, but it speaks plain HTTP")
	case errors.As(err, &call):
		return call
	}
	return errors.New("the connection failed before it answered")
}
