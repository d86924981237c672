//go:build unix

package main

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const (
	bulkPath     = "/ofrep/v1/evaluate/flags"
	singlePath   = bulkPath + "/new-checkout"
	ordinaryUser = `{"context": {"targetingKey": "ada", "country": "NZ"}}`
)

// peakMB returns the most memory that a process has had resident.
func peakMB(t *testing.T, pid int) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, line, found := strings.Cut(string(status), "VmHWM:")
	if err != nil || !found {
		testenv.Skip(t, "this system does not tell a process's peak memory")
	}
	var kiB int
	_, err = fmt.Sscan(line, &kiB)
	testenv.OK(t, err)
	return kiB * 1024 / 1e6
}

// postServe returns a status and the start of its body, or 0 and an error.
func postServe(client *http.Client, url, body string) (int, string) {
	request, err := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	request.Header.Set("X-API-Key", serveToken)
	response, err := client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	start, _ := io.ReadAll(io.LimitReader(response.Body, 300))
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(start)
}

// evaluateMeanwhile makes ordinary evaluations, each on a new connection, during load and once after it.
func evaluateMeanwhile(t *testing.T, url string, load func()) (answered int, slowest time.Duration) {
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 20 * time.Second}
	var done atomic.Bool
	var asking sync.WaitGroup
	asking.Go(func() {
		for last := false; !last; time.Sleep(20 * time.Millisecond) {
			last = done.Load()
			for _, path := range []string{singlePath, bulkPath} {
				began := time.Now()
				if status, text := postServe(client, url+path, ordinaryUser); status != http.StatusOK {
					t.Errorf("an ordinary evaluation at %s got %d %s", path, status, text)
					return
				}
				answered, slowest = answered+1, max(slowest, time.Since(began))
			}
		}
	})
	func() {
		defer asking.Wait()
		defer done.Store(true)
		load()
	}()
	return answered, slowest
}

func refusals(t *testing.T, url, limit string) (n int) {
	_, rest, _ := strings.Cut(askServe(t, "GET", url+"/metrics", serveToken, ""), fmt.Sprintf("\nclipsmt_refusals_total{limit=%q} ", limit))
	_, err := fmt.Sscan(rest, &n)
	testenv.OK(t, err)
	return n
}

func items(item string, n int) string { return strings.Repeat(item+",", n-1) + item }

// filled puts as many items as fit in place of the * of a JSON text.
func filled(text, item string, size int) string {
	return strings.Replace(text, "*", items(item, (size-len(text))/(len(item)+1)), 1)
}

// mockUpstream gives its own answer to a context that names one, and else the shop's flag.
func mockUpstream(t *testing.T, answers map[string]string) string {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			return
		}
		body, _ := io.ReadAll(r.Body)
		const on = `"key": "new-checkout", "value": true, "reason": "TARGETING_MATCH"`
		answer := `{` + on + `, "flags": [{` + on + `}], "eventStreams": [{"type": "sse", "url": "/stream"}]}`
		if named, ok := answers[string(body)]; ok {
			answer = named
		}
		_, _ = io.WriteString(w, answer)
	}))
	t.Cleanup(service.Close)
	return service.URL
}

