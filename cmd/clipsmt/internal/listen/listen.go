// Package listen is the HTTP listener of every command that serves: it decides
// who may connect and how many, answers health checks, and drains when told to stop.
package listen

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"time"
	"unicode"
)

// A Config says where to listen and whom to admit.
type Config struct {
	// Addr is host:port. Port 0 picks a free one.
	Addr string
	// Token, if set, is required of every request but the health checks: as a
	// bearer token, as X-API-Key or, for browsers, as the password of HTTP Basic.
	Token string
	// WriteKey, if set, stands in for the Token in a POST to one of WritePaths.
	// Their handlers must make the [PendingKeyCheck], or anyone could use them.
	WriteKey   string
	WritePaths []string
	// NoToken allows an address other than loopback without a Token.
	NoToken bool
	// Hosts lists the names, besides localhost, by which a server without a
	// Token may be called. "*" allows any.
	Hosts []string
	// CertFile and KeyFile, both PEM, turn on TLS.
	CertFile, KeyFile string
	// Ready says whether /readyz should succeed. Nil means always.
	Ready func(context.Context) error
	// Evicted, if set, is called for each connection that is closed to make room for another.
	Evicted func()
	// Drain is how long requests may take to finish at the end. Default: 20 s,
	// which is inside Kubernetes's default grace period.
	Drain time.Duration
	// Out gets one line, "Listening on URL", and Log gets warnings.
	Out, Log io.Writer
	// JSONUnder, unless empty, begins the paths at which a refusal is JSON, as {"error": "..."}.
	JSONUnder string
}

// A ConfigError is a mistake in a Config, found before anything was bound.
type ConfigError string

func (e ConfigError) Error() string { return string(e) }

const defaultDrain = 20 * time.Second

// Serve serves handler until ctx ends, then waits for the requests under way.
// Their contexts do not end with ctx. After a complete drain it returns nil.
func Serve(ctx context.Context, c Config, handler http.Handler) error {
	if c.Drain == 0 {
		c.Drain = defaultDrain
	}
	addr, err := c.check()
	if err != nil {
		return err
	}
	// A quarter of the files is left for the handler's own connections.
	crowd := newCrowd(min(maxConnections, SpareFiles()*3/4), maxWaiting, c.Evicted)
	server := &http.Server{
		Handler:           crowd.watch(c.guard(handler)),
		ConnState:         crowd.track,
		ConnContext:       withConn,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      60 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          log.New(c.Log, "", log.LstdFlags),
	}
	scheme, serve := "http", server.Serve
	if c.CertFile != "" {
		cert, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return fmt.Errorf("load the TLS certificate %s and key %s: %w", c.CertFile, c.KeyFile, err)
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
		scheme, serve = "https", func(l net.Listener) error { return server.ServeTLS(l, "", "") }
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	fmt.Fprintf(c.Out, "Listening on %s://%s\n", scheme, listener.Addr())

	done := make(chan error, 1)
	go func() { done <- serve(crowd.admit(listener)) }()
	select {
	case err := <-done:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), c.Drain)
	defer cancel()
	if err = server.Shutdown(drain); err != nil {
		err = errors.Join(fmt.Errorf("requests still under way after %s were cut off: %w", c.Drain, err), server.Close())
	}
	if served := <-done; !errors.Is(served, http.ErrServerClosed) {
		return errors.Join(err, served)
	}
	return err
}

// check returns the address to bind. It resolves a name once, so that what is
// bound is what was judged.
func (c Config) check() (*net.TCPAddr, error) {
	if (c.CertFile == "") != (c.KeyFile == "") {
		return nil, ConfigError("TLS needs both --tls-cert and --tls-key")
	}
	if strings.ContainsFunc(c.Token, isBlank) {
		return nil, ConfigError("CLIPSMT_TOKEN has a space or a line break, which a bearer token cannot; remove it")
	}
	if err := c.checkWriteKey(); err != nil {
		return nil, err
	}
	if _, port, err := net.SplitHostPort(c.Addr); err != nil || port == "" {
		return nil, ConfigError(fmt.Sprintf("--listen %q is not host:port; write it like 127.0.0.1:8080", c.Addr))
	}
	addr, err := net.ResolveTCPAddr("tcp", c.Addr)
	switch {
	case err != nil:
		return nil, ConfigError(fmt.Sprintf("--listen %q: %v", c.Addr, err))
	case addr.IP.IsLoopback():
	case c.Token == "" && !c.NoToken:
		return nil, ConfigError(fmt.Sprintf("--listen %q is open to other machines: set CLIPSMT_TOKEN, or pass --insecure-no-token if something else controls access", c.Addr))
	case c.Token == "":
		fmt.Fprintf(c.Log, "Warning: anyone who can reach %s is let in without a token.\n", c.Addr)
	case c.CertFile == "":
		fmt.Fprintln(c.Log, "Warning: the token crosses the network in clear. Pass --tls-cert and --tls-key, unless a proxy ends TLS.")
	}
	return addr, nil
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }
