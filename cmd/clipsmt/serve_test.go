//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

const (
	shopFlags  = "../../examples/shop/flags.json"
	shopSpec   = "../../examples/shop/experiment.yaml"
	serveToken = "sesame"
)

// startServe runs the command as a process, on the shop example's files.
func startServe(t *testing.T, redis string) (cmd *exec.Cmd, url string) {
	return startServeWith(t, "--redis", redis, "--flagd-file", shopFlags, "-f", shopSpec)
}

func startServeWith(t *testing.T, args ...string) (cmd *exec.Cmd, url string) {
	return startServeAs(t, []string{"clipsmt"}, args...)
}

// startServeAs takes the words that run clipsmt.
func startServeAs(t *testing.T, program []string, args ...string) (cmd *exec.Cmd, url string) {
	cmd = exec.CommandContext(t.Context(), program[0], slices.Concat(program[1:], []string{"serve", "--listen", "127.0.0.1:0", "--timeout", "25s", "--track-timeout", "25s"}, args)...)
	cmd.Env = append(os.Environ(), "CLIPSMT_TOKEN="+serveToken, "CLIPSMT_UPSTREAM_HEADER=X-API-Key: "+serveToken)
	cmd.Stderr, cmd.WaitDelay = t.Output(), time.Minute
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	out, err := cmd.StdoutPipe()
	testenv.OK(t, err)
	testenv.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	_, err = fmt.Fscanf(out, "Listening on %s\n", &url)
	testenv.OK(t, err)
	return cmd, url
}

