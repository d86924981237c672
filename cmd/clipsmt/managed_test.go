package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func saveFile(t *testing.T, name string, data []byte) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), name)
	testenv.OK(t, os.WriteFile(path, data, 0o600))
	return path
}

// prints runs a command line, and checks its exit code and how often each pattern matches its output.
func prints(t *testing.T, url, line string, code int, patterns map[string]int) {
	t.Helper()
	out, got := runAs(t, url, line)
	for pattern, want := range patterns {
		if n := len(regexp.MustCompile("(?m)"+pattern).FindAllString(out, -1)); n != want || got != code {
			t.Errorf("%s: exit %d and %d matches of %s, want %d and %d:\n%s", line, got, n, pattern, code, want, out)
		}
	}
}

func TestARedisWithoutINFO(t *testing.T) {
	t.Parallel()
	safe := []string{"on", ">" + testenv.Password, "~*", "+@all", "-@dangerous"}
	for name, deploy := range map[string]func(*testing.T) (url string){
		"denied": func(t *testing.T) string { return testenv.RealRedis(t).Grant("app", safe...) },
		"renamed": func(t *testing.T) string {
			return testenv.RealRedis(t, "--rename-command", "INFO", "OTHER").URL
		},
		"denied on one node": func(t *testing.T) string {
			nodes := testenv.Cluster(t, 2, nil)
			nodes[0].Grant("app", append(safe, "+info")...)
			return "redis+cluster" + strings.TrimPrefix(nodes[1].Grant("app", safe...), "redis")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := deploy(t)
			fillAs(t, url)
			text, err := json.Marshal(app.Spec("other").WithDefaults())
			testenv.OK(t, err)
			spec, backup := saveFile(t, "spec.yaml", text), filepath.Join(t.TempDir(), "backup")
			const notice = `^clipsmt: warning: 127.0.0.1:\d+: maxmemory-policy was not checked`
			prints(t, url, "apply -f "+spec, 0, map[string]int{notice: 1, "other: created": 1})
			prints(t, url, "apply -f "+spec, 0, map[string]int{notice: 0, "other: unchanged": 1})
			prints(t, url, "restart other", 0, map[string]int{notice: 1, "run 2 is running": 1})
			prints(t, url, "backup checkout -o "+backup, 0, map[string]int{notice: 0})
			prints(t, url, "delete checkout --yes", 0, map[string]int{notice: 0})
			prints(t, url, "restore "+backup, 0, map[string]int{notice: 1, "checkout: restored": 1})
			prints(t, url, "doctor", 0, map[string]int{
				`^warning +(connection|version|persistence|eviction|memory) .*not checked, since INFO is missing or denied`: 5,
				`^ok +experiment +checkout: .* 100 units`: 1,
			})
		})
	}
}

// declaredOnly goes before a script, and makes it fail at any key that is not among its KEYS.
const declaredOnly = `local real, declared = redis, {}
for _, key in ipairs(KEYS) do declared[key] = true end
local redis = setmetatable({call = function(command, ...)
  local key = ...
  if key and not declared[key] then error(%q) end
  return real.call(command, ...)
end}, {__index = real})
`

func TestDoctorFindsAServerThatRefusesUndeclaredKeys(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	examine := func() {
		unchanged := watchForWrites(t, redis)
		prints(t, redis.URL, "doctor", 0, map[string]int{`^ok +scripts `: 1})
		for _, words := range []string{"script tried accessing undeclared key", "pass every key in the KEYS array"} {
			// Redis knows the longer script by another hash, so every call comes with its source.
			strict := redis.Proxy(func(_ int, command []string) []string {
				switch strings.ToUpper(command[0]) {
				case "EVAL", "EVAL_RO":
					command[1] = fmt.Sprintf(declaredOnly, words) + command[1]
				case "EVALSHA", "EVALSHA_RO":
					command[1] = strings.Repeat("0", 40)
				}
				return command
			})
			prints(t, "redis://"+strict, "doctor", 1, map[string]int{
				`^failure +scripts +the server refuses keys that a script does not declare .*` + words: 1,
				`Cure: .*allow-undeclared-keys`: 1, `^failure`: 1,
			})
		}
		unchanged()
	}
	examine()
	fillAs(t, redis.URL)
	examine()

	// A user who may run no script is not taken for such a server.
	url := redis.Grant("app", "on", ">"+testenv.Password, "~*", "+@all", "-@scripting")
	prints(t, url, "doctor", 1, map[string]int{`^warning +scripts +undeclared keys could not be tried`: 1, `^failure +permissions`: 1})
}

