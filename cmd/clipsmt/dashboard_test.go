package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestDashboardCommand(t *testing.T) {
	for name, c := range map[string]struct {
		redis, page string
		status      int
	}{
		"Redis up":   {testenv.Redis(t), "No experiments yet", http.StatusOK},
		"Redis down": {"redis://:hunter2@" + testenv.FreeAddr(t), "Waiting for Redis", http.StatusServiceUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("CLIPSMT_TOKEN", "s3cret\n")
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			stdout, w := io.Pipe()
			exit := make(chan int, 1)
			go func() {
				exit <- run(ctx, []string{"dashboard", "--listen", "127.0.0.1:0", "--redis", c.redis}, nil, w, t.Output())
				w.CloseWithError(io.EOF)
			}()
			line, err := bufio.NewReader(stdout).ReadString('\n')
			testenv.OK(t, err)
			_, addr, _ := strings.Cut(strings.TrimSpace(line), "Listening on http://")
			expect := func(url string, status int, text string) {
				t.Helper()
				resp, err := http.Get(url)
				testenv.OK(t, err)
				body, err := io.ReadAll(resp.Body)
				testenv.OK(t, err)
				testenv.OK(t, resp.Body.Close())
				if resp.StatusCode != status || !strings.Contains(string(body), text) || strings.Contains(string(body), "hunter2") {
					t.Errorf("%s: %s\n%s", url, resp.Status, body)
				}
			}
			expect("http://"+addr, http.StatusUnauthorized, "CLIPSMT_TOKEN")
			expect("http://me:s3cret@"+addr, c.status, c.page)
			expect("http://"+addr+"/v1/experiments", http.StatusUnauthorized, `{"error":"Give the server's CLIPSMT_TOKEN`)
			expect("http://me:s3cret@"+addr+"/v1/experiments", c.status, `{"e`)
			expect("http://"+addr+"/healthz", http.StatusOK, "ok")
			expect("http://"+addr+"/readyz", c.status, "")
			stop()
			if code := <-exit; code != 0 {
				t.Errorf("exit code %d", code)
			}
		})
	}
}

func TestDashboardRefusesWrongUsage(t *testing.T) {
	t.Setenv("CLIPSMT_TOKEN", "")
	t.Setenv("CLIPSMT_REDIS_URL", "")
	redis := " --redis redis://" + testenv.FreeAddr(t)
	// Were a mistake let through, the command would end at once, with 0.
	ended, end := context.WithCancel(t.Context())
	end()
	for args, want := range map[string]string{
		"dashboard":                          "CLIPSMT_REDIS_URL",
		"dashboard --listen :0" + redis:      "set CLIPSMT_TOKEN",
		"dashboard --listen 8080" + redis:    "host:port",
		"dashboard --tls-cert c.pem" + redis: "--tls-key",
	} {
		var stderr strings.Builder
		if code := run(ended, strings.Fields(args), nil, io.Discard, &stderr); code != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: exit code %d, %s", args, code, &stderr)
		}
	}
}
