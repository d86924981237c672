package ofrepserver

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

// purchase returns a message of the user u, with more fields.
func purchase(more string) string {
	return `{"type":"track","event":"purchase","userId":"u"` + more + "}"
}

func batchOf(messages ...string) string { return `{"batch":[` + strings.Join(messages, ",") + "]}" }

func gzipped(t *testing.T, text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, err := io.WriteString(w, text)
	testenv.OK(t, err)
	testenv.OK(t, w.Close())
	return out.String()
}

func total(r report.Report, metric int) float64 {
	return r.Metrics[metric].Control.Sum + r.Metrics[metric].Treatment.Sum
}

// flushed is stored, with the counts that a host sends later than its events.
func (f fixture) flushed(flag string) report.Report {
	testenv.OK(f.t, f.provider.Flush(f.t.Context()))
	return f.stored(flag)
}

func TestSegmentsEventsCountOnceInEveryWrapping(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	f.one("f", unit("u"))
	sent := int64(0)
	for _, path := range TrackingPaths() {
		for _, wrap := range []func(string) string{
			func(m string) string { return m },
			func(m string) string { return strings.Replace(m, `"type":"track",`, "", 1) },
			func(m string) string { return "[" + m + "]" },
			func(m string) string { return batchOf(m) },
			func(m string) string { return gzipped(t, batchOf(m)) },
		} {
			sent++
			for range 2 {
				f.expect(path, wrap(purchase(fmt.Sprintf(`,"messageId":"m%d","properties":{"revenue":"2.50"},"channel":"server"`, sent))), `200 {"success":true,"messages":{"tracked":1}}`)
			}
		}
	}
	if r := f.stored("f"); total(r, 2) != 2.5*float64(sent) || r.Health.Counters != (experiment.Counters{Events: sent, Duplicate: sent}) {
		t.Errorf("%d events gave a revenue of %v, and %+v", sent, total(r, 2), r.Health.Counters)
	}
}

func TestTheOwnFormOfTrackIsNeverTakenForSegments(t *testing.T) {
	f := startFile(t)
	const own = `{"event": "purchase", "context": {"targetingKey": "u", "userId": "u", "type": "track"}`
	for body, want := range map[string]string{
		own + "}": `200 {"accepted":1}`,
		own + `, "timestamp": "2026-03-02T09:30:00Z"}`:        `200 {"accepted":1}`,
		"[" + own + `, "attributes": {"messageId": 1}}]`:      `200 {"accepted":1}`,
		gzipped(t, own+"}"):                                   `200 {"accepted":1}`,
		own + `, "value": 3, "userId": "u"}`:                  `400 {"errorCode":"PARSE_ERROR","errorDetails":"bad JSON: unknown field \"userId\"`,
		own + `, "event_id": 3, "type": "sale"}`:              `400 {"errorCode":"PARSE_ERROR","errorDetails":"bad JSON: unknown field \"type\"`,
		own + `, "properties": {}}`:                           `400 {"errorCode":"PARSE_ERROR","errorDetails":"bad JSON: unknown field \"properties\"`,
		"[" + own + "}," + purchase(`,"messageId":"m"`) + "]": `400 {"errorCode":"PARSE_ERROR","errorDetails":"item 1: `,
	} {
		f.expect(trackPath, body, want)
	}
}

