package ofrepserver

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/plugin/server"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func TestMain(m *testing.M) {
	server.RunIfPlugin()
	os.Exit(m.Run())
}

const flagsYAML = `flags:
  f: {state: ENABLED, variants: {on: true, off: false}, defaultVariant: on, targeting: {if: [{var: outside}, off]}}
  team/zero: {state: ENABLED, variants: {a: 0}, defaultVariant: a, metadata: {owner: ads}}
  text: {state: ENABLED, variants: {a: ""}, defaultVariant: a}
  object: {state: ENABLED, variants: {a: {n: 10000000}}, defaultVariant: a}
  split: {state: ENABLED, variants: {in: true, out: false}, defaultVariant: out, targeting: {fractional: [[in]]}}
  disabled: {state: DISABLED, variants: {on: true}, defaultVariant: on}
  no-default: {state: ENABLED, variants: {on: true}, defaultVariant: null}
  broken: {state: ENABLED, variants: {on: true}, defaultVariant: on, targeting: {if: [true, nothing]}}
`

var quiet = slog.New(slog.DiscardHandler)

func file(t testing.TB, text string) (Source, string) {
	path := filepath.Join(t.TempDir(), "flags.yaml")
	testenv.OK(t, os.WriteFile(path, []byte(text), 0o600))
	source, err := FlagdFile(path, quiet)
	testenv.OK(t, err)
	return source, path
}

type fixture struct {
	*Server
	t testing.TB
}

func start(t testing.TB, source Source, options provider.Options) fixture {
	if options.RedisURL == "" {
		options.RedisURL = testenv.Redis(t)
	}
	if options.Timeout == 0 {
		options.Timeout = time.Minute
	}
	options.Logger = quiet
	s, err := Start(t.Context(), source, options, time.Minute)
	testenv.OK(t, err)
	t.Cleanup(func() { _ = s.Close(t.Context()) })
	testenv.OK(t, s.provider.Flush(t.Context()))
	return fixture{s, t}
}

func startFile(t testing.TB, specs ...experiment.Spec) fixture {
	source, _ := file(t, flagsYAML)
	return start(t, source, provider.Options{Experiments: specs})
}

func specs(t *testing.T, documents ...string) []experiment.Spec {
	const metrics = "\nmetrics: [{name: m, event: purchase, kind: binary}]\n"
	parsed, err := experiment.Parse("specs", []byte(strings.Join(documents, metrics+"---\n")+metrics))
	testenv.OK(t, err)
	return parsed
}

func (f fixture) post(path, body string, etags ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(http.MethodPost, path, strings.NewReader(body)), httptest.NewRecorder()
	r.Header["If-None-Match"] = etags
	f.ServeHTTP(w, r)
	return w
}

// expect checks the start of "STATUS BODY".
func (f fixture) expect(path, body, want string) {
	f.t.Helper()
	w := f.post(path, body)
	if got := fmt.Sprint(w.Code, " ", w.Body); !strings.HasPrefix(got, want) || w.Header().Get("Content-Type") != "application/json" {
		f.t.Errorf("%s %.100s\n got %swant %s", path, body, got, want)
	}
}

func unit(id string) string { return fmt.Sprintf(`{"context": {"targetingKey": %q}}`, id) }

func (f fixture) one(flag, body string) (a answer) {
	testenv.OK(f.t, json.Unmarshal(f.post(evaluatePath+"/"+flag, body).Body.Bytes(), &a))
	return a
}

func (f fixture) bulk(body string) map[string]answer {
	var all bulkAnswer
	testenv.OK(f.t, json.Unmarshal(f.post(evaluatePath, body).Body.Bytes(), &all))
	answers := map[string]answer{}
	for _, a := range all.Flags {
		answers[a.Key] = a
	}
	return answers
}

// stored returns what Redis has now, with no flush.
func (f fixture) stored(flag string) report.Report {
	r, err := f.provider.Report(f.t.Context(), flag)
	testenv.OK(f.t, err)
	return r
}

func (f fixture) metrics() string {
	w := httptest.NewRecorder()
	f.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Body.String()
}

func (f fixture) expectMetrics(lines ...string) {
	f.t.Helper()
	for _, line := range lines {
		if !strings.Contains(f.metrics(), "\n"+line+"\n") {
			f.t.Errorf("/metrics lacks %s", line)
		}
	}
}

