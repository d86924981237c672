package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// runAs runs a command line on the Redis at url.
func runAs(t *testing.T, url, line string) (output string, code int) {
	var out strings.Builder
	code = run(t.Context(), append(strings.Fields(line), "--redis", url), nil, &out, &out)
	return out.String(), code
}

// fillAs makes every kind of write that a plugin makes.
func fillAs(t *testing.T, url string) {
	t.Helper()
	a := app.Start(t, app.Flags("checkout", true), provider.Options{RedisURL: url, Experiments: []experiment.Spec{app.Spec("checkout")}})
	a.Flush()
	for i := range 100 {
		id := fmt.Sprint(i)
		a.Evaluate("checkout", id)
		a.Client.Track(t.Context(), "purchase", app.User(id), openfeature.NewTrackingEventDetails(5).Add(provider.EventIDKey, id))
	}
	a.Track("purchase", "stranger", 1)
	if r := a.Report("checkout"); r.Units.Total() != 100 || r.Health.Events != 100 || r.Health.UnknownUnit != 1 {
		t.Fatalf("got %+v and %+v", r.Units, r.Health.Counters)
	}
	testenv.OK(t, a.Shutdown())
}

var analystLines = []string{"report checkout", "list", "inspect checkout u0", "inspect checkout nobody", "export checkout", "verify checkout", "explore checkout"}

func TestDocumentedACLsSuffice(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"redis", "redis+cluster"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			var more []string
			var nodes []*testenv.RedisServer
			if scheme == "redis" {
				nodes = append(nodes, testenv.RealRedis(t))
			} else {
				more, nodes = testenv.ACL(t, "USER"), testenv.Cluster(t, 2, nil)
			}
			grant := func(user string) (url string) {
				for _, node := range nodes {
					url = node.Grant(user, append(testenv.ACL(t, user), more...)...)
				}
				return scheme + strings.TrimPrefix(url, "redis")
			}
			succeeds := func(url string, lines ...string) {
				for _, line := range lines {
					if out, code := runAs(t, url, line); code != 0 || strings.Contains(out, "out of date") {
						t.Errorf("%s: exit %d:\n%s", line, code, out)
					}
				}
			}
			fillAs(t, grant("clipsmt-plugin"))
			succeeds(grant("clipsmt-plugin"), "doctor")
			succeeds(grant("clipsmt-analyst"), analystLines...)

			backup, spec := filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "spec.yaml")
			text, err := json.Marshal(app.Spec("other").WithDefaults())
			testenv.OK(t, err)
			const several = "\n---\n{flag: price, control: 1, treatments: [2, 3], assignment: local, metrics: [{name: m, event: e, kind: binary}]}"
			testenv.OK(t, os.WriteFile(spec, append(text, several...), 0o600))
			succeeds(grant("clipsmt-operator"), slices.Concat(analystLines, []string{
				"doctor", "apply -f " + spec, "drop price 3", "stop price --serve 2", "pause checkout", "resume checkout", "forget checkout 7", "backup checkout -o " + backup,
				"stop checkout --serve control", "prune checkout", "restart checkout", "delete checkout --yes", "restore " + backup,
			})...)
			for _, node := range nodes {
				if refusals := node.Refusals(); refusals != "" {
					t.Error("Redis refused " + refusals)
				}
			}
		})
	}
}

func TestAnAnalystOnlyReads(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	fillAs(t, redis.URL)
	rules := testenv.ACL(t, "clipsmt-analyst")
	url := redis.Grant("analyst", rules...)
	unchanged := watchForWrites(t, redis)
	for _, line := range []string{"pause checkout", "stop checkout --serve flag", "restart checkout", "forget checkout 7", "delete checkout --yes", "doctor"} {
		if out, code := runAs(t, url, line); code != 1 || !strings.Contains(out, "docs/operations.md") || strings.Contains(out, testenv.Password) {
			t.Errorf("%s: exit %d:\n%s", line, code, out)
		}
	}
	unchanged()

	// Every command in the ACL is needed.
	admin := testenv.RedisClient(t, redis.URL)
	works := func(rules []string) bool {
		redis.Grant("analyst", rules...)
		testenv.Do(t, admin, "SCRIPT", "FLUSH")
		testenv.Do(t, admin, "ACL", "LOG", "RESET")
		published := testenv.RedisClient(t, url).Get(t.Context(), "clipsmt:{checkout}:report").Val()
		failed := slices.ContainsFunc(analystLines, func(line string) bool {
			_, code := runAs(t, url, line)
			return code != 0
		})
		return !failed && strings.Contains(published, `"flag":"checkout"`) && redis.Refusals() == ""
	}
	if !works(rules) {
		t.Error("the whole ACL does not work: " + redis.Refusals())
	}
	for i, rule := range rules {
		if strings.HasPrefix(rule, "+") && works(slices.Delete(slices.Clone(rules), i, i+1)) {
			t.Errorf("an analyst does not need %s", rule)
		}
	}
}

