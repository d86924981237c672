package listen

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
)

const readyTimeout = 2 * time.Second

// guard answers the health checks, and passes on the requests that may enter.
func (c Config) guard(next http.Handler) http.Handler {
	// Another site's page must not write with a browser's stored password, or
	// with its place on loopback.
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch {
		case r.URL.Path == "/healthz":
			fmt.Fprintln(w, "ok")
		case r.URL.Path == "/readyz":
			c.serveReady(w, r)
		case c.Token != "" && !c.hasToken(r) && !c.hasPass(r) && !c.takesWriteKey(r):
			w.Header().Add("WWW-Authenticate", `Basic realm="clipsmt", charset="UTF-8"`)
			w.Header().Add("WWW-Authenticate", `Bearer realm="clipsmt"`)
			c.refuse(w, r, "Give the server's CLIPSMT_TOKEN as a bearer token, as X-API-Key, or as the password with any user name.", http.StatusUnauthorized)
		case c.Token == "" && !c.knowsHost(r.Host):
			c.refuse(w, r, "Without a token this server answers only to localhost and IP addresses. Start it with --allow-host NAME, or set CLIPSMT_TOKEN.", http.StatusForbidden)
		default:
			ctx := context.WithValue(r.Context(), tokenKey{}, c.Token)
			next.ServeHTTP(w, r.WithContext(c.withKeyCheck(ctx, r)))
		}
	})
}

// refuse answers a request that may not enter, in the form that its route's other errors have.
func (c Config) refuse(w http.ResponseWriter, r *http.Request, why string, status int) {
	if c.JSONUnder == "" || !strings.HasPrefix(r.URL.Path, c.JSONUnder) {
		http.Error(w, why, status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": why}) // it fails only if the client has gone
}

// serveReady keeps the cause to itself, since the caller needs no token.
func (c Config) serveReady(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	if c.Ready != nil && c.Ready(ctx) != nil {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (c Config) hasToken(r *http.Request) bool {
	_, given, _ := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(token)
	}
	// Either header will do, since a gateway may use the other for itself.
	return same(given, c.Token) || same(r.Header.Get("X-API-Key"), c.Token)
}

// same compares digests, which hides the secret's length too.
func same(given, secret string) bool {
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// knowsHost stops DNS rebinding, in which a page points its own name at this
// machine. It cannot do that with an IP address or with localhost.
func (c Config) knowsHost(header string) bool {
	host := hostname(header)
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return true
	}
	return slices.ContainsFunc(c.Hosts, func(allowed string) bool { return allowed == "*" || hostname(allowed) == host })
}

func hostname(hostport string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: hostport}).Hostname(), "."))
}