func TestAnswersAreTheSameFromAFileAndThroughAnUpstream(t *testing.T) {
	direct := startFile(t)
	service := httptest.NewServer(direct)
	defer service.Close()
	source, err := Upstream(service.URL+"/", "", time.Minute, quiet)
	testenv.OK(t, err)
	chained := start(t, source, provider.Options{})
	for _, f := range []fixture{direct, chained} {
		for _, c := range [][3]string{
			{"f", "", `200 {"key":"f","value":true,"reason":"DEFAULT","variant":"on"}`},
			{"f", `{"context": {"outside": 1}, "future": 1}`, `200 {"key":"f","value":false,"reason":"TARGETING_MATCH","variant":"off"}`},
			{"team/zero", "{}", `200 {"key":"team/zero","value":0,"reason":"STATIC","variant":"a","metadata":{"owner":"ads"}}`},
			{"team%2Fzero", "{}", `200 {"key":"team/zero","value":0,`},
			{"text", `{"context": null}`, `200 {"key":"text","value":"",`},
			{"object", "{}", `200 {"key":"object","value":{"n":10000000},`},
			{"split", `{"context": {"targetingKey": 123}}`, `200 {"key":"split","value":true,`},
			{"disabled", "{}", `200 {"key":"disabled","reason":"DISABLED"}`},
			{"no-default", "{}", `200 {"key":"no-default","reason":"DEFAULT"}`},
			{"broken", "{}", `400 {"key":"broken","errorCode":"GENERAL",`},
			{"absent", "{}", `404 {"key":"absent","errorCode":"FLAG_NOT_FOUND",`},
			{"f", "{", `400 {"key":"f","errorCode":"PARSE_ERROR",`},
			{"f", "{}}", `400 {"key":"f","errorCode":"PARSE_ERROR",`},
			{"f", "[]", `400 {"key":"f","errorCode":"PARSE_ERROR",`},
			{"f", `{"context": []}`, `400 {"key":"f","errorCode":"INVALID_CONTEXT",`},
			{"f", `{"context": {"targetingKey": {}}}`, `400 {"key":"f","errorCode":"INVALID_CONTEXT",`},
			{"f", `{"context": {"targetingKey": 1.5}}`, `400 {"key":"f","errorCode":"INVALID_CONTEXT",`},
		} {
			f.expect(evaluatePath+"/"+c[0], c[1], c[2])
		}
		f.expect(evaluatePath, `{"context": 1}`, `400 {"errorCode":"INVALID_CONTEXT",`)
		f.expect(evaluatePath, "{}", `200 {"flags":[{"key":"broken","errorCode":"GENERAL",`)
		testenv.OK(t, f.Ready(t.Context()))
	}
	if a, b := direct.post(evaluatePath, unit("u")).Body.String(), chained.post(evaluatePath, unit("u")).Body.String(); a != b || strings.Count(a, `"key"`) != 8 {
		t.Errorf("bulk answers:\n%s%s", a, b)
	}
}

func TestArmsOfEveryType(t *testing.T) {
	const control = "\ndesign: fixed\nallocation: 0.000001"
	f := startFile(t, specs(t,
		"flag: team/zero\ncontrol: 9007199254740993\ntreatment: 0"+control,
		"flag: text\ncontrol: old\ntreatment: ''"+control,
		"flag: object\ncontrol: {n: 1}\ntreatment: {n: 10000000}"+control,
		"flag: disabled\ncontrol: false\ntreatment: true\naudience: all",
		"flag: f\ncontrol: a\ntreatment: b\naudience: all")...)
	for flag, want := range map[string]string{
		"team/zero": `"value":9007199254740993,"reason":"SPLIT","variant":"control","metadata":{"clipsmt.allocation":0.000001,"clipsmt.run":1,"owner":"ads"}}`,
		"text":      `"value":"old","reason":"SPLIT"`,
		"object":    `"value":{"n":1},"reason":"SPLIT"`,
		"disabled":  `"reason":"DISABLED"}`,
		"f":         `"value":true,"reason":"DEFAULT"`, // the spec's arms are of another type
	} {
		f.expect(evaluatePath+"/"+flag, unit("u"), fmt.Sprintf(`200 {"key":%q,%s`, flag, want))
	}
}

func TestNumbersInAContextKeepTheirMeaning(t *testing.T) {
	f := startFile(t, specs(t, "flag: f\ncontrol: false\ntreatment: true\nunit: account\nexclude: {score: 1.5}")...)
	for _, account := range []string{"9007199254740992", "9007199254740993", `"9007199254740993"`, "7", "7.0", `"7"`, `8, "score": 1.5`} {
		f.one("f", `{"context": {"account": `+account+`}}`)
	}
	f.expect("/v1/track", `{"event": "purchase", "context": {"account": 9007199254740993}}`, "200")
	if r := f.stored("f"); r.Units.Total() != 3 || r.Health.Events != 1 {
		t.Errorf("want 3 units and 1 event: %+v, %+v", r.Units, r.Health.Counters)
	}
}

