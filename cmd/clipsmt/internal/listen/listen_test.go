package listen

import (
	"bufio"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var hello = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "hello") })

// start serves on a free loopback port. stop ends the context and returns Serve's error.
func start(t *testing.T, c Config, handler http.Handler) (url string, stop func() error) {
	t.Helper()
	out, in := io.Pipe()
	c.Addr, c.Out = "127.0.0.1:0", in
	if c.Log == nil {
		c.Log = io.Discard
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		err := Serve(ctx, c, handler)
		in.CloseWithError(err)
		done <- err
	}()
	stop = sync.OnceValue(func() error {
		cancel()
		return <-done
	})
	t.Cleanup(func() { _ = stop() })
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(strings.TrimPrefix(line, "Listening on ")), stop
}

func get(client *http.Client, url string) string {
	defer client.CloseIdleConnections()
	resp, err := client.Get(url)
	if err != nil {
		return "failed: " + err.Error()
	}
	body, err := io.ReadAll(resp.Body)
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return "failed: " + err.Error()
	}
	return fmt.Sprintf("%d %s", resp.StatusCode, strings.TrimSpace(string(body)))
}

// The rule is judged before anything is bound, so this test opens no socket.
func TestWhoMayListenWhere(t *testing.T) {
	for _, c := range []struct {
		config           Config
		refusal, warning string
	}{
		{config: Config{Addr: "127.0.0.1:80"}},
		{config: Config{Addr: "127.8.8.8:0"}},
		{config: Config{Addr: "[::1]:0"}},
		{config: Config{Addr: "localhost:0"}},
		{config: Config{Addr: ":80"}, refusal: "set CLIPSMT_TOKEN"},
		{config: Config{Addr: "0.0.0.0:80"}, refusal: "--insecure-no-token"},
		{config: Config{Addr: "[::]:80"}, refusal: "open to other machines"},
		{config: Config{Addr: "192.0.2.1:80", CertFile: "c", KeyFile: "k"}, refusal: "open to other machines"},
		{config: Config{Addr: ":80", NoToken: true}, warning: "without a token"},
		{config: Config{Addr: ":80", Token: "t"}, warning: "in clear"},
		{config: Config{Addr: ":80", Token: "t", CertFile: "c", KeyFile: "k"}},
		{config: Config{Addr: "127.0.0.1:0", Token: " "}, refusal: "has a space"},
		{config: Config{Addr: "127.0.0.1:0", Token: "t", WriteKey: "k"}},
		{config: Config{Addr: "127.0.0.1:0", WriteKey: "k"}, warning: "guards only Segment's protocol"},
		{config: Config{Addr: ":80", WriteKey: "k"}, refusal: "set CLIPSMT_TOKEN", warning: "guards only"},
		{config: Config{Addr: "127.0.0.1:0", Token: "t", WriteKey: "t"}, refusal: "the same as CLIPSMT_TOKEN"},
		{config: Config{Addr: "127.0.0.1:0", WriteKey: " "}, refusal: "CLIPSMT_WRITE_KEY has a space"},
		{config: Config{Addr: "127.0.0.1:0", WriteKey: "a:b"}, refusal: "or a colon"},
		{config: Config{Addr: "127.0.0.1:0", CertFile: "c"}, refusal: "both --tls-cert and --tls-key"},
		{config: Config{Addr: "8080"}, refusal: "not host:port"},
		{config: Config{Addr: ""}, refusal: "not host:port"},
		{config: Config{Addr: "127.0.0.1:99999"}, refusal: "invalid port"},
	} {
		var log strings.Builder
		c.config.Log = &log
		_, err := c.config.check()
		if errors.As(err, new(ConfigError)) != (c.refusal != "") || !strings.Contains(fmt.Sprint(err), c.refusal) {
			t.Errorf("%+v: error %v, want %q", c.config, err, c.refusal)
		}
		if (log.Len() > 0) != (c.warning != "") || !strings.Contains(log.String(), c.warning) {
			t.Errorf("%+v: logged %q, want %q", c.config, log.String(), c.warning)
		}
	}
}

