//go:build unix

package promises

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A surface is a set of facts that a program may rely on.
type surface map[string]bool

// keeps fails for each fact that only the release has. known is one that shows
// the release's surface to have been read properly.
func keeps(t *testing.T, release, current surface, known string) {
	t.Helper()
	if !release[known] {
		t.Errorf("the release lacks %q; it has %q", known, slices.Sorted(maps.Keys(release)))
	}
	for _, fact := range slices.Sorted(maps.Keys(release)) {
		if !current[fact] {
			t.Errorf("no longer so: %s", fact)
		}
	}
}

var (
	commandLine = regexp.MustCompile(`(?m)^([a-z]+)\t`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)(?: (\S+))?`)
)

// addCommand adds a command, its flags and their choices, and its subcommands.
func (s surface) addCommand(t *testing.T, v *version, words ...string) {
	name := strings.Join(append([]string{"clipsmt"}, words...), " ")
	s[name] = true
	for _, match := range flagLine.FindAllStringSubmatch(v.clipsmt(t, slices.Concat(words, []string{"--help"})...), -1) {
		short, flag, value := match[1], name+" "+match[2], match[3]
		s[flag+map[bool]string{true: " VALUE"}[value != ""]] = true
		if short != "" {
			s[flag+" is "+short] = true
		}
		if strings.Contains(value, "|") {
			for choice := range strings.SplitSeq(value, "|") {
				s[flag+"="+choice] = true
			}
		}
	}
	for _, match := range commandLine.FindAllStringSubmatch(v.clipsmt(t, slices.Concat([]string{"__complete"}, words, []string{""})...), -1) {
		if match[1] != "help" {
			s.addCommand(t, v, slices.Concat(words, match[1:])...)
		}
	}
}

func TestEveryCommandAndFlagRemains(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		before, now := surface{}, surface{}
		before.addCommand(t, release)
		now.addCommand(t, current)
		keeps(t, before, now, "clipsmt simulate grid --format=json")
	})
}

// addJSON adds the path of every field in a JSON text, and the type of each value but null.
func (s surface) addJSON(t *testing.T, path string, text json.RawMessage) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	s[path] = true
	switch text[0] {
	case '{':
		testenv.OK(t, json.Unmarshal(text, &object))
		for name, value := range object {
			s.addJSON(t, path+"."+name, value)
		}
	case '[':
		testenv.OK(t, json.Unmarshal(text, &list))
		for _, item := range list {
			s.addJSON(t, path+"[]", item)
		}
	case '"':
		s[path+" is a string"] = true
	case 't', 'f':
		s[path+" is a boolean"] = true
	case 'n':
	default:
		s[path+" is a number"] = true
	}
}

// addColumns adds the place of each column of a CSV.
func (s surface) addColumns(name, csv string) {
	header, _, _ := strings.Cut(csv, "\n")
	for i, column := range strings.Split(header, ",") {
		s[fmt.Sprintf("%s has %s as column %d", name, column, i+1)] = true
	}
}

// outputs takes a backup of the release's through an experiment's whole life.
func outputs(t *testing.T, v *version, f format, backup, orders string) surface {
	s, url := surface{}, testenv.RealRedis(t).URL
	lines := []string{"version", "validate -f " + f.spec(), "restore " + backup, "apply -f " + f.spec()}
	if orders != "" {
		lines = append(lines, strings.Join(importing(orders, url), " "), "inspect checkout u3", "inspect checkout nobody")
	}
	for _, line := range append(lines,
		"report checkout", "list --all", "verify checkout", "doctor",
		"forget checkout u1", "pause checkout", "resume checkout", "stop checkout --serve control", "restart checkout", "prune checkout --run 1",
		"plan --baseline 20% --lift 50% --daily 100 --runs 20",
		"simulate --control 20% --treatment 50% --control 5% --treatment 9% --correlation 0.5 --units 1000 --runs 20",
		"replay testdata/test.csv --arm arm --control a --treatment b --outcome y --units 50",
	) {
		words := strings.Fields(line)
		s.addJSON(t, words[0], []byte(v.clipsmt(t, append(words, "--format", "json", "--redis", url)...)))
		if words[0] == "report" {
			s.addColumns("report", v.clipsmt(t, "report", "checkout", "--format", "csv", "--redis", url))
			s.addColumns("export", v.clipsmt(t, "export", "checkout", "--redis", url))
			s.addJSON(t, "the report in Redis", []byte(testenv.Do(t, testenv.RedisClient(t, url), "GET", "clipsmt:{checkout}:report")))
		}
	}
	return s
}

func TestEveryJSONFieldAndColumnRemains(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		url, backup := startRun(t, release, f, testenv.RealRedis(t)), filepath.Join(t.TempDir(), "backup")
		h := startHost(t, release, release, url, "")
		h.visit(0, 2000)
		h.stop()
		release.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		var orders string
		if release.format >= 2 {
			orders = release.importOrders(t, url)
		}
		keeps(t, outputs(t, release, f, backup, orders), outputs(t, current, f, backup, orders), "report.segments[].metrics[].interval[] is a number")
	})
}

// listen starts a command that serves HTTP, and returns its URL.
func (v *version) listen(t *testing.T, args ...string) (url string) {
	cmd := exec.CommandContext(t.Context(), v.program(t, "clipsmt"), append(args, "--listen", "127.0.0.1:0")...)
	cmd.Stderr, cmd.Cancel = t.Output(), func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	out, err := cmd.StdoutPipe()
	testenv.OK(t, err)
	testenv.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	_, err = fmt.Fscanf(out, "Listening on %s\n", &url)
	testenv.OK(t, err)
	return url
}

var metricLine = regexp.MustCompile(`(?m)^# TYPE (clipsmt_.*)$`)

func routes(t *testing.T, v *version) surface {
	redis := startRun(t, v, 1, testenv.RealRedis(t))
	servers := map[string]string{
		"serve":     v.listen(t, "serve", "--redis", redis, "--flagd-file", "testdata/flags.json", "--timeout", "25s", "--track-timeout", "25s"),
		"dashboard": v.listen(t, "dashboard", "--redis", redis),
	}
	const user = `"context": {"targetingKey": "u"}`
	s := surface{}
	for _, r := range [][4]string{
		// Tracking comes first, since it waits until the experiments are known.
		{"serve", "POST", "/v1/track", `{"event": "purchase", "value": 2, "event_id": "e", ` + user + "}"},
		{"serve", "POST", "/v1/track", "[{}]"},
		{"serve", "POST", "/ofrep/v1/evaluate/flags/checkout", "{" + user + "}"},
		{"serve", "POST", "/ofrep/v1/evaluate/flags/absent", "{" + user + "}"},
		{"serve", "POST", "/ofrep/v1/evaluate/flags", "{" + user + "}"},
		{"serve", "GET", "/metrics"}, {"serve", "GET", "/healthz"}, {"serve", "GET", "/readyz"},
		{"dashboard", "GET", "/"}, {"dashboard", "GET", "/?flag=checkout&run=1"}, {"dashboard", "GET", "/healthz"}, {"dashboard", "GET", "/readyz"},
	} {
		request, err := http.NewRequestWithContext(t.Context(), r[1], servers[r[0]]+r[2], strings.NewReader(r[3]))
		testenv.OK(t, err)
		request.Close = true
		response, err := http.DefaultClient.Do(request)
		testenv.OK(t, err)
		body, err := io.ReadAll(response.Body)
		testenv.OK(t, err)
		testenv.OK(t, response.Body.Close())
		route := fmt.Sprintf("%s %d", strings.Join(r[:3], " "), response.StatusCode)
		if s[route] = true; json.Valid(body) {
			s.addJSON(t, route, body)
		}
		for _, match := range metricLine.FindAllSubmatch(body, -1) {
			s[route+" has "+string(match[1])] = true
		}
	}
	return s
}

func TestEveryRouteRemains(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		keeps(t, routes(t, release), routes(t, current), "serve POST /ofrep/v1/evaluate/flags/checkout 200.metadata.clipsmt.allocation is a number")
	})
}