func TestBulkEnrolsOnlyWhereTheSpecOptsIn(t *testing.T) {
	optedIn := app.Spec("split")
	optedIn.EnrolOnBulk = true
	f := startFile(t, app.Spec("f"), optedIn)
	const units = 60
	for i := range units {
		body := unit(fmt.Sprint("u", i))
		if a := f.bulk(body); a["f"].Value != false || a["f"].Reason != "STATIC" || a["split"].Reason != "SPLIT" {
			t.Fatalf("before enrolment: %+v", a)
		}
	}
	if plain, opted := f.stored("f").Units, f.stored("split").Units; plain.Total() != 0 || opted.Total() != units {
		t.Fatalf("enrolled %+v and, opted in, %+v", plain, opted)
	}
	for i := range units {
		body := unit(fmt.Sprint("u", i))
		if one, bulk := f.one("f", body), f.bulk(body)["f"]; one.Reason != "SPLIT" || fmt.Sprint(one) != fmt.Sprint(bulk) {
			t.Fatalf("enrolled as %+v, and in bulk %+v", one, bulk)
		}
	}
}

func TestTheETagChangesExactlyWhenAnAnswerDoes(t *testing.T) {
	source, path := file(t, flagsYAML)
	f := start(t, source, provider.Options{Experiments: []experiment.Spec{app.Spec("f")}})
	etag := ""
	changed := func() bool {
		w := f.post(evaluatePath, unit("u"), `"other", W/`+etag)
		if (w.Code == http.StatusNotModified) != (w.Header().Get("ETag") == etag) || (w.Code == http.StatusNotModified) != (w.Body.Len() == 0) {
			t.Fatalf("%d with %v for %s", w.Code, w.Header(), etag)
		}
		etag = w.Header().Get("ETag")
		return w.Code == http.StatusOK
	}
	if !changed() || changed() || changed() {
		t.Fatal("want one answer and then 304s")
	}
	f.one("f", unit("u"))
	if !changed() || changed() {
		t.Fatal("enrolment must change the tag once")
	}
	testenv.OK(t, os.WriteFile(path+".new", []byte(strings.Replace(flagsYAML, "ENABLED", "DISABLED", 1)), 0o600))
	testenv.OK(t, os.Rename(path+".new", path))
	testenv.Eventually(t, "the kill switch changes the tag", changed)
	f.expect(evaluatePath+"/f", unit("u"), `200 {"key":"f","reason":"DISABLED"}`)
}

func TestABadEventRefusesItsWholeRequest(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	f.one("f", unit("u"))
	const good = `{"event": "purchase", "context": {"targetingKey": "u"}`
	for bad, want := range map[string]string{
		`{"context": {"targetingKey": "u"}}`:                     `PARSE_ERROR","errorDetails":"item 1: event is missing`,
		`{"event": "purchase"}`:                                  `TARGETING_KEY_MISSING"`,
		`{"event": "purchase", "context": "u"}`:                  `INVALID_CONTEXT"`,
		`{"event": "purchase", "context": {"targetingKey": ""}}`: `TARGETING_KEY_MISSING"`,
		good + `, "value": "3,5"}`:                               `PARSE_ERROR","errorDetails":"item 1: value must be a number`,
		good + `, "value": 1e999}`:                               `PARSE_ERROR"`,
		good + `, "eventId": "1"}`:                               `PARSE_ERROR","errorDetails":"item 1: bad JSON: unknown field \"eventId\"`,
		good + `, "event_id": 1.5}`:                              `PARSE_ERROR","errorDetails":"item 1: event_id must`,
		good + `, "event_id": ""}`:                               `PARSE_ERROR"`,
		`null`:                                                   `PARSE_ERROR"`,
		`{`:                                                      `PARSE_ERROR"`,
	} {
		f.expect("/v1/track", "["+good+"},"+bad+"]", `400 {"errorCode":"`+want)
	}
	f.expect("/v1/track", "", "400")
	f.expect("/v1/track", "["+strings.Repeat(good+"},", maxTrackEvents)+good+"}]", "413")
	f.expect("/v1/track", "[]", `200 {"accepted":0}`)
	f.expect("/v1/track", good+"}", `200 {"accepted":1}`)
	if got := f.stored("f").Health.Events; got != 1 {
		t.Errorf("%d events counted, want only the last", got)
	}
}