func TestGuard(t *testing.T) {
	open, named := Config{}, Config{Hosts: []string{"Stats.example:443"}}
	locked := Config{Token: "s3cret", NoToken: true}
	const basic, wrongBasic = "Basic YW55OnMzY3JldA==", "Basic czNjcmV0Og==" // any:s3cret and s3cret:
	for _, c := range []struct {
		config                     Config
		request, host, auth, fetch string
		want                       int
	}{
		{open, "GET /", "127.0.0.1:80", "", "", 200},
		{open, "GET /", "[::1]:80", "", "", 200},
		{open, "GET /", "LOCALHOST.", "", "", 200},
		{open, "GET /", "rebound.example", "", "", 403},
		{open, "GET /", "localhost.rebound.example", "", "", 403},
		{open, "GET /", "127.0.0.1.rebound.example", "", "", 403},
		{open, "GET /healthz", "pod.example", "", "", 200},
		{open, "POST /", "localhost", "", "", 200},
		{open, "POST /", "localhost", "", "cross-site", 403},
		{named, "GET /", "stats.example:8080", "", "", 200},
		{named, "GET /", "other.example", "", "", 403},
		{Config{Hosts: []string{"*"}}, "GET /", "other.example", "", "", 200},
		{locked, "GET /", "localhost", "", "", 401},
		{locked, "GET /", "localhost", "Bearer ", "", 401},
		{locked, "GET /", "localhost", "Bearer s3cre", "", 401},
		{locked, "GET /", "localhost", "s3cret", "", 401},
		{locked, "GET /", "localhost", wrongBasic, "", 401},
		{locked, "GET /healthz/../x", "localhost", "", "", 401},
		{locked, "GET /", "any.example", "bearer s3cret", "", 200},
		{locked, "GET /", "any.example", basic, "", 200},
		{locked, "POST /", "any.example", basic, "cross-site", 403},
		{locked, "GET /healthz", "localhost", "", "", 200},
		{locked, "GET /readyz", "localhost", "", "", 200},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		r, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
		r.Host = c.host
		r.Header.Set("Authorization", c.auth)
		r.Header.Set("Sec-Fetch-Site", c.fetch)
		c.config.guard(hello).ServeHTTP(w, r)
		if w.Code != c.want || w.Code != 200 && strings.Contains(w.Body.String(), "hello") ||
			(w.Code == 401) != strings.HasPrefix(w.Header().Get("WWW-Authenticate"), "Basic ") {
			t.Errorf("%+v: %d %s %v", c, w.Code, w.Body, w.Header())
		}
	}
}

func TestReadinessFollowsTheCallback(t *testing.T) {
	var up atomic.Bool
	url, _ := start(t, Config{Token: "t", Ready: func(context.Context) error {
		if !up.Load() {
			return errors.New("a private address")
		}
		return nil
	}}, hello)
	got := get(http.DefaultClient, url+"/readyz") + ", " + get(http.DefaultClient, url+"/healthz")
	up.Store(true)
	if got += ", " + get(http.DefaultClient, url+"/readyz"); got != "503 not ready, 200 ok, 200 ok" {
		t.Error(got)
	}
}

func TestDrainFinishesRequestsAndRefusesNewOnes(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	url, stop := start(t, Config{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		close(entered)
		<-release
		fmt.Fprint(w, "context error: ", r.Context().Err())
	}))
	answer, stopped := make(chan string), make(chan error, 1)
	go func() { answer <- get(http.DefaultClient, url) }()
	<-entered
	go func() { stopped <- stop() }()
	for deadline := time.Now().Add(15 * time.Second); get(http.DefaultClient, url+"/healthz") == "200 ok"; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Error("still accepting connections")
			break
		}
	}
	if len(stopped) > 0 {
		t.Error("Serve returned with a request under way")
	}
	close(release)
	if got, err := <-answer, <-stopped; got != "200 context error: <nil>" || err != nil {
		t.Errorf("answer %q, error %v", got, err)
	}
}

