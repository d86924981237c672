package testenv

import (
	"bufio"
	"cmp"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/internal/embedded"
)

// serverProgram lets CLIPSMT_TEST_SERVER name another server, such as valkey-server.
func serverProgram() string { return cmp.Or(os.Getenv("CLIPSMT_TEST_SERVER"), "redis-server") }

// Redis returns the URL of an empty Redis that lasts as long as the test: a
// real one if redis-server is on PATH, else the embedded one.
func Redis(t testing.TB) string {
	t.Helper()
	if lacksServer() {
		return EmbeddedRedis(t)
	}
	return RealRedis(t).URL
}

// lacksServer is false in CI, where a missing server must fail the test.
func lacksServer() bool {
	_, err := exec.LookPath(serverProgram())
	return err != nil && os.Getenv("CLIPSMT_TEST_NO_SKIP") == ""
}

// Under the race detector on a busy machine, embedded Lua can outlast the usual timeout.
const patient = "?read_timeout=1m"

// EmbeddedRedis returns the URL of an empty embedded Redis.
func EmbeddedRedis(t testing.TB) string {
	t.Helper()
	url, stop, err := embedded.Start()
	OK(t, err)
	t.Cleanup(stop)
	return url + patient
}

// BothRedises runs a test once on each kind of server.
func BothRedises(t *testing.T, test func(t *testing.T, url string)) {
	t.Run("embedded", func(t *testing.T) { test(t, EmbeddedRedis(t)) })
	t.Run("real", func(t *testing.T) { test(t, RealRedis(t).URL) })
}

// RedisClient returns a plain client, for looking behind the product's back.
func RedisClient(t testing.TB, url string) *redis.Client {
	t.Helper()
	options, err := redis.ParseURL(url)
	OK(t, err)
	client := redis.NewClient(options)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// A RedisServer is a redis-server process on a loopback port, or its stand-in.
type RedisServer struct {
	Addr, URL string
	// Dir holds its configuration, log and data.
	Dir  string
	t    testing.TB
	path string
	args []string
	cmd  *exec.Cmd
	// standIn is nil for a real server.
	standIn *standIn
}

// RealRedis starts redis-server with extra arguments, or skips the test.
func RealRedis(t testing.TB, args ...string) *RedisServer {
	t.Helper()
	s := &RedisServer{t: t, path: Need(t, serverProgram()), Dir: t.TempDir(), args: args}
	t.Cleanup(s.Kill)
	// Sentinel needs a file to rewrite.
	OK(t, os.WriteFile(filepath.Join(s.Dir, "redis.conf"), nil, 0o600))
	// Another process can take a free port before the server does.
	for range 5 {
		s.Addr = FreeAddr(t)
		s.URL = "redis://" + s.Addr
		if s.start() {
			return s
		}
	}
	t.Fatalf("redis-server did not start:\n%s", s.log())
	return nil
}

// Start starts a killed server again, on the same port and files.
func (s *RedisServer) Start() {
	s.t.Helper()
	if s.standIn != nil {
		OK(s.t, s.standIn.start())
	} else if !s.start() {
		s.t.Fatalf("redis-server did not start again:\n%s", s.log())
	}
}

// Kill ends the server at once, as a crash would.
func (s *RedisServer) Kill() {
	if s.standIn != nil {
		s.standIn.Close()
	}
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		_ = s.cmd.Wait()
		s.cmd = nil
	}
}

// Process returns the running server's process.
func (s *RedisServer) Process() *os.Process { return s.cmd.Process }

func (s *RedisServer) start() (ok bool) {
	s.t.Helper()
	host, port, err := net.SplitHostPort(s.Addr)
	OK(s.t, err)
	OK(s.t, os.WriteFile(filepath.Join(s.Dir, "log"), nil, 0o600))
	s.cmd = exec.Command(s.path, append([]string{
		filepath.Join(s.Dir, "redis.conf"), "--bind", host, "--port", port, "--dir", s.Dir, "--logfile", "log", "--save", "",
	}, s.args...)...)
	OK(s.t, s.cmd.Start())
	Eventually(s.t, "redis-server starts", func() bool {
		// Its own log shows that it is this server which answers on the port.
		log := s.log()
		ok = (strings.Contains(log, "Ready to accept") || strings.Contains(log, "Sentinel ID")) && answers(s.Addr)
		return ok || strings.Contains(log, "Address already in use")
	})
	if !ok {
		s.Kill()
	}
	return ok
}

func (s *RedisServer) log() string {
	data, _ := os.ReadFile(filepath.Join(s.Dir, "log"))
	return string(data)
}

func answers(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, time.Second)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_, _ = conn.Write([]byte("PING\r\n"))
	_, err = bufio.NewReader(conn).ReadString('\n')
	return err == nil
}

// FreeAddr returns a loopback address on which nothing listens.
func FreeAddr(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	OK(t, err)
	OK(t, l.Close())
	return l.Addr().String()
}