func TestAcknowledgedEventsAreInRedisOnce(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	const units = 100
	var clients sync.WaitGroup
	for i := range units {
		clients.Go(func() {
			f.post(evaluatePath+"/f", unit(fmt.Sprint(i)))
			for _, id := range []string{fmt.Sprint(i), fmt.Sprintf(`"%d"`, i)} {
				f.expect("/v1/track", fmt.Sprintf(`[{"event": "purchase", "value": 2.5, "context": {"targetingKey": %d}, "event_id": %s}]`, i, id), `200 {"accepted":1}`)
			}
		})
	}
	clients.Wait()
	r := f.stored("f")
	if revenue := r.Metrics[2].Control.Sum + r.Metrics[2].Treatment.Sum; revenue != 2.5*units || r.Health.Duplicate != units {
		t.Errorf("revenue %v, health %+v", revenue, r.Health.Counters)
	}
	metrics := f.metrics()
	for _, want := range []string{
		`clipsmt_evaluations_total{flag="f",path="redis"} 100`, `clipsmt_request_duration_seconds_count{route="track",status="200"} 200`,
		"clipsmt_evaluation_wait_seconds_count 100", "clipsmt_impaired 0", "clipsmt_queue_depth 0", "clipsmt_queue_dropped_total 0", "clipsmt_plugin_restarts_total 0", "clipsmt_allocation{",
	} {
		if !strings.Contains(metrics, "\n"+want) {
			t.Errorf("/metrics lacks %s", want)
		}
	}
}

func TestWhileRedisIsDownFlagsAreServedAndEventsAreNotAcknowledged(t *testing.T) {
	redis := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always")
	source, _ := file(t, flagsYAML)
	f := start(t, source, provider.Options{RedisURL: redis.URL, Experiments: []experiment.Spec{app.Spec("f")}})
	before := f.one("f", unit("u"))
	redis.Kill()

	const purchase = `{"event": "purchase", "context": {"targetingKey": "u"}, "event_id": "order-1"}`
	f.trackTimeout = 50 * time.Millisecond
	if w := f.post("/v1/track", purchase); w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") != "1" || strings.Contains(w.Body.String(), redis.Addr) {
		t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
	}
	testenv.Eventually(t, "the metrics show the outage", func() bool { return strings.Contains(f.metrics(), "\nclipsmt_impaired 1") })
	if during := f.one("f", unit("u")); during.Variant != before.Variant || f.Ready(t.Context()) != nil {
		t.Errorf("got %+v, and before %+v", during, before)
	}

	redis.Start()
	f.trackTimeout = time.Minute
	f.expect("/v1/track", purchase, "200")
	if h := f.stored("f").Health; h.Events != 1 || h.Duplicate != 1 {
		t.Errorf("an event and its retry gave %+v", h.Counters)
	}
}

func TestAnOverflowIsNotAcknowledged(t *testing.T) {
	redis := testenv.RealRedis(t)
	source, _ := file(t, flagsYAML)
	f := start(t, source, provider.Options{RedisURL: redis.URL, QueueLimit: 5, ShutdownTimeout: time.Millisecond, Experiments: []experiment.Spec{app.Spec("f")}})
	redis.Kill()
	const event = `{"event": "purchase", "context": {"targetingKey": "u"}}`
	f.expect("/v1/track", "["+strings.Repeat(event+",", 20)+event+"]", `503 {"errorCode":"GENERAL","errorDetails":"the queue for Redis overflowed`)
}

func TestALongBodyIsRefusedUnread(t *testing.T) {
	f := startFile(t)
	service := httptest.NewServer(f)
	defer service.Close()
	for path, limit := range map[string]int{evaluatePath: 256 << 10, evaluatePath + "/f": 256 << 10, "/v1/track": 1 << 20} {
		conn, err := net.Dial("tcp", service.Listener.Addr().String())
		testenv.OK(t, err)
		testenv.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", path, limit+1)
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, " 413 ") {
			t.Errorf("%s with no body sent: %q, %v", path, line, err)
		}
		testenv.OK(t, conn.Close())

		for size, tooLong := range map[int]bool{limit: false, limit + 1: true} {
			w := httptest.NewRecorder()
			unknownLength := io.MultiReader(strings.NewReader(strings.Repeat(" ", size)))
			f.ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, unknownLength))
			if (w.Code == http.StatusRequestEntityTooLarge) != tooLong {
				t.Errorf("%s with %d bytes: %d", path, size, w.Code)
			}
		}
	}
}