// askServe returns "STATUS BODY". headers are names and values in turn.
func askServe(t *testing.T, method, url, token, body string, headers ...string) string {
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	testenv.OK(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	testenv.OK(t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	testenv.OK(t, err)
	return fmt.Sprint(response.StatusCode, " ", string(text))
}

func TestServeGuardsItsRoutesAndDrainsOnSIGTERM(t *testing.T) {
	redis := testenv.Redis(t)
	cmd, url := startServe(t, redis)
	const user = `"context": {"targetingKey": "u", "country": "NZ"}`
	for _, c := range [][5]string{
		{"GET", "/healthz", "", "", "200 "},
		{"GET", "/readyz", "", "", "200 "},
		{"GET", "/metrics", "", "", "401 "},
		{"POST", "/v1/track", "wrong", "[]", "401 "},
		{"POST", "/ofrep/v1/evaluate/flags", "wrong", "", "401 "},
		{"GET", "/v1/track", serveToken, "", "405 "},
		{"POST", "/v1/track", serveToken, "[]", "200 "},
		{"POST", "/ofrep/v1/evaluate/flags/new-checkout", serveToken, "{" + user + "}", `"reason":"SPLIT"`},
		{"POST", "/ofrep/v1/evaluate/flags/new-checkout", serveToken, "{" + user + "}", `"reason":"SPLIT"`},
		{"GET", "/metrics", serveToken, "", `clipsmt_evaluations_total{flag="new-checkout",path="cache"} 1`},
	} {
		if got := askServe(t, c[0], url+c[1], c[2], c[3]); !strings.Contains(got, c[4]) {
			t.Errorf("%q: got %s", c, got)
		}
	}

	// "100 Continue" shows that the handler has begun, before the signal.
	addr, event := strings.TrimPrefix(url, "http://"), `{"event": "purchase", `+user+"}"
	conn, err := net.Dial("tcp", addr)
	testenv.OK(t, err)
	defer func() { _ = conn.Close() }()
	fmt.Fprintf(conn, "POST /v1/track HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", serveToken, len(event))
	replies := bufio.NewReader(conn)
	expect := func(status int) {
		response, err := http.ReadResponse(replies, nil)
		testenv.OK(t, err)
		testenv.OK(t, response.Body.Close())
		if response.StatusCode != status {
			t.Fatalf("got %s, want %d", response.Status, status)
		}
	}
	expect(http.StatusContinue)
	testenv.OK(t, cmd.Process.Signal(syscall.SIGTERM))
	testenv.Eventually(t, "the server stops listening", func() bool {
		probe, err := net.Dial("tcp", addr)
		return err != nil || probe.Close() != nil
	})
	fmt.Fprint(conn, event)
	expect(http.StatusOK)
	testenv.OK(t, cmd.Wait())
	if r := app.Start(t, app.Flags("other", true), provider.Options{RedisURL: redis}).Report("new-checkout"); r.Health.Events != 1 {
		t.Errorf("the event under way was not counted: %+v", r.Health.Counters)
	}
}

// nodeCommand returns a command that runs a script of examples/node against a server.
func nodeCommand(t *testing.T, url string, args ...string) *exec.Cmd {
	return nodeCommandIn(t, "../../examples/node", url, args...)
}

// nodeCommandIn installs a folder's pinned packages if it has none. npm writes its own lock file last.
func nodeCommandIn(t *testing.T, dir, url string, args ...string) *exec.Cmd {
	node := testenv.Need(t, "node")
	if _, err := os.Stat(filepath.Join(dir, "node_modules", ".package-lock.json")); err != nil {
		install := exec.CommandContext(t.Context(), testenv.Need(t, "npm"), "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--fetch-retries=0", "--fetch-timeout=30000")
		install.Dir = dir
		if out, err := install.CombinedOutput(); err != nil {
			testenv.Skip(t, fmt.Sprintf("npm ci: %v\n%s", err, out))
		}
	}
	cmd := exec.CommandContext(t.Context(), node, args...)
	cmd.Dir, cmd.Stderr = dir, t.Output()
	cmd.Env = append(os.Environ(), "CLIPSMT_URL="+url, "CLIPSMT_TOKEN="+serveToken)
	return cmd
}

// nodeExample returns a function that runs examples/node, and returns its lines.
func nodeExample(t *testing.T) func(url, command string, users []string) []string {
	return func(url, command string, users []string) []string {
		cmd := nodeCommand(t, url, append([]string{"app.js", command}, users...)...)
		out, err := cmd.Output()
		testenv.OK(t, err)
		lines := strings.Split(strings.TrimSpace(string(out)), "\n")
		if len(lines) != len(users) {
			t.Fatalf("node printed:\n%s", out)
		}
		return lines
	}
}

func TestGoAndNodeShareUnitsAndOutcomes(t *testing.T) {
	node, redis := nodeExample(t), testenv.Redis(t)
	_, url := startServe(t, redis)
	askServe(t, "POST", url+"/v1/track", serveToken, "[]") // it waits until the experiment is known
	flags, err := flagdfile.Open(shopFlags, slog.New(slog.DiscardHandler))
	testenv.OK(t, err)
	goApp := app.Start(t, flags, provider.Options{RedisURL: redis})
	goApp.Flush()

	const each = 50
	var byGo, byNode []string
	for i := range each {
		byGo, byNode = append(byGo, fmt.Sprint("go-", i)), append(byNode, fmt.Sprint("node-", i))
	}
	arms := map[string]string{}
	goVisits := func(users []string) (lines []string) {
		for _, user := range users {
			d, err := goApp.Client.BooleanValueDetails(t.Context(), "new-checkout", false, openfeature.NewEvaluationContext(user, map[string]any{"country": "NZ"}))
			testenv.OK(t, err)
			arms[user] = d.Variant
			lines = append(lines, fmt.Sprintf("%s sees the %s checkout (SPLIT)", user, map[bool]string{true: "new", false: "old"}[d.Value]))
		}
		return lines
	}
	// Each sends outcomes only for units that it has never evaluated.
	first := append(goVisits(byGo), node(url, "visit", byNode)...)
	node(url, "buy", byGo)
	for _, user := range byNode {
		goApp.Track("purchase", user, 1)
	}
	r := goApp.Report("new-checkout")
	if second := append(node(url, "visit", byGo), goVisits(byNode)...); !slices.Equal(first, second) {
		t.Errorf("the one that enrolled saw\n%q\nand the other\n%q", first, second)
	}

	want := map[string]float64{}
	for i := range each {
		want[arms[byGo[i]]] += 42
		want[arms[byNode[i]]]++
	}
	revenue := r.Metrics[1].Provisional
	if r.Units.Total() != 2*each || r.Health.Events != 2*each || len(want) != 2 || revenue.Control.Sum != want["control"] || revenue.Treatment.Sum != want["treatment"] {
		t.Errorf("want revenue %v; got %+v, %+v, %+v", want, revenue, r.Units, r.Health.Counters)
	}
	t.Logf("units %+v, events %d, revenue %v", r.Units, r.Health.Events, want)
}

func TestTheWebProviderFollowsTheUpstreamsKillSwitch(t *testing.T) {
	flags, err := os.ReadFile(shopFlags)
	testenv.OK(t, err)
	path := filepath.Join(t.TempDir(), "flags.json")
	testenv.OK(t, os.WriteFile(path, flags, 0o600))
	_, upstream := startServeWith(t, "--redis", testenv.Redis(t), "--flagd-file", path)
	serve, url := startServeWith(t, "--redis", testenv.RealRedis(t).URL, "--upstream", upstream, "-f", shopSpec)
	askServe(t, "POST", url+"/v1/track", serveToken, "[]") // it waits until the experiment is known
	askServe(t, "POST", url+"/ofrep/v1/evaluate/flags/new-checkout", serveToken, `{"context": {"targetingKey": "ada", "country": "NZ"}}`)

	var out app.Log
	client := nodeCommand(t, url, "watch.js", "ada")
	client.Stdout = &out
	testenv.OK(t, client.Start())
	t.Cleanup(func() { _ = client.Wait() })
	sees := func(end string) {
		t.Helper()
		testenv.Eventually(t, "the client sees "+end, func() bool { return strings.HasSuffix(out.String(), end+"\n") })
	}
	set := func(text string) {
		testenv.OK(t, os.WriteFile(path+".new", []byte(text), 0o600))
		testenv.OK(t, os.Rename(path+".new", path))
	}
	sees("(SPLIT)")
	set(strings.ReplaceAll(string(flags), "ENABLED", "DISABLED"))
	sees("the old checkout (DISABLED)")
	set(string(flags))
	sees("(SPLIT)")

	// An open stream that held the server up would be cut off, and make it exit 1.
	testenv.OK(t, serve.Process.Signal(syscall.SIGTERM))
	testenv.OK(t, serve.Wait())
}