func TestDrainGivesUpOnAStuckRequest(t *testing.T) {
	entered := make(chan struct{})
	url, stop := start(t, Config{Drain: time.Millisecond}, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(entered)
		<-r.Context().Done()
	}))
	answer := make(chan string)
	go func() { answer <- get(http.DefaultClient, url) }()
	<-entered
	if err, got := stop(), <-answer; !errors.Is(err, context.DeadlineExceeded) || !strings.HasPrefix(got, "failed") {
		t.Errorf("answer %q, error %v", got, err)
	}
}

func TestTLS(t *testing.T) {
	// httptest has a certificate for loopback, and a client that trusts it.
	donor := httptest.NewTLSServer(hello)
	donor.Close()
	cert := donor.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	c := Config{Addr: "127.0.0.1:0", CertFile: write("CERTIFICATE", cert.Certificate[0]), KeyFile: write("PRIVATE KEY", key)}
	url, _ := start(t, c, hello)
	if got := get(donor.Client(), url); got != "200 hello" || !strings.HasPrefix(url, "https://127.0.0.1:") {
		t.Errorf("%s: %s", url, got)
	}
	c.KeyFile = c.CertFile
	if err := Serve(t.Context(), c, hello); err == nil || !strings.Contains(err.Error(), c.KeyFile) {
		t.Errorf("with a bad key: %v", err)
	}
}

func TestAnAddressInUseIsNoConfigError(t *testing.T) {
	url, _ := start(t, Config{}, hello)
	err := Serve(t.Context(), Config{Addr: strings.TrimPrefix(url, "http://")}, hello)
	if !errors.As(err, new(*net.OpError)) || !strings.Contains(err.Error(), "--listen") {
		t.Error(err)
	}
}

func TestTheTokenMayComeAsAnAPIKey(t *testing.T) {
	for _, c := range []struct {
		key, auth string
		want      int
	}{
		{"s3cret", "", 200},
		{"s3cret", "Bearer a-gateways-own", 200},
		{"a-gateways-own", "Bearer s3cret", 200},
		{"s3cre", "", 401},
		{"", "", 401},
	} {
		r, w := httptest.NewRequest(http.MethodPost, "/", nil), httptest.NewRecorder()
		r.Header.Set("X-API-Key", c.key)
		r.Header.Set("Authorization", c.auth)
		Config{Token: "s3cret"}.guard(hello).ServeHTTP(w, r)
		if w.Code != c.want {
			t.Errorf("%+v: %d", c, w.Code)
		}
	}
}

func TestAPassOnlyReadsItsOwnPath(t *testing.T) {
	ask := func(token, method, target, key string) *httptest.ResponseRecorder {
		r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
		r.Header.Set("X-API-Key", key)
		Config{Token: token}.guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, Pass(r.Context(), "/events").Encode())
		})).ServeHTTP(w, r)
		return w
	}
	query := ask("s3cret", http.MethodGet, "/", "s3cret").Body.String()
	for _, c := range []struct {
		token, method, target string
		want                  int
	}{
		{"s3cret", http.MethodGet, "/events?" + query, 200},
		{"s3cret", http.MethodGet, "/events", 401},
		{"s3cret", http.MethodPost, "/events?" + query, 401},
		{"s3cret", http.MethodGet, "/metrics?" + query, 401},
		{"renewed", http.MethodGet, "/events?" + query, 401},
	} {
		if got := ask(c.token, c.method, c.target, "").Code; got != c.want || strings.Contains(query, "s3cret") {
			t.Errorf("%+v: %d", c, got)
		}
	}
}
