package store_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func save(t *testing.T, path, text string) {
	t.Helper()
	testenv.OK(t, os.WriteFile(path, []byte(text), 0o600))
}

func passwordFile(t *testing.T, password string) string {
	path := filepath.Join(t.TempDir(), "password")
	save(t, path, password+"\n")
	return path
}

// disconnect closes every connection to these servers, as a restart or an expired token does.
func disconnect(t *testing.T, admins ...*redis.Client) {
	for _, admin := range admins {
		testenv.Do(t, admin, "CLIENT", "KILL", "TYPE", "normal")
		testenv.Do(t, admin, "CLIENT", "KILL", "TYPE", "pubsub")
	}
}

// comesToFail waits for an error with these words, since the first may be that of a closed connection.
func comesToFail(t *testing.T, st *store.Store, words, secret string) {
	t.Helper()
	testenv.Eventually(t, "an error says "+words, func() bool {
		_, err := st.Head(t.Context(), flag, 0)
		if strings.Contains(fmt.Sprint(err), secret) {
			t.Fatalf("the secret is in %q", err)
		}
		return strings.Contains(fmt.Sprint(err), words)
	})
}

// heals checks that the same store, which has enrolled nobody, works again.
func (w *writer) heals() {
	w.t.Helper()
	testenv.Eventually(w.t, "Redis answers", func() bool {
		_, err := w.st.Head(w.t.Context(), flag, 0)
		return err == nil
	})
	w.enrol("a")
	equal(w.t, "units", w.verify().Units, 1)
}

func TestAPasswordIsReadForEachConnection(t *testing.T) {
	t.Parallel()
	type servers = []*testenv.RedisServer
	// Each returns the servers that have the user, and a URL that lacks only the file's path.
	for name, deploy := range map[string]func(*testing.T) (servers, string){
		"standalone": func(t *testing.T) (servers, string) {
			s := testenv.RealRedis(t)
			return servers{s}, "redis://app@" + s.Addr + "?password_file="
		},
		"socket": func(t *testing.T) (servers, string) {
			dir := must(os.MkdirTemp("", "redis"))(t) // t.TempDir may be too long for a socket
			t.Cleanup(func() { _ = os.RemoveAll(dir) })
			return servers{testenv.RealRedis(t, "--unixsocket", dir+"/sock")}, "unix://app@" + dir + "/sock?password_file="
		},
		"Cluster": func(t *testing.T) (servers, string) {
			nodes := testenv.Cluster(t, 2, nil)
			return nodes, "redis+cluster://app@" + nodes[0].Addr + "?password_file="
		},
		"Sentinel's primary": func(t *testing.T) (servers, string) {
			s := testenv.RealRedis(t)
			return servers{s}, "redis://" + testenv.Sentinel(t, s.Addr).Addr + "?master_name=" + testenv.SentinelName + "&username=app&password_file="
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes, url := deploy(t)
			var admins []*redis.Client
			for _, node := range nodes {
				node.Grant("app", "on", ">hunter2-first", "+@all", "~*")
				admins = append(admins, testenv.RedisClient(t, node.URL))
			}
			path := passwordFile(t, "hunter2-first")
			w := create(t, url+path, spec())
			for _, admin := range admins {
				testenv.Do(t, admin, "ACL", "SETUSER", "app", "resetpass", ">hunter2-second")
			}
			disconnect(t, admins...)
			comesToFail(t, w.st, "WRONGPASS", "hunter2")
			testenv.OK(t, os.Remove(path))
			comesToFail(t, w.st, "password_file: stat "+path, "hunter2")
			save(t, path, "")
			comesToFail(t, w.st, "password_file: "+path+" is empty", "hunter2")
			save(t, path, "hunter2-sec")
			comesToFail(t, w.st, "WRONGPASS", "hunter2")
			save(t, path, "hunter2-second\r\n")
			w.heals()
		})
	}
}