func TestTheHeaviestRequestsFitIn200MB(t *testing.T) {
	peakMB(t, os.Getpid())
	// The race detector takes several times the memory, so this build never has it.
	program := filepath.Join(t.TempDir(), "clipsmt")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-race=false", "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	// Each is at the limits of docs/serve.md: the most objects, the most values, and then the most bytes.
	const user, small = `"context": {"targetingKey": "u", "country": "NZ", "x": [`, `{"":0}`
	deep := strings.Repeat(`{"":`, 125) + "0" + strings.Repeat("}", 125)
	heavy := filled("{"+user+deep+","+items(small, 19_870)+",*]}}", "0", 256<<10)
	event := filled(`{"event": "purchase", `+user+deep+","+items(small, 19_870)+","+items("0", 160_000)+",*]}}", `"`+strings.Repeat("x", 5000)+`"`, 1<<20)
	events := "[" + items(`{"event": "purchase", `+user+items(small, 18)+","+items("10.5", 158)+"]}}", 1000) + "]"
	var messages strings.Builder
	zip := gzip.NewWriter(&messages)
	_, err := io.WriteString(zip, "["+items(`{"event":"purchase","userId":"u","properties":{"a":1,"x":[`+items(small, 2)+","+items("10.5", 34)+"]}}", 4000)+"]")
	testenv.OK(t, errors.Join(err, zip.Close()))
	// This is about the most that still counts as light, and so shares its room with ordinary evaluations.
	light := "{" + user + items(small, 330) + "]}}"
	asks := func(name string) string { return `{"context":{"answer":"` + name + `"}}` }
	upstream := mockUpstream(t, map[string]string{
		asks("string"):  `{"value": "` + strings.Repeat("<", 8<<20-13) + `"}`,
		asks("objects"): filled(`{"value": [`+items(small, 29_990)+","+items("0", 139_000)+",*]}", `"`+strings.Repeat("x", 20_000)+`"`, 8<<20),
		asks("flags"):   `{"flags": [` + items(`{"key": "f", "value": "`+strings.Repeat("x", 250)+`"}`, 29_999) + "]}",
	})
	type request struct{ path, body string }
	requests := map[string][]request{
		"single": {{singlePath, heavy}}, "bulk": {{bulkPath, heavy}}, "light": {{bulkPath, light}},
		"one event": {{"/v1/track", event}}, "1000 events": {{"/v1/track", events}},
		"Segment": {{"/v1/batch", messages.String()}, {"/v1/batch", event}},
	}
	answers := map[string][]request{
		"a long answer": {{singlePath, asks("string")}}, "an answer of objects": {{singlePath, asks("objects")}}, "many flags": {{bulkPath, asks("flags")}},
		"all at once": {{singlePath, heavy}, {"/v1/track", event}, {"/v1/track", events}, {bulkPath, light}, {singlePath, asks("string")}, {singlePath, asks("objects")}, {bulkPath, asks("flags")}},
	}

	measure := func(t *testing.T, source []string, kinds []request) {
		serve, url := startServeAs(t, []string{program}, append(source, "--redis", testenv.Redis(t), "-f", shopSpec, "--upstream-timeout", "25s")...)
		askServe(t, "POST", url+"/v1/track", serveToken, "[]") // it waits until the experiment is known
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 100}, Timeout: 2 * time.Minute}
		defer client.CloseIdleConnections()
		var accepted, refused atomic.Int64
		answered, slowest := evaluateMeanwhile(t, url, func() {
			var senders sync.WaitGroup
			for i := range 100 {
				senders.Go(func() {
					for r, left := kinds[i%len(kinds)], 2; left > 0; left-- {
						switch status, text := postServe(client, url+r.path, r.body); {
						case status == http.StatusOK:
							accepted.Add(1)
						case status == http.StatusServiceUnavailable && strings.Contains(text, "limit of work in flight"):
							refused.Add(1)
						default:
							t.Errorf("got %d %s", status, text)
						}
					}
				})
			}
			senders.Wait()
		})
		if counted := refusals(t, url, "work"); accepted.Load() == 0 || int64(counted) != refused.Load() {
			t.Errorf("%d were accepted and %d refused, and the metrics have %d refusals", accepted.Load(), refused.Load(), counted)
		}
		own, plugin := peakMB(t, serve.Process.Pid), 0
		for _, child := range testenv.Children(serve.Process.Pid) {
			plugin += peakMB(t, child)
		}
		t.Logf("%d MB and %d for the plugin; %d accepted, %d refused; the slowest of %d ordinary evaluations took %v", own, plugin, accepted.Load(), refused.Load(), answered, slowest.Round(time.Millisecond))
		if own >= 200 {
			t.Error("that is over 200 MB")
		}
	}
	for name, kinds := range requests {
		t.Run("file/"+name, func(t *testing.T) { measure(t, []string{"--flagd-file", shopFlags}, kinds) })
		answers[name] = kinds
	}
	for name, kinds := range answers {
		t.Run("upstream/"+name, func(t *testing.T) { measure(t, []string{"--upstream", upstream}, kinds) })
	}
}

// sendServe begins a request, and leaves its connection open.
func sendServe(t *testing.T, url, request, rest string) net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	testenv.OK(t, err)
	context.AfterFunc(t.Context(), func() { _ = conn.Close() })
	testenv.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nX-API-Key: %s\r\n%s", request, serveToken, rest)
	return conn
}

// withFewFiles runs clipsmt with room for 112 streams.
var withFewFiles = []string{"sh", "-c", `ulimit -n 256 && exec clipsmt "$@"`, "sh"}

func openStreams(t *testing.T, url string, n int) {
	for range n {
		response, err := http.ReadResponse(bufio.NewReader(sendServe(t, url, "GET /ofrep/v1/events", "\r\n")), nil) //nolint:bodyclose // its connection is closed
		testenv.OK(t, err)
		if response.StatusCode != http.StatusOK {
			t.Fatalf("a stream got %s", response.Status)
		}
	}
}

func TestStreamsAndSlowSendersGiveWayToEvaluations(t *testing.T) {
	for name, source := range map[string][]string{"file": {"--flagd-file", shopFlags}, "upstream": {"--upstream", mockUpstream(t, nil)}} {
		t.Run(name, func(t *testing.T) {
			_, url := startServeAs(t, withFewFiles, append(source, "--redis", testenv.Redis(t), "-f", shopSpec)...)
			evaluateMeanwhile(t, url, func() { openStreams(t, url, 300) })
			if got := refusals(t, url, "streams"); got != 300-112 {
				t.Errorf("%d streams were turned away", got)
			}
			evaluateMeanwhile(t, url, func() {
				for range 100 {
					sendServe(t, url, "POST /v1/track", "Content-Length: 100\r\n\r\n{")
				}
			})
			if refusals(t, url, "connections") == 0 {
				t.Error("no slow sender was counted as closed")
			}
		})
	}
}

func TestTheWebProviderBacksOffFromAFullServer(t *testing.T) {
	_, url := startServeAs(t, withFewFiles, "--redis", testenv.Redis(t), "--flagd-file", shopFlags)
	openStreams(t, url, 112)
	client := nodeCommand(t, url, "watch.js", "ada")
	testenv.OK(t, client.Start())
	t.Cleanup(func() { _ = client.Wait() })
	testenv.Eventually(t, "the client is turned away", func() bool { return refusals(t, url, "streams") > 0 })
	// A busy machine can only make this gap longer, or make the first sight of it late.
	first := time.Now()
	testenv.Eventually(t, "the client comes back, and asks for its flags again", func() bool {
		time.Sleep(200 * time.Millisecond)
		return strings.Contains(askServe(t, "GET", url+"/metrics", serveToken, ""), `_count{route="bulk",status="304"} 2`)
	})
	if gap := time.Since(first); gap < 10*time.Second {
		t.Errorf("it came back after %v", gap)
	}
}