func TestThePluginTakesUpRenewedCredentials(t *testing.T) {
	t.Parallel()
	mine, renewed, addr := testenv.NewCertificate(t), testenv.NewCertificate(t), testenv.FreeAddr(t)
	redis := testenv.RealRedis(t, mine.RedisArgs(addr)...)
	redis.Grant("app", testenv.ACL(t, "clipsmt-plugin")...)
	password, child := filepath.Join(t.TempDir(), "password"), testenv.NewPlugin(t)
	here, err := os.Getwd()
	testenv.OK(t, err)
	relative, err := filepath.Rel(here, password)
	testenv.OK(t, err)
	a := app.Start(t, app.Flags("checkout", true), provider.Options{
		RedisURL:   "rediss://app@" + addr + "?password_file=" + relative + "&" + mine.Query(),
		PluginPath: child.Path, Experiments: []experiment.Spec{app.Spec("checkout")},
	})
	reports := func(words string) {
		t.Helper()
		testenv.Eventually(t, "the provider reports "+words, func() bool { return strings.Contains(fmt.Sprint(a.Provider.Err()), words) })
	}
	enrol := func(from, to int) {
		for i := from; i < to; i++ {
			a.Evaluate("checkout", fmt.Sprint(i))
		}
	}

	// Whatever writes the token may start after the app.
	reports("password_file: stat " + password)
	testenv.OK(t, os.WriteFile(password, []byte(testenv.Password+"\n"), 0o600))
	reports("<nil>")
	enrol(0, 50)
	a.Flush()
	pid, admin := child.PID(), testenv.RedisClient(t, redis.URL)

	testenv.Do(t, admin, "CONFIG", "SET", "tls-cert-file", renewed.Cert, "tls-key-file", renewed.Key, "tls-ca-cert-file", renewed.Cert)
	testenv.Do(t, admin, "ACL", "SETUSER", "app", "resetpass", ">"+testenv.Password+"-second")
	testenv.Do(t, admin, "CLIENT", "KILL", "USER", "app")
	reports("unknown authority")
	enrol(50, 100)
	testenv.OK(t, os.Rename(renewed.Cert, mine.Cert))
	testenv.OK(t, os.Rename(renewed.Key, mine.Key))
	reports("WRONGPASS")
	testenv.OK(t, os.WriteFile(password, []byte(testenv.Password+"-second\n"), 0o600))
	reports("<nil>")
	if units := a.Report("checkout").Units.Total(); units != 100 || child.PID() != pid || strings.Contains(a.Log(), testenv.Password) {
		t.Errorf("%d units, and plugin %d became %d", units, pid, child.PID())
	}
}

func TestAHostWithManyCoresKeepsFewConnections(t *testing.T) {
	t.Setenv("GOMAXPROCS", "64") // the plugin inherits it
	redis := testenv.RealRedis(t)
	admin := testenv.RedisClient(t, redis.URL)
	clients := func(field string) string { return admin.InfoMap(t.Context(), "clients").Item("Clients", field) }
	specs := make([]experiment.Spec, 100)
	for i := range specs {
		specs[i] = app.Spec(fmt.Sprint("flag-", i))
	}
	a := app.Start(t, app.Flags("flag-0", true), provider.Options{RedisURL: redis.URL + "?read_timeout=1m", Experiments: specs})
	a.Flush()
	testenv.Do(t, admin, "CLIENT", "PAUSE", "600000", "WRITE")
	a.Track("purchase", "stranger", 1)
	testenv.Eventually(t, "writes fill the pool", func() bool {
		blocked, _ := strconv.Atoi(clients("blocked_clients"))
		return blocked >= 32
	})
	testenv.Do(t, admin, "CLIENT", "UNPAUSE")
	for _, spec := range specs {
		if events := a.Report(spec.Flag).Health.UnknownUnit; events != 1 {
			t.Errorf("%s has %d events of strangers, want 1", spec.Flag, events)
		}
	}
	if got := clients("connected_clients"); got != "33" {
		t.Errorf("Redis has %s clients, want the pool's 32 and this test", got)
	}
}