func TestTheSpecChoosesAMessagesUnit(t *testing.T) {
	const keyed = "control: false\ntreatment: true\naudience: all\nflag: "
	source, _ := file(t, `flags:
  key: &on {state: ENABLED, variants: {on: true}, defaultVariant: on}
  user: *on
  visitor: *on
  account: *on`)
	f := start(t, source, provider.Options{Experiments: specs(t,
		keyed+"key", keyed+"user\nunit: userId", keyed+"visitor\nunit: anonymousId", keyed+"account\nunit: traits.account")})
	flags := []string{"key", "user", "visitor", "account"}
	const id = "9007199254740993"
	for _, flag := range flags {
		f.one(flag, strings.ReplaceAll(`{"context": {"targetingKey": "ID", "userId": "ID", "anonymousId": "ID", "traits": {"account": "ID"}}}`, "ID", id))
	}
	counted := make([]int64, len(flags))
	for ids, want := range map[string]string{
		`"userId": ID`:                                          "key user",
		`"userId": "ID", "anonymousId": "other"`:                "key user",
		`"userId": "other", "anonymousId": "ID"`:                "visitor",
		`"userId": null, "anonymousId": "ID"`:                   "key visitor",
		`"userId": "", "anonymousId": "ID"`:                     "key visitor",
		`"userId": "undefined", "anonymousId": "ID"`:            "visitor",
		`"userId": {"id": 1}, "anonymousId": "ID"`:              "visitor",
		`"userId": 9007199254740992`:                            "",
		`"userId": "ID", "context": {"targetingKey": "other"}`:  "user",
		`"userId": "other", "context": {"targetingKey": "ID"}`:  "key",
		`"userId": "other", "context": {"userId": "ID"}`:        "",
		`"userId": "x", "context": {"traits": {"account": ID}}`: "account",
		`"userId": "x", "properties": {"anonymousId": "ID", "targetingKey": "ID", "traits": {"account": "ID"}}`: "",
	} {
		f.expect(batchPath, `{"event": "purchase", `+strings.ReplaceAll(ids, "ID", id)+"}", "200")
		var got []string
		for i, flag := range flags {
			if events := f.stored(flag).Health.Events; events > counted[i] {
				got, counted[i] = append(got, flag), events
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s counted for %q, want %q", ids, got, want)
		}
	}
}

func TestPropertiesAreAttributesAndGiveTheValue(t *testing.T) {
	spec := app.Spec("f")
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "paid", Event: "purchase", Kind: experiment.Sum, Max: 500, Value: "total"},
		experiment.Metric{Name: "large", Event: "purchase", Kind: experiment.Count, Max: 50, Where: &experiment.Where{"item.size": {experiment.Int(9)}}})
	f := startFile(t, spec)
	f.one("f", unit("u"))
	var before [4]float64
	for properties, want := range map[string][4]float64{ // orders, revenue, paid and large
		`{"value": 1, "revenue": 2, "total": 4}`:           {1, 1, 4, 0},
		`{"value": null, "revenue": " 2.5", "total": "4"}`: {1, 2.5, 4, 0},
		`{"total": 4, "item": {"size": 9.0}}`:              {1, 4, 4, 1},
		`{"value": 0, "revenue": 2}`:                       {1, 0, 0, 0},
		`{"value": "blue", "revenue": 2}`:                  {1, 2, 0, 0},
		`{"value": "blue"}`:                                {1, 0, 0, 0},
		`{"revenue": "$2", "total": 4}`:                    {0, 0, 4, 0},
		`[]`:                                               {1, 0, 0, 0},
		// These are neither the event's id nor its time.
		`{"event_id": "concert", "timestamp": "2999-01-01T00:00:00Z"}`: {1, 0, 0, 0},
		`{"event_id": "concert", "timestamp": "2001-01-01T00:00:00Z"}`: {1, 0, 0, 0},
	} {
		f.expect(batchPath, batchOf(purchase(`,"properties":`+properties)), "200")
		r := f.stored("f")
		var got [4]float64
		for i := range got {
			got[i], before[i] = total(r, i+1)-before[i], total(r, i+1)
		}
		if got != want {
			t.Errorf("%s added %v, want %v", properties, got, want)
		}
	}
}

