package ofrepserver

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestValuesAsOtherLanguagesSendThem(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	f.one("f", unit("u"))
	track := func(value, want string) {
		f.expect("/v1/track", fmt.Sprintf(`{"event": "purchase", "value": %s, "context": {"targetingKey": "u"}}`, value), want)
	}
	for _, value := range []string{`"42.50"`, `" -1e1 "`, "null", `"NaN"`, `"Infinity"`} {
		track(value, `200 {"accepted":1}`)
	}
	for _, value := range []string{`""`, `"42,50"`, `"$42"`, `"0x1p2"`, `"1_0"`, "true", "[1]"} {
		track(value, `400 {"errorCode":"PARSE_ERROR","errorDetails":"value must be a number`)
	}
	r := f.stored("f")
	if revenue := r.Metrics[2].Control.Sum + r.Metrics[2].Treatment.Sum; revenue != 32.5 || r.Health.Counters != (experiment.Counters{Events: 2, InvalidValue: 3}) {
		t.Errorf("revenue %v, and %+v", revenue, r.Health.Counters)
	}
}

func TestAnUndefinedIDGetsTheFlagsAnswerAndIsCounted(t *testing.T) {
	f := startFile(t, app.Spec("f"))
	f.expect(evaluatePath+"/f", unit("undefined"), `200 {"key":"f","value":true,"reason":"DEFAULT","variant":"on"}`)
	f.one("f", unit("u"))
	for _, id := range []string{"None", "u", "u"} {
		f.expect("/v1/track", fmt.Sprintf(`{"event": "purchase", "context": {"targetingKey": %q}, "event_id": "undefined"}`, id), "200")
	}
	testenv.OK(t, f.provider.Flush(t.Context()))
	if h := f.stored("f").Health; h.Counters != (experiment.Counters{Events: 2, MissingID: 2}) || h.Traffic.BadEventID != 2 {
		t.Errorf("got %+v and %+v", h.Counters, h.Traffic)
	}
}

func TestDottedNamesReachIntoAJSONContext(t *testing.T) {
	f := startFile(t, specs(t, "flag: f\ncontrol: false\ntreatment: true\nunit: user.id\nexclude: {user.role: staff, app.version: 1.10}")...)
	for _, context := range []string{`"user": {"id": 1, "role": "staff"}`, `"user": {"id": 2}, "app": {"version": "1.10"}`, `"user": {"id": 9007199254740993}`} {
		f.one("f", `{"context": {`+context+`}}`)
	}
	f.expect("/v1/track", `{"event": "purchase", "context": {"user.id": "9007199254740993"}}`, "200")
	if r := f.stored("f"); r.Units.Total() != 1 || r.Health.Events != 1 {
		t.Errorf("want 1 unit and 1 event: %+v, %+v", r.Units, r.Health.Counters)
	}
}

func TestNoValueEnrolsNobodyWhateverTheAudience(t *testing.T) {
	f := startFile(t, specs(t, "flag: no-default\ncontrol: false\ntreatment: true\naudience: all")...)
	f.expect(evaluatePath+"/no-default", unit("u"), `200 {"key":"no-default","reason":"DEFAULT"}`)
	if units := f.stored("no-default").Units; units.Total() != 0 {
		t.Errorf("enrolled %+v", units)
	}
}

func TestTheSourcesErrorsReachTheReport(t *testing.T) {
	f := startFile(t, app.Spec("broken"), app.Spec("absent"))
	for flag, code := range map[string]string{"broken": "GENERAL", "absent": "FLAG_NOT_FOUND"} {
		for i := range 100 {
			f.one(flag, unit(fmt.Sprint("u", i)))
		}
		testenv.OK(t, f.provider.Flush(t.Context()))
		if w := f.stored(flag).Health.Warnings; len(w) != 1 || w[0].Code != "no_enrolment" || !strings.Contains(w[0].Message, "error "+code) {
			t.Errorf("%s: %+v", flag, w)
		}
	}
}

func TestAnEventHasItsOwnTimeAndAttributes(t *testing.T) {
	spec := app.Spec("f")
	spec.Metrics[1].Where = &experiment.Where{"item.size": {experiment.Int(9)}}
	f := startFile(t, spec)
	f.one("f", unit("u"))
	track := func(more, want string) {
		f.expect("/v1/track", `{"event": "purchase", "context": {"targetingKey": "u"}, `+more+`}`, want)
	}
	for _, more := range []string{
		`"attributes": {"item": {"size": 9.0}, "event_id": "a"}`, `"event_id": "a"`, `"timestamp": null`,
		fmt.Sprintf(`"timestamp": %d, "attributes": {"item.size": 9}`, time.Now().UnixMilli()),
		`"timestamp": "2020-01-01T00:00:00+01:00"`, `"timestamp": "2999-01-01T00:00:00Z"`, `"attributes": {"timestamp": 32472144000}`,
	} {
		track(more, `200 {"accepted":1}`)
	}
	for _, stamp := range []string{`"2026-03-02T09:30:00"`, `"soon"`, "5", "{}"} {
		track(`"timestamp": `+stamp, `400 {"errorCode":"PARSE_ERROR","errorDetails":"timestamp must be`)
	}
	r := f.stored("f")
	if picked := r.Metrics[1].Control.Sum + r.Metrics[1].Treatment.Sum; picked != 2 || r.Health.Counters != (experiment.Counters{Events: 3, Duplicate: 1, BeforeEnrolment: 1, FutureEvent: 2}) {
		t.Errorf("%v were picked, and %+v", picked, r.Health.Counters)
	}
}