func TestSentinelsOwnPasswordIsReadForEachConnection(t *testing.T) {
	t.Parallel()
	for _, user := range []string{"", "default"} {
		primary := testenv.RealRedis(t)
		sentinel := testenv.Sentinel(t, primary.Addr)
		admin, path := testenv.RedisClient(t, sentinel.URL), passwordFile(t, "hunter2-first")
		testenv.Do(t, admin, "ACL", "SETUSER", "default", ">hunter2-first")
		w := create(t, "redis://"+user+"@"+sentinel.Addr+"?master_name="+testenv.SentinelName+"&sentinel_password_file="+path, spec())
		testenv.Do(t, admin, "ACL", "SETUSER", "default", "resetpass", ">hunter2-second")
		save(t, path, "")
		disconnect(t, admin, testenv.RedisClient(t, primary.URL))
		comesToFail(t, w.st, "sentinel_password_file: "+path+" is empty", "hunter2")
		save(t, path, "hunter2-second")
		w.heals()
	}
}

// This server keeps a connection open after its token has expired, and refuses its commands.
func TestAConnectionWhoseTokenExpiredIsReplaced(t *testing.T) {
	t.Parallel()
	server := testenv.RealRedis(t)
	server.Grant("app", "on", ">first", ">second", "+@all", "~*")
	expire, expired, first := make(chan bool, 1), false, map[int]bool{}
	proxy := server.Proxy(func(connection int, words []string) []string {
		expired = expired || len(expire) > 0
		if strings.EqualFold(words[0], "HELLO") {
			first[connection] = slices.Contains(words, "first")
		} else if expired && first[connection] {
			return testenv.Refusal("NOAUTH the token has expired")
		}
		return words
	})
	path := passwordFile(t, "first")
	w := create(t, "redis://app@"+proxy+"?conn_max_lifetime=200ms&password_file="+path, spec())
	expire <- true
	comesToFail(t, w.st, "has expired", "first")
	save(t, path, "second")
	w.heals()
}

func TestCertificatesAreReadForEachConnection(t *testing.T) {
	t.Parallel()
	// Each returns a server with TLS, and a URL that lacks only the files.
	for name, deploy := range map[string]func(*testing.T, testenv.Certificate) (*testenv.RedisServer, string){
		"standalone": func(t *testing.T, cert testenv.Certificate) (*testenv.RedisServer, string) {
			addr := testenv.FreeAddr(t)
			return testenv.RealRedis(t, cert.RedisArgs(addr)...), "rediss://" + addr + "?"
		},
		"Cluster": func(t *testing.T, cert testenv.Certificate) (*testenv.RedisServer, string) {
			addr := testenv.FreeAddr(t)
			nodes := testenv.Cluster(t, 1, func() []string { return append(cert.RedisArgs(addr), "--tls-cluster", "yes") })
			return nodes[0], "rediss+cluster://" + addr + "?"
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// The new certificate is its own authority, so all three files must be read again.
			mine, renewed := testenv.NewCertificate(t), testenv.NewCertificate(t)
			server, url := deploy(t, mine)
			w, admin := create(t, url+mine.Query(), spec()), testenv.RedisClient(t, server.URL)
			testenv.Do(t, admin, "CONFIG", "SET", "tls-cert-file", renewed.Cert, "tls-key-file", renewed.Key, "tls-ca-cert-file", renewed.Cert)
			disconnect(t, admin)
			cert, key := string(must(os.ReadFile(renewed.Cert))(t)), string(must(os.ReadFile(renewed.Key))(t))
			secret := strings.Split(key, "\n")[1]
			comesToFail(t, w.st, "unknown authority", secret)
			save(t, mine.Cert, cert[:len(cert)/2])
			comesToFail(t, w.st, "tls_ca: "+mine.Cert+" holds no PEM", secret)
			save(t, mine.Cert, "\ufeff"+cert)
			comesToFail(t, w.st, "does not match", secret)
			save(t, mine.Key, key[:len(key)/2])
			comesToFail(t, w.st, mine.Key+": tls: failed to find any PEM data in key", secret)
			save(t, mine.Key, key)
			w.heals()
		})
	}
}
