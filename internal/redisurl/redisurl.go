// Package redisurl makes a Redis client from a URL, and keeps its password out of errors.
package redisurl

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// SentinelsPrimary is what go-redis gives as the address of a server that Sentinel chooses.
const SentinelsPrimary = "FailoverClient"

// defaults yield to the URL's own options.
var defaults = map[string]string{
	// Callers retry, with backoff and in order; a retry in here only delays their fallback.
	"max_retries": "-1", "dialer_retries": "1", "dial_timeout": "2s",
	// Sending no identity spares the ACL a command.
	"disable_identity": "true",
	// Redis runs one script at a time, so more connections would only move the
	// queue into it. Each Cluster node has a pool of its own, so a stuck one holds
	// up no other. Pipelines get no second pool.
	"pool_size": "32", "pipeline_pool_size": "-1",
}

// tokenLifetime is how long a connection is used if its password came from a
// file. A server may close a connection whose token has expired, or keep it open
// and refuse its commands, and go-redis would then go on using it.
const tokenLifetime = "1m"

// NewClient reads go-redis's URL forms, plus a +cluster scheme, and files of
// passwords and certificates, which it reads again for each connection.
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
	f, err := takeFiles(query)
	if err != nil {
		return nil, err
	}
	if err := checkCredentials(u, f, scheme == "rediss"); err != nil {
		return nil, err
	}
	if f.password.path != "" && !query.Has("conn_max_lifetime") && !query.Has("max_conn_age") {
		query.Set("conn_max_lifetime", tokenLifetime)
	}
	for option, value := range defaults {
		if !query.Has(option) {
			query.Set(option, value)
		}
	}
	u.Scheme, u.RawQuery = scheme, query.Encode()
	client, err := clientFor(u, cluster, f)
	if err != nil && query.Has("password") {
		return nil, errors.New("an option is unknown or has a bad value; it is not shown, as it may be part of the password, in which & must be written %26")
	}
	return client, err
}

// checkCredentials refuses a URL in which a password or a file would go unused.
func checkCredentials(u *url.URL, f files, secure bool) error {
	password, _ := u.User.Password()
	sentinel, sentinelPassword := u.Query().Has("master_name"), ""
	if sentinel {
		password, sentinelPassword = u.Query().Get("password"), password
	}
	switch {
	case !secure && f.ca.path+f.cert.path+f.key.path != "":
		return errors.New("tls_ca, tls_cert and tls_key need a rediss:// URL")
	case f.password.path != "" && password != "":
		return errors.New("it has both a password and password_file; remove one")
	case f.sentinelPassword.path != "" && !sentinel:
		return errors.New("sentinel_password_file needs master_name")
	case f.sentinelPassword.path != "" && sentinelPassword != "":
		return errors.New("it has both Sentinel's password and sentinel_password_file; remove one")
	}
	return f.check()
}

func clientFor(u *url.URL, cluster bool, f files) (redis.UniversalClient, error) {
	query, quiet := u.Query(), &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	switch {
	case query.Has("master_name"):
		o, err := redis.ParseFailoverURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled = true
		if o.TLSConfig != nil {
			o.TLSConfig.ServerName = "" // each host is checked against its own name
		}
		o.Dialer, o.CredentialsProviderContext = f.dialer(o.TLSConfig, o.DialTimeout), f.credentials(o.Username)
		o.OnConnect = f.sentinelLogin(o.SentinelUsername)
		return redis.NewFailoverClient(o), nil
	case cluster || query.Has("addr"):
		o, err := redis.ParseClusterURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled, o.MaintNotificationsConfig = true, quiet
		o.ClusterStateReloadInterval = 5 * time.Second
		o.Dialer, o.CredentialsProviderContext = f.dialer(o.TLSConfig, o.DialTimeout), f.credentials(o.Username)
		return redis.NewClusterClient(o), nil
	default:
		o, err := redis.ParseURL(u.String())
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled, o.MaintNotificationsConfig = true, quiet
		o.Dialer, o.CredentialsProviderContext = f.dialer(o.TLSConfig, o.DialTimeout), f.credentials(o.Username)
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
		text := option + " " + strings.Join(values, " ")
		if slices.Contains(fileOptions, option) {
			text = strings.ReplaceAll(text, "@", "") // systemd names folders like app@1.service
		}
		if !credential && strayPassword.MatchString(text) {
			return nil, malformed
		}
	}
	return u, nil
}