// watchForWrites returns a check that Redis has changed no key since.
func watchForWrites(t *testing.T, redis *testenv.RedisServer) func() {
	admin := testenv.RedisClient(t, redis.URL)
	changes := func() string {
		return regexp.MustCompile(`rdb_changes_since_last_save:\d+`).FindString(testenv.Do(t, admin, "INFO", "persistence"))
	}
	before := changes()
	return func() {
		t.Helper()
		if after := changes(); after != before || before == "" {
			t.Errorf("%q became %q", before, after)
		}
	}
}

func TestDoctorChangesNothing(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	fillAs(t, redis.URL)
	// A plugin with this Redis would publish the overdue report.
	testenv.Do(t, testenv.RedisClient(t, redis.URL), "HSET", "clipsmt:{checkout}:1:run", "published", "0", "published_at", "0")
	unchanged := watchForWrites(t, redis)
	if out, code := runAs(t, redis.URL, "doctor"); code != 0 {
		t.Errorf("exit %d:\n%s", code, out)
	}
	unchanged()
}

func TestDocumentedUsersOutlastARestart(t *testing.T) {
	t.Parallel()
	cli := testenv.Need(t, "redis-cli")
	for _, args := range [][]string{nil, {"--aclfile", saveFile(t, "users.acl", nil)}} {
		redis := testenv.RealRedis(t, args...)
		lines := strings.ReplaceAll(testenv.Documented(t, 2, "ACLs", ""), "PASSWORD", testenv.Password)
		paste := exec.CommandContext(t.Context(), cli, "-p", testenv.Port(redis.Addr))
		paste.Stdin = strings.NewReader(regexp.MustCompile(`(?m)^ACL SETUSER USER .*\n`).ReplaceAllString(lines, "")) // that line is for a Cluster
		testenv.OK(t, paste.Run())
		redis.Kill()
		redis.Start()
		as := func(user string) string { return "redis://" + user + ":" + testenv.Password + "@" + redis.Addr }
		prints(t, as("clipsmt-plugin"), "doctor", 0, map[string]int{`^ok +permissions`: 1, `^\w+ +users `: 0})
		fillAs(t, as("clipsmt-plugin"))
		prints(t, as("clipsmt-analyst"), "list", 0, map[string]int{`^checkout +1 +running +100\b`: 1})
		prints(t, as("clipsmt-operator"), "pause checkout", 0, map[string]int{"is paused": 1})
	}
}

func TestDoctorChecksReplicas(t *testing.T) {
	t.Parallel()
	primary := testenv.RealRedis(t, "--repl-diskless-sync-delay", "0")
	admin := testenv.RedisClient(t, primary.URL)
	finds := func(least, online, code int, finding string) {
		t.Helper()
		testenv.Eventually(t, "the replicas are online", func() bool {
			return strings.Count(testenv.Do(t, admin, "INFO", "replication"), "state=online") == online
		})
		testenv.Do[any](t, admin, "CONFIG", "SET", "min-replicas-to-write", least, "min-replicas-max-lag", 600)
		prints(t, primary.URL, "doctor", code, map[string]int{finding: 1})
	}
	prints(t, primary.URL, "doctor", 0, map[string]int{`^\w+ +replicas `: 0})
	finds(1, 0, 1, `^failure +replicas .*writes are refused`)
	testenv.RealRedis(t, "--replicaof", "127.0.0.1", testenv.Port(primary.Addr))
	finds(0, 1, 0, `^warning +replicas .*without min-replicas-to-write`)
	finds(1, 1, 0, `^warning +replicas .*only one replica`)
	testenv.RealRedis(t, "--replicaof", "127.0.0.1", testenv.Port(primary.Addr))
	finds(1, 2, 0, `^ok +replicas .*2 replicas in step`)
}
