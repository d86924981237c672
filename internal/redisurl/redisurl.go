// Package redisurl makes a Redis client from a URL, and keeps its password out of errors.
package redisurl

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// NewClient reads go-redis's URL forms, plus a +cluster scheme and TLS files.
func NewClient(raw string) (redis.UniversalClient, error) {
	u, err := parseURL(raw)
	if err != nil {
		return nil, err
	}
	scheme, cluster := strings.CutSuffix(u.Scheme, "+cluster")
	if scheme != "redis" && scheme != "rediss" && u.Scheme != "unix" {
		return nil, errors.New("it must begin with redis://, rediss://, redis+cluster://, rediss+cluster:// or unix://")
	}
	query := u.Query()
	for _, option := range []string{"read_only", "replica_only", "route_by_latency", "route_randomly"} {
		if query.Has(option) {
			return nil, fmt.Errorf("remove %s: a replica may not know of a unit yet, so clipsmt uses only primaries", option)
		}
	}
	secure, err := tlsFiles(query, scheme == "rediss")
	if err != nil {
		return nil, err
	}
	// Callers retry, with backoff and in order; a retry in here only delays their fallback.
	// Sending no identity spares the ACL a command.
	for option, value := range map[string]string{"max_retries": "-1", "dialer_retries": "1", "dial_timeout": "2s", "disable_identity": "true"} {
		if !query.Has(option) {
			query.Set(option, value)
		}
	}
	u.Scheme, u.RawQuery = scheme, query.Encode()
	client, err := clientFor(u, cluster, secure)
	if err != nil && query.Has("password") {
		return nil, errors.New("an option is unknown or has a bad value; it is not shown, as it may be part of the password, in which & must be written %26")
	}
	return client, err
}

func clientFor(u *url.URL, cluster bool, secure func(*tls.Config, bool)) (redis.UniversalClient, error) {
	query, quiet := u.Query(), &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	switch {
	case query.Has("master_name"):
		o, err := redis.ParseFailoverURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled = true
		secure(o.TLSConfig, true)
		return redis.NewFailoverClient(o), nil
	case cluster || query.Has("addr"):
		o, err := redis.ParseClusterURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled, o.MaintNotificationsConfig = true, quiet
		o.ClusterStateReloadInterval = 5 * time.Second
		secure(o.TLSConfig, false)
		return redis.NewClusterClient(o), nil
	default:
		o, err := redis.ParseURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled, o.MaintNotificationsConfig = true, quiet
		secure(o.TLSConfig, false)
		return redis.NewClient(o), nil
	}
}

var (
	hostName = regexp.MustCompile(`^[\pL\pN_.:%-]*$`)
	database = regexp.MustCompile(`^/?\d*/?$`)
	// strayPassword is the end of one before a host, or all of one after the wrong separator.
	strayPassword = regexp.MustCompile(`(?i)@|(password|pass|pwd|auth)=`)
)

// parseURL refuses, without quoting it, a URL whose password may have spilled
// into a part that later errors would quote.
func parseURL(raw string) (*url.URL, error) {
	malformed := errors.New("write it like redis://user:password@host:6379/0, and percent-encode any of / ? # @ % in the password")
	u, err := url.Parse(strings.TrimSpace(raw))
	if err != nil || u.Opaque != "" || u.Fragment != "" {
		return nil, malformed
	}
	if u.Scheme == "unix" && u.Host != "" {
		return nil, errors.New("write it like unix://user:password@/path/to/redis.sock, and percent-encode any of / ? # @ % in the password")
	}
	if u.Scheme != "unix" && (!hostName.MatchString(u.Hostname()) || !database.MatchString(u.Path)) {
		return nil, malformed
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, malformed
	}
	for option, values := range query {
		credential := option == "username" || option == "password"
		if !credential && strayPassword.MatchString(option+" "+strings.Join(values, " ")) {
			return nil, malformed
		}
	}
	return u, nil
}

// tlsFiles takes our own options out of the query, and returns what applies them.
func tlsFiles(query url.Values, enabled bool) (func(c *tls.Config, manyHosts bool), error) {
	take := func(option string) string {
		defer query.Del(option)
		return query.Get(option)
	}
	ca, cert, key := take("tls_ca"), take("tls_cert"), take("tls_key")
	if !enabled && ca+cert+key != "" {
		return nil, errors.New("tls_ca, tls_cert and tls_key need a rediss:// URL")
	}
	var roots *x509.CertPool
	if ca != "" {
		pem, err := os.ReadFile(ca)
		if err != nil {
			return nil, fmt.Errorf("tls_ca: %w", err)
		}
		if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("tls_ca: %s holds no PEM certificate", ca)
		}
	}
	var certificates []tls.Certificate
	if cert+key != "" {
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("tls_cert and tls_key: %w", err)
		}
		certificates = append(certificates, pair)
	}
	return func(c *tls.Config, manyHosts bool) {
		if c == nil {
			return
		}
		c.RootCAs, c.Certificates = roots, certificates
		if manyHosts {
			c.ServerName = "" // each host is checked against its own name
		}
	}, nil
}
