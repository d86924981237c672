package store_test

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

// holdsAnExperiment checks that a URL is good for writing and reading.
func holdsAnExperiment(t *testing.T, url string) {
	t.Helper()
	w := create(t, url, spec())
	w.enrol("a")
	equal(t, "units", w.verify().Units, 1)
}

func cannotConnect(t *testing.T, url string, mentions ...string) {
	t.Helper()
	_, err := open(t, url).Create(t.Context(), spec())
	refused(t, err, mentions...)
	if strings.Contains(fmt.Sprint(err), testenv.Password) {
		t.Errorf("the password is in %q", err)
	}
}

func TestURLWithAUserAndADatabase(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	const awkward = "a/b?c#d@e%f&g+h:i"
	redis.Grant("app", append(testenv.ACL(t, "clipsmt-plugin"), ">"+awkward, "+select")...)
	holdsAnExperiment(t, " REDIS://app:"+url.QueryEscape(awkward)+"@"+redis.Addr+"/3\n")
	equal(t, "keys in database 0", testenv.Do(t, testenv.RedisClient(t, redis.URL), "DBSIZE"), "0")
	cannotConnect(t, "redis://app:"+testenv.Password+"x@"+redis.Addr, "user and password")
}

func TestURLOfAUnixSocket(t *testing.T) {
	t.Parallel()
	dir := must(os.MkdirTemp("", "redis"))(t) // t.TempDir may be too long for a socket
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "sock")
	testenv.RealRedis(t, "--unixsocket", socket, "--requirepass", testenv.Password)
	holdsAnExperiment(t, "unix://:"+testenv.Password+"@"+socket)
}

func TestURLWithTLS(t *testing.T) {
	t.Parallel()
	cert, addr := testenv.NewCertificate(t), testenv.FreeAddr(t)
	testenv.RealRedis(t, cert.RedisArgs(addr)...)
	holdsAnExperiment(t, "rediss://"+addr+"?"+cert.Query())
	cannotConnect(t, "rediss://"+addr, "certificate")
	cannotConnect(t, "rediss://"+addr+"?tls_ca="+cert.Cert, "redis:")
}

func TestURLOfAClusterWithTLS(t *testing.T) {
	t.Parallel()
	cert := testenv.NewCertificate(t)
	var addr string
	nodes := testenv.Cluster(t, 2, func() []string {
		addr = testenv.FreeAddr(t)
		return append(cert.RedisArgs(addr), "--tls-cluster", "yes")
	})
	for _, node := range nodes {
		node.Grant("app", append(testenv.ACL(t, "clipsmt-plugin"), testenv.ACL(t, "USER")...)...)
	}
	url := "rediss+cluster://app:" + testenv.Password + "@" + addr + "?" + cert.Query()
	holdsAnExperiment(t, url)
	equal(t, "primaries", len(must(open(t, url).Nodes(t.Context()))(t)), 2)

	// One of the nodes does not have the experiment's slot.
	var errs []error
	for _, node := range nodes {
		_, err := open(t, node.URL).Head(t.Context(), flag, 0)
		errs = append(errs, err)
	}
	refused(t, errors.Join(errs...), "redis+cluster://")
}

func TestURLOfASentinelWithTLS(t *testing.T) {
	t.Parallel()
	cert, primaryAddr, sentinelAddr := testenv.NewCertificate(t), testenv.FreeAddr(t), testenv.FreeAddr(t)
	testenv.RealRedis(t, cert.RedisArgs(primaryAddr)...).Grant("app", testenv.ACL(t, "clipsmt-plugin")...)
	sentinel := testenv.Sentinel(t, primaryAddr, append(cert.RedisArgs(sentinelAddr), "--tls-replication", "yes")...)
	sentinel.Grant("watcher", "on", ">other", "+@all", "&*")
	url := "rediss://watcher:other@" + sentinelAddr + "?master_name=" + testenv.SentinelName + "&" + cert.Query() + "&username=app&password=" + testenv.Password
	holdsAnExperiment(t, url)
	equal(t, "the primary", must(open(t, url).Nodes(t.Context()))(t)[0].Addr, "Sentinel's primary")
	cannotConnect(t, url+"x", "username and password")
}

func TestAServerWithoutAUTHDoesNotEchoThePassword(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t, "--rename-command", "AUTH", "", "--rename-command", "HELLO", "")
	cannotConnect(t, "redis://:"+testenv.Password+"@"+redis.Addr, "unknown command")
}

// Open does not connect, so no address here is ever dialled.
func TestABadURLIsRefusedWithoutItsPassword(t *testing.T) {
	for url, mention := range map[string]string{
		"hunter2":                                                      "write it like",
		"http://:hunter2@host":                                         "must begin with",
		"user:hunter2@host:6379":                                       "write it like",
		"redis://:hunter2":                                             "write it like",
		"redis://:hunter2@host:port":                                   "write it like",
		"redis://:hunter2%@host":                                       "percent-encode",
		"redis://u:hunter2/x@host":                                     "percent-encode",
		"redis://u:12/hunter2@host":                                    "percent-encode",
		"redis://u:12?hunter2@host":                                    "percent-encode",
		"redis://u:12#hunter2@host":                                    "percent-encode",
		"redis://u:x@hunter2/x@host":                                   "percent-encode",
		"unix://u:12/hunter2@/redis.sock":                              "percent-encode",
		"redis://host,password=hunter2":                                "write it like",
		"redis://host:6379/0&password=hunter2":                         "write it like",
		"redis://host?db=0?password=hunter2":                           "write it like",
		"redis://host?master_name=m,password=hunter2":                  "write it like",
		"redis://host?master_name=m&password=x&hunter2":                "%26",
		"redis://:hunter2@host?colour=red":                             "colour",
		"redis://:hunter2@host?tls_ca=ca.pem":                          "rediss://",
		"rediss://:hunter2@host?tls_ca=missing.pem":                    "missing.pem",
		"rediss://:hunter2@host?tls_ca=url_test.go":                    "no PEM",
		"redis://host?master_name=m&route_randomly=true":               "route_randomly",
		"rediss://:hunter2@host?tls_cert=url_test.go":                  "go together",
		"redis://:hunter2@host?password_file=f":                        "both",
		"redis://host?master_name=m&password=hunter2&password_file=f":  "both",
		"redis://:hunter2@host?master_name=m&sentinel_password_file=f": "both",
		"redis://host?sentinel_password_file=f":                        "needs master_name",
		"redis://host?password_file=":                                  "password_file is empty",
		"redis://host?password_file=missing":                           "missing",
		"redis://host?password_file=lua":                               "not a regular file",
		"redis://host?password_file=url_test.go":                       "several lines",
		"redis://host?password_file=f,password=hunter2":                "write it like",
		"redis+cluster://:hunter2@host?read_only=true":                 "read_only",
	} {
		_, err := store.Open(url)
		if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), mention) {
			t.Errorf("%s: got %v, want an error with %q and no password", url, err, mention)
		}
	}
}
