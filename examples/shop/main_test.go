package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	result "github.com/clipsmt/clipsmt/report"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

func TestTheReportCountsWhatShoppersSawAndBought(t *testing.T) {
	redis := testenv.Redis(t)
	t.Setenv("CLIPSMT_REDIS_URL", redis)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.OK(t, err)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, ".", listener)
		_ = listener.Close() // a shop that failed to start must leave no request waiting
	}()
	defer func() { stop(); testenv.OK(t, <-done) }()
	call := func(method, path string) string {
		request, err := http.NewRequestWithContext(ctx, method, "http://"+listener.Addr().String()+path, nil)
		testenv.OK(t, err)
		response, err := http.DefaultClient.Do(request)
		testenv.OK(t, err)
		defer func() { _ = response.Body.Close() }()
		body, err := io.ReadAll(response.Body)
		testenv.OK(t, err)
		if response.StatusCode != http.StatusOK {
			t.Fatalf("%s: %s: %s", path, response.Status, body)
		}
		return string(body)
	}
	call("GET", "/report") // it waits until the experiment is known

	var saw result.Units
	for i := range 100 {
		if strings.Contains(call("GET", fmt.Sprintf("/checkout?country=NZ&user=u%d", i)), "new") {
			saw.Treatment++
		} else {
			saw.Control++
		}
	}
	for range 2 {
		call("POST", "/orders?user=u1&order=1001&total=42.5")
	}
	if text := call("GET", "/report"); !strings.Contains(text, "revenue") {
		t.Errorf("the report lacks a metric:\n%s", text)
	}

	published, err := testenv.RedisClient(t, redis).Get(ctx, "clipsmt:{new-checkout}:report").Bytes()
	testenv.OK(t, err)
	var r result.Report
	testenv.OK(t, json.Unmarshal(published, &r))
	if r.Units != saw || saw.Control == 0 || saw.Treatment == 0 {
		t.Errorf("the report has %+v, and shoppers saw %+v", r.Units, saw)
	}
	if r.Health.Events != 1 || r.Health.Duplicate != 1 {
		t.Errorf("one order sent twice gave %+v", r.Health.Counters)
	}
}