func TestAMessagesTimeIsAsSegmentDefinesIt(t *testing.T) {
	clock := func(hms string) string { return "2026-03-02T" + hms + "Z" }
	arrived, err := time.Parse(time.RFC3339, clock("12:00:00"))
	testenv.OK(t, err)
	for _, c := range []struct{ timestamp, original, sent, received, batchSent, want string }{
		{},
		{sent: "09:00:00"},
		{timestamp: "09:00:00.5", want: "09:00:00.5"},
		{original: "09:00:00.5", want: "09:00:00.5"},
		// An SDK's clock is three hours slow, or fast.
		{timestamp: "08:59:50.5", batchSent: "09:00:00", want: "11:59:50.5"},
		{original: "14:59:50.5", sent: "15:00:00", want: "11:59:50.5"},
		{original: "14:59:50.5", sent: "14:59:55", batchSent: "15:00:00", want: "11:59:50.5"},
		{timestamp: "08:59:50", batchSent: "09:00:00.25", want: "11:59:50.749"},
		// A webhook's message has waited for two hours.
		{timestamp: "10:00:00.5", original: "07:00:00.5", sent: "07:00:01", received: "10:00:01", want: "10:00:00.5"},
		{timestamp: "10:00:00.5", original: "07:00:00.5", sent: "07:00:01", want: "10:00:00.5"},
		{timestamp: "10:00:00.5", sent: "07:00:01", received: "10:00:01", want: "10:00:00.5"},
		{original: "07:00:00.5", sent: "07:00:01", received: "10:00:01", want: "10:00:00.5"},
		{sent: "07:00:01", received: "10:00:01", want: "10:00:01"},
	} {
		more, batchSent := "", field{}
		for name, hms := range map[string]string{"timestamp": c.timestamp, "originalTimestamp": c.original, "sentAt": c.sent, "receivedAt": c.received} {
			if hms != "" {
				more += fmt.Sprintf(",%q:%q", name, clock(hms))
			}
		}
		if c.batchSent != "" {
			batchSent.value = clock(c.batchSent)
		}
		r, got := readMessage([]byte(purchase(more)), batchSent, arrived), ""
		if at, ok := (field{r.details.Attribute(provider.TimestampKey)}).attribute().Time(); ok {
			got = at.Format("15:04:05.999")
		}
		if got != c.want || r.fate != tracked {
			t.Errorf("%+v: got %q, %s", c, got, r.fate)
		}
	}
}

func TestASendersWrongClockDoesNotLoseItsEvents(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	f.one("f", unit("u"))
	for _, wrong := range []time.Duration{-time.Hour, time.Hour} {
		now := time.Now().Add(wrong).Format(time.RFC3339Nano)
		message := purchase(fmt.Sprintf(`,"timestamp":%q`, now))
		f.expect(batchPath, fmt.Sprintf(`{"batch":[%s],"sentAt":%q}`, message, now), "200")
		f.expect(batchPath, batchOf(message), "200")
	}
	if got := f.flushed("f").Health.Counters; got != (experiment.Counters{Events: 2, BeforeEnrolment: 1, FutureEvent: 1}) {
		t.Errorf("got %+v", got)
	}
	f.expectMetrics(`clipsmt_segment_messages_total{fate="future"} 1`)
}

func TestABadMessageCostsOnlyItselfAndIsCounted(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	var log app.Log
	f.complaints.log = log.Logger()
	f.one("f", unit("u"))
	f.expect(batchPath, batchOf(
		`7`, `null`, `{"type": 7}`, `{"type": "track", "userId": "u"}`, `{"event": ["purchase"], "userId": "u"}`,
		purchase(`,"properties":"secret"`), purchase(`,"context":[1]`), purchase(`,"value":5`),
		`{"type": "identify", "userId": "u", "traits": {}}`, `{"type": "page", "event": "purchase", "userId": "u", "properties": 7}`,
		`{"type": "track", "event": "purchase"}`,
		purchase(`,"properties":{"revenue":"secret"}`), purchase(`,"properties":{"total":1e999}`),
		purchase(`,"timestamp":"secret"`), purchase(`,"messageId":{"secret":1}`),
		purchase(`,"properties":{"revenue":3}`),
	), `200 {"success":true,"messages":{"bad_message_id":1,"bad_timestamp":1,"bad_value":2,"malformed":8,"no_id":1,"other_type":2,"tracked":1},"problems":["item 0: a message must be an object",`)

	r := f.flushed("f")
	if h := r.Health; total(r, 2) != 3 || h.Counters != (experiment.Counters{Events: 3, InvalidValue: 5, MissingID: 1}) || h.Traffic.BadEventID != 1 || h.Traffic.BadTimestamp != 1 {
		t.Errorf("revenue %v, %+v, %+v", total(r, 2), h.Counters, h.Traffic)
	}
	f.expectMetrics(`clipsmt_segment_messages_total{fate="malformed"} 8`, `clipsmt_segment_messages_total{fate="other_type"} 2`, `clipsmt_segment_messages_total{fate="tracked"} 1`)
	for _, want := range []string{`malformed" event="" cause="a message must be an object" total=1`, `bad_value" event=purchase cause="properties.revenue is not a number`, "no_id", "bad_timestamp", "bad_message_id"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %s:\n%s", want, &log)
		}
	}
	if strings.Contains(log.String(), "secret") {
		t.Errorf("the log quotes a message:\n%s", &log)
	}
}

func TestARepeatedComplaintIsLoggedOnceInAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log app.Log
		c := complaints{log: log.Logger(), lines: map[string]complaint{}}
		for range 5 {
			c.add(t.Context(), "again")
			time.Sleep(complaintGap / 4)
		}
		if got := log.String(); strings.Count(got, "\n") != 2 || !strings.HasSuffix(got, "msg=again total=5\n") {
			t.Errorf("got:\n%s", got)
		}
	})
}

func TestABatchThatCannotBeReadIsRefusedAndLogged(t *testing.T) {
	f := startFile(t)
	var log app.Log
	f.complaints.log = log.Logger()
	const unread, over = `400 {"errorCode":"PARSE_ERROR","errorDetails":"`, `413 {"errorCode":"GENERAL","errorDetails":"`
	padded := func(size int) string { return batchOf() + strings.Repeat(" ", size-len(batchOf())) }
	whole := gzipped(t, batchOf(purchase("")))
	for _, c := range [][2]string{
		{"", unread + "bad JSON"},
		{`{"batch": [{]}`, unread + "bad JSON"},
		{`{"batch": {}}`, unread + "batch cannot be a JSON object"},
		{whole[:len(whole)-4], unread + "the body could not be read: unexpected EOF"},
		{"\x1f\x8b" + batchOf(), unread + "the body could not be read: gzip: invalid header"},
		{gzipped(t, whole), unread + "bad JSON"},
		{gzipped(t, padded(1<<20)), "200"},
		{gzipped(t, padded(1<<20+1)), over + "the body is over the limit of 1048576 bytes"},
		{gzipped(t, list("{}", 20_001)), over + "the body is over the limit of 20000 JSON objects"},
		{list("{}", maxMessages), "200"},
		{list("{}", maxMessages+1), over + "4001 events are over the limit of 4000"},
	} {
		f.expect(batchPath, c[0], c[1])
	}
	for _, want := range []string{`refused: Bad Request" path=/v1/batch cause="bad JSON`, `refused: Request Entity Too Large" path=/v1/batch`} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %s:\n%s", want, &log)
		}
	}
}

func TestABatchIsNotAcknowledgedUntilRedisHasAllOfIt(t *testing.T) {
	redis := testenv.DurableRedis(t)
	source, _ := file(t, flagsYAML)
	f := start(t, source, provider.Options{RedisURL: redis.URL, QueueLimit: 5, Experiments: []experiment.Spec{app.Spec("f")}})
	f.one("f", unit("u"))
	testenv.OK(t, f.provider.Flush(t.Context()))
	redis.Kill()
	var messages []string
	for i := range 20 {
		messages = append(messages, purchase(fmt.Sprintf(`,"messageId":"m%d"`, i)))
	}
	f.trackTimeout = 50 * time.Millisecond
	f.expect(batchPath, batchOf(messages[0]), `503 {"errorCode":"GENERAL","errorDetails":"Redis has not confirmed the events, which may still count; send them again with the same messageId`)
	f.expect(batchPath, batchOf(messages...), `503 {"errorCode":"GENERAL","errorDetails":"the queue for Redis overflowed`)
	f.expectMetrics(`clipsmt_segment_messages_total{fate="tracked"} 0`)

	redis.Start()
	f.trackTimeout = time.Minute
	for _, message := range messages {
		testenv.Eventually(t, "a retry is acknowledged", func() bool { return f.post(batchPath, batchOf(message)).Code == http.StatusOK })
	}
	if h := f.stored("f").Health; h.Events != 20 || h.Duplicate == 0 {
		t.Errorf("got %+v", h.Counters)
	}
	f.expectMetrics(`clipsmt_segment_messages_total{fate="tracked"} 20`)
}
