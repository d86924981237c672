package redisurl

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileBytes is several times a bundle of all public roots.
const maxFileBytes = 4 << 20

// A file is one that an option of the URL names. Its path is empty if the option is absent.
type file struct{ option, path string }

// files holds the credentials that may be renewed on disk. Nothing of their
// content is kept, so that each connection gets what is there at the time.
type files struct{ password, sentinelPassword, ca, cert, key file }

// fileOptions are this package's own, in the order of the fields of files.
var fileOptions = []string{"password_file", "sentinel_password_file", "tls_ca", "tls_cert", "tls_key"}

// takeFiles takes the options that name files out of the query.
func takeFiles(query url.Values) (f files, err error) {
	for i, field := range []*file{&f.password, &f.sentinelPassword, &f.ca, &f.cert, &f.key} {
		field.option = fileOptions[i]
		switch path := query.Get(field.option); {
		case path != "":
			// The process may change its folder before the next connection.
			if field.path, err = filepath.Abs(path); err != nil {
				return f, fmt.Errorf("%s: %w", field.option, err)
			}
		case query.Has(field.option) && strings.HasSuffix(field.option, "password_file"):
			return f, fmt.Errorf("%s is empty; give it the path of a file", field.option)
		}
		query.Del(field.option)
	}
	return f, nil
}

// check reads every file once, so that a wrong path shows before any connection is needed.
func (f files) check() error {
	for _, secret := range []file{f.password, f.sentinelPassword} {
		if secret.path != "" {
			if _, err := secret.line(); err != nil {
				return err
			}
		}
	}
	return f.loadTLS(new(tls.Config))
}

// read returns the content without a byte-order mark, and as UTF-8 if the mark
// says UTF-16, which is what PowerShell writes.
func (f file) read() ([]byte, error) {
	// Opening a pipe could block for good, and it would not give the same text twice.
	info, err := os.Stat(f.path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", f.option, err)
	case !info.Mode().IsRegular():
		return nil, f.fault("is not a regular file, which it must be to be read for each connection")
	case info.Size() > maxFileBytes:
		return nil, f.fault("is too large to be the right file")
	}
	data, err := os.ReadFile(f.path)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.option, err)
	}
	return data, nil
}

// line returns a password. Spaces may be part of one, so only line ends are dropped.
func (f file) line() (string, error) {
	data, err := f.read()
	switch line := strings.Trim(string(data), "\r\n"); {
	case err != nil:
		return "", err
	case line == "":
		return "", f.fault("is empty")
	case strings.ContainsAny(line, "\r\n"):
		return "", f.fault("has several lines, but must hold only the password")
	default:
		return line, nil
	}
}

func (f file) fault(what string) error { return fmt.Errorf("%s: %s %s", f.option, f.path, what) }

// credentials returns nil if the password is not in a file.
func (f files) credentials(user string) func(context.Context) (string, string, error) {
	if f.password.path == "" {
		return nil
	}
	return func(context.Context) (string, string, error) {
		password, err := f.password.line()
		return user, password, err
	}
}

// sentinelLogin returns what to do on each new connection, or nil. go-redis
// takes a Sentinel's own password only as a constant.
func (f files) sentinelLogin(user string) func(context.Context, *redis.Conn) error {
	if f.sentinelPassword.path == "" {
		return nil
	}
	return func(ctx context.Context, conn *redis.Conn) error {
		if strings.Contains(conn.String(), "<"+SentinelsPrimary+" ") {
			return nil
		}
		password, err := f.sentinelPassword.line()
		switch {
		case err != nil:
			// go-redis takes one layer off the errors of a new connection.
			return fmt.Errorf("%w", err)
		case user == "":
			return conn.Auth(ctx, password).Err()
		default:
			return conn.AuthACL(ctx, user, password).Err()
		}
	}
}

// dialer returns nil, which is go-redis's own, for a URL without TLS.
func (f files) dialer(base *tls.Config, timeout time.Duration) func(ctx context.Context, network, addr string) (net.Conn, error) {
	if base == nil {
		return nil
	}
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		config := base.Clone()
		if err := f.loadTLS(config); err != nil {
			return nil, err
		}
		return redis.NewDialer(&redis.Options{DialTimeout: timeout, TLSConfig: config})(ctx, network, addr)
	}
}

func (f files) loadTLS(config *tls.Config) error {
	if f.ca.path != "" {
		pem, err := f.ca.read()
		if err != nil {
			return err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return f.ca.fault("holds no PEM certificate")
		}
	}
	if f.cert.path == "" && f.key.path == "" {
		return nil
	}
	if f.cert.path == "" || f.key.path == "" {
		return errors.New("tls_cert and tls_key go together; name the same file twice if it holds both")
	}
	cert, err := f.cert.read()
	if err != nil {
		return err
	}
	key, err := f.key.read()
	if err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("tls_cert and tls_key: %s and %s: %w", f.cert.path, f.key.path, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return nil
}
