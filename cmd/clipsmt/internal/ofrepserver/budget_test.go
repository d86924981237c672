package ofrepserver

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func list(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }

// carrying has two objects, two levels and three values besides x, or four in an event.
func carrying(x string) string      { return `{"context": {"targetingKey": "u", "x": ` + x + "}}" }
func eventCarrying(x string) string { return `{"event": "e", ` + carrying(x)[1:] }

func TestEachLimitOnAShapeIsExactAndNamed(t *testing.T) {
	f := startFile(t)
	const over = `"errorCode":"GENERAL","errorDetails":"the body is over the limit of `
	for path, body := range map[string]func(string) string{evaluatePath: carrying, "/v1/track": eventCarrying} {
		f.expect(path, body(nested(126)), "200")
		f.expect(path, body(nested(127)), "400 {"+over+"128 levels of nesting")
		f.expect(path, body(nested(9000)), "400 {"+over+"128 levels of nesting")
		f.expect(path, body(`"\\\"`+strings.Repeat("{[,", 30_000)+`"`), "200")
		f.expect(path, body(`["\\", `+nested(127)+"]"), "400")
		f.expect(path, body(list("{}", 19_998)), "200")
		f.expect(path, body(list("{}", 19_999)), "413 {"+over+"20000 JSON objects")
	}
	f.expect("/v1/track", eventCarrying(list("0", 199_996)), "200")
	f.expect("/v1/track", eventCarrying(list("0", 199_997)), "413 {"+over+"200000 JSON values")
	f.expectMetrics(`clipsmt_refusals_total{limit="nesting"} 6`, `clipsmt_refusals_total{limit="size"} 3`, `clipsmt_refusals_total{limit="work"} 0`)
}

func TestAnUpstreamsAnswerHasLimitsToo(t *testing.T) {
	said := make(chan string, 1)
	f, _ := throughMock(t, "", "", func() string { return <-said })
	const over = `500 {"key":"f","errorCode":"GENERAL","errorDetails":"the upstream sent too much: the body is over the limit of `
	for _, c := range [][2]string{
		{nested(127), "200"},
		{nested(128), over + "128 levels"},
		{list("{}", 30_000), over + "30000 JSON objects"},
		{list("0", 200_000), over + "200000 JSON values"},
		{`"` + strings.Repeat("x", 8<<20) + `"`, over + "8388608 bytes"},
	} {
		said <- "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n" + `{"value": ` + c[0] + "}"
		f.expect(evaluatePath+"/f", "", c[1])
	}
	f.expectMetrics(`clipsmt_refusals_total{limit="nesting"} 1`, `clipsmt_refusals_total{limit="size"} 3`)
}

const busy = `503 {"errorCode":"GENERAL","errorDetails":"this server has its limit of work in flight`

// isFree reports whether nothing holds any of a room.
func isFree(room *semaphore.Weighted, size int64) bool {
	if !room.TryAcquire(size) {
		return false
	}
	room.Release(size)
	return true
}

func TestHeavyWorkInFlightRefusesOnlyHeavyWork(t *testing.T) {
	arrived, proceed := make(chan struct{}, 2), make(chan struct{})
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); len(body) > 10_000 {
			arrived <- struct{}{}
			<-proceed
		}
		fmt.Fprint(w, `{"value": true, "flags": []}`)
	}))
	defer service.Close()
	source, err := Upstream(service.URL, "", time.Minute, quiet)
	testenv.OK(t, err)
	f := start(t, source, provider.Options{})
	f.budget.patience = time.Millisecond
	heavy := list("{}", 15_000)
	var clients sync.WaitGroup
	for range 2 {
		clients.Go(func() { f.expect(evaluatePath, carrying(heavy), "200") })
		<-arrived
	}
	f.expect(evaluatePath, carrying(heavy), busy)
	if w := f.post("/v1/track", eventCarrying(heavy)); w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") != "1" {
		t.Errorf("got %d %v", w.Code, w.Header())
	}
	f.expect(evaluatePath+"/f", unit("u"), "200")
	f.expect("/v1/track", eventCarrying("1"), "200")
	f.expectMetrics(`clipsmt_refusals_total{limit="work"} 2`)

	f.budget.patience = time.Minute
	clients.Go(func() { f.expect("/v1/track", eventCarrying(heavy), "200") })
	close(proceed)
	clients.Wait()
	if !isFree(f.budget.evaluations.heavy, heavyRoom) {
		t.Error("room was not given back")
	}
}

func TestSlowSendersHoldOnlyWhatTheyHaveSent(t *testing.T) {
	f := startFile(t)
	var senders sync.WaitGroup
	var stalled []*io.PipeWriter
	// A pipe's Write returns once the server has read it all.
	stall := func(declared, sent int) {
		body, w := io.Pipe()
		r := httptest.NewRequest(http.MethodPost, "/v1/track", body)
		r.ContentLength = int64(declared)
		senders.Go(func() { f.ServeHTTP(httptest.NewRecorder(), r) })
		_, err := w.Write(make([]byte, sent))
		testenv.OK(t, err)
		stalled = append(stalled, w)
	}
	padded := func(size int) string { return eventCarrying(`"` + strings.Repeat("x", size) + `"`) }
	for range 100 {
		stall(1<<20, 1)
	}
	f.expect("/v1/track", padded(1_000_000), "200")
	for range 100 {
		stall(1<<20, 1<<20-1)
	}
	f.expect("/v1/track", padded(1_000_000), busy)
	f.expect("/v1/track", padded(200_000), "200")
	for range 100 {
		stall(longText, longText-1)
	}
	f.expect("/v1/track", padded(200_000), busy)
	f.expect("/v1/track", padded(16_000), "200")
	f.expect(evaluatePath, unit("u"), "200")

	for _, w := range stalled {
		w.CloseWithError(io.ErrUnexpectedEOF)
	}
	senders.Wait()
	if g := f.budget.tracks; !isFree(g.short, 12<<20) || !isFree(g.long, 8<<20) {
		t.Error("room was not given back")
	}
}

func TestAFilesLargeAnswersAreWorkInFlight(t *testing.T) {
	source, _ := file(t, flagsYAML+"  large: {state: ENABLED, variants: {a: "+strings.Repeat("x", 100_000)+"}, defaultVariant: a}\n")
	f := start(t, source, provider.Options{})
	f.budget.patience = time.Millisecond
	others := claim{budget: f.budget}
	testenv.OK(t, others.hold(t.Context(), &f.budget.answers, heavyRoom))
	f.expect(evaluatePath, "", busy)
	f.expect(evaluatePath+"/large", "", "503")
	f.expect(evaluatePath+"/object", "", "200")
	others.release()
	f.expect(evaluatePath, "", "200")
	f.expect(evaluatePath+"/large", "", "200")
}

func TestEventsThatWaitForRedisLeaveRoomForFlags(t *testing.T) {
	f := startFile(t)
	f.budget.patience = time.Millisecond
	for {
		if waiting := (claim{budget: f.budget}); waiting.hold(t.Context(), &f.budget.tracks, 0) != nil {
			break
		}
	}
	f.expect("/v1/track", eventCarrying("1"), busy)
	f.expect(evaluatePath+"/f", unit("u"), "200")
}
