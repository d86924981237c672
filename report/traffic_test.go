package report_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/report"
)

// seen has counts by "topic" or "topic:name".
type seen map[string]int64

func (s seen) traffic() experiment.Traffic {
	t := experiment.Traffic{}
	for field, n := range s {
		topic, name, _ := strings.Cut(field, ":")
		t[experiment.Sighting{Topic: experiment.Topic(topic), Name: name}] = n
	}
	return t
}

func strays(units int) seen {
	s := seen{"stray:outside": int64(units)}
	for i := range units {
		rank, _ := experiment.RankOf("salt", strconv.Itoa(i), 0)
		s["stray_treatment:"+strconv.Itoa(int(rank))] = 1
	}
	return s
}

func TestWhereTheOrdinaryEndsAndAWarningBegins(t *testing.T) {
	type counters = experiment.Counters
	const split, static = `answer:{"value":"false","reason":"SPLIT"}`, `answer:{"value":"false","reason":"STATIC"}`
	for name, c := range map[string]struct {
		perArm   int64
		age      time.Duration
		counters counters
		seen     seen
		want     string
	}{
		"just started":                      {age: 59 * time.Minute},
		"never evaluated":                   {age: time.Hour, want: "not_evaluated"},
		"enrolled only by older hosts":      {perArm: 50, age: time.Hour, seen: seen{"similar_flag:g": 500}},
		"a small rollout":                   {seen: seen{"outside": 9000, "outsider": 449, split: 128}},
		"no rollout":                        {seen: seen{"outside": 450, "outsider": 450, split: 128}, want: "no_enrolment"},
		"one answer for everyone":           {seen: seen{"outside": 100, "outsider": 100, static: 100}, want: "no_enrolment"},
		"neither arm's value":               {seen: seen{"outside": 100, "outsider": 100, `answer:{"value":"7"}`: 100}, want: "no_enrolment"},
		"staff try it first":                {seen: seen{"excluded": 900, "outsider": 12}},
		"only two testers are in":           {perArm: 1, seen: seen{"admitted": 2, "outside": 2450, "outsider": 2450}, want: "no_enrolment"},
		"1% of many":                        {perArm: 5, seen: seen{"admitted": 10, "outside": 99000, "outsider": 99000}},
		"off until the launch":              {perArm: 50, seen: seen{"admitted": 100, "disabled": 90000, "outsider": 16000}},
		"paused from the start":             {seen: seen{"paused": 90, "outside": 900, "outsider": 900}},
		"the odd error":                     {perArm: 50, seen: seen{"admitted": 9000, "error": 200}},
		"mostly errors":                     {perArm: 50, seen: seen{"admitted": 100, "error": 200}, want: "flag_error"},
		"a handful strayed":                 {perArm: 50, seen: strays(9)},
		"1% strayed":                        {perArm: 5000, counters: counters{Events: 1}, seen: strays(50)},
		"4% strayed":                        {perArm: 5000, counters: counters{Events: 1}, seen: strays(200), want: "strayed"},
		"a handful crossed":                 {perArm: 50, counters: counters{Crossed: 9}},
		"many crossed":                      {perArm: 50, counters: counters{Crossed: 10}, want: "crossed"},
		"the first visitor is anonymous":    {counters: counters{MissingID: 1}, seen: seen{"no_id": 1}},
		"a few anonymous, on older hosts":   {perArm: 400, counters: counters{MissingID: 80}},
		"many anonymous, on older hosts":    {perArm: 400, counters: counters{MissingID: 200}, want: "missing_id"},
		"one bad value in thousands":        {perArm: 400, counters: counters{Events: 2000, InvalidValue: 1}},
		"outsiders' events":                 {perArm: 100, counters: counters{UnknownUnit: 900}, seen: seen{"admitted": 200, "outside": 19800}},
		"an event that is only rare":        {perArm: 600, counters: counters{UnknownUnit: 20}, seen: seen{"admitted": 1200, "outside": 10800}},
		"one that is not so rare":           {perArm: 600, counters: counters{UnknownUnit: 60}, seen: seen{"admitted": 1200, "outside": 10800}, want: "no_events"},
		"outsiders' events, on older hosts": {perArm: 100, counters: counters{UnknownUnit: 900}},
		"a look-alike event, seldom":        {perArm: 100, counters: counters{Events: 900}, seen: seen{"event:purchase": 900, "similar_event:purchase\nPurchase": 9}},
		"one client spells it otherwise":    {perArm: 100, counters: counters{Events: 900}, seen: seen{"event:purchase": 900, "similar_event:purchase\nPurchase": 90}, want: "event_name"},
		"a covariate that few have":         {perArm: 100, seen: seen{"read:covariate": 900, "absent:covariate": 890, "clamped:covariate": 9}},
		"a segment that is rare":            {perArm: 100, seen: seen{"read:segments": 300, "unusable:segments": 300}},
		"a segment that never comes":        {perArm: 100, seen: seen{"read:segments": 450, "unusable:segments": 450}, want: "attribute_unmatched"},
	} {
		spec := tallytest.Conversion("f")
		spec.Metrics[0].Event = "purchase"
		spec.Covariate = &experiment.Covariate{Attribute: "spend", Max: 1}
		spec.Segments = &experiment.Segments{Attribute: "plan", Values: []string{"enterprise"}}
		tally := oneStage(spec, converted(c.perArm/10, c.perArm), converted(c.perArm/10, c.perArm))
		tally.Counters, tally.Traffic, tally.At = c.counters, c.seen.traffic(), tally.Run.ChangedAt.Add(c.age)
		if h := report.Build(tally).Health; strings.Join(codes(t, h), " ") != c.want {
			t.Errorf("%s: got %+v, want %q", name, h.Warnings, c.want)
		}
	}
}
