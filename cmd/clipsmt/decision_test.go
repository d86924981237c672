package main

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A shop is a run with a fixed salt, on a Redis whose clock the test sets.
type shop struct {
	t     *testing.T
	url   string
	shift func(time.Duration)
	store *store.Store
	redis *redis.Client
}

const shopRun = "clipsmt:{shop}:1:run"

func safeWithin(margin string) string {
	return "aim: no_harm\ndesign: fixed\nhorizon: 600\nmetrics: [{name: conversion, event: purchase, kind: binary, window: 1h, margin: " + margin + "}]\n"
}

func openShop(t *testing.T, keys string) (*shop, *app.App) {
	s := &shop{t: t}
	s.url, s.shift = testenv.RealRedis(t).WithClock()
	s.store, s.redis = app.Store(t, s.url), testenv.RedisClient(t, s.url)
	s.do(applying(t, keys, "shop"))
	testenv.Do(t, s.redis, "HSET", shopRun, "salt", fmt.Sprintf("%032x", 1))
	a := app.Start(t, app.Flags("shop", true), provider.Options{RedisURL: s.url})
	a.Flush()
	return s, a
}

func (s *shop) do(line string) string {
	s.t.Helper()
	out, code := runAs(s.t, s.url, line)
	if code != 0 {
		s.t.Fatalf("%s: exit %d: %s", line, code, out)
	}
	return out
}

func (s *shop) tally() experiment.Tally {
	tally, err := s.store.Tally(s.t.Context(), "shop", 1)
	testenv.OK(s.t, err)
	return tally
}

// decision returns the one that the report command gives for run 1.
func (s *shop) decision() report.Decision {
	var r report.Report
	testenv.OK(s.t, json.Unmarshal([]byte(s.do("report shop --run 1 --format json")), &r))
	return r.Decision
}

// units returns the ids of some of the first units that are in an arm, and have or have not purchased.
func (s *shop) units(n int, arm experiment.Arm, purchased bool) (ids []string, records []store.Record) {
	run := s.tally().Run
	for i := 0; len(ids) < n; i++ {
		id := fmt.Sprint("u", i)
		record, enrolled, err := s.store.Find(s.t.Context(), run, id)
		if !enrolled {
			s.t.Fatalf("only %d such units are enrolled: %v", len(ids), err)
		}
		if record.Arm == arm && record.Outcomes[0] > 0 == purchased {
			ids, records = append(ids, id), append(records, record)
		}
	}
	return ids, records
}

// importing returns the command line that imports a purchase for each of n control units that had none.
func (s *shop) importing(n int) string {
	file := []byte("user,time\n")
	ids, records := s.units(n, experiment.Control, false)
	for i, id := range ids {
		file = fmt.Appendf(file, "%s,%s\n", id, records[i].EnrolledAt.Add(time.Minute).Format(time.RFC3339Nano))
	}
	return "import shop " + saveFile(s.t, "late.csv", file) + " --event purchase --unit user --time time --force"
}

// endedUnseen returns a harmless run whose windows have closed since its app ended.
func endedUnseen(t *testing.T) *shop {
	s, a := openShop(t, safeWithin("30%"))
	a.Visit("shop", 0, 500, map[string][2]float64{"purchase": {0.6, 0.6}})
	testenv.OK(t, a.Shutdown())
	s.shift(2 * time.Hour)
	return s
}

func TestACommandRecordsTheDecisionBeforeItChangesAnything(t *testing.T) {
	t.Parallel()
	s := endedUnseen(t)
	want, backup := s.decision().First, saveFile(t, "backup", nil)+".new"
	for _, line := range []string{
		"list", "doctor", "verify shop", "stop shop --serve control --dry-run", s.importing(12) + " --dry-run", "backup shop -o " + backup,
	} {
		if s.do(line); s.tally().FirstDecision != nil {
			t.Fatalf("%s has recorded a decision", line)
		}
	}
	if want == nil || want.Action != "ship" {
		t.Fatalf("the decision to record is %+v", want)
	}
	for _, line := range []string{
		"stop shop --serve control", "pause shop", "restart shop", "forget shop u1", s.importing(12), applying(t, safeWithin("1%"), "shop"),
	} {
		s.do(line)
		if got := s.tally().FirstDecision; !reflect.DeepEqual(got, want) {
			t.Errorf("%s recorded %+v, want %+v", line, got, want)
		}
		s.do("delete shop --yes")
		s.do("restore " + backup)
	}
}

func TestAnEditOfTheMarginAfterTheDecisionAsksForReview(t *testing.T) {
	t.Parallel()
	s := endedUnseen(t)
	s.do(applying(t, safeWithin("1%"), "shop"))
	d := s.decision()
	if d.Action != report.Review || d.First == nil || d.First.Action != "ship" || !strings.Contains(d.Reason, "The first decision was ship") ||
		!strings.Contains(d.Reason, "the spec has been edited, and the run would now read") {
		t.Errorf("the decision is %+v, and the first is %+v", d, d.First)
	}
	s.do(applying(t, safeWithin("30%"), "shop"))
	if d := s.decision(); d.Action != report.Ship {
		t.Errorf("with its margin back, the decision is %+v", d)
	}
}

func TestAShipStandsThoughALittleOfItsEvidenceGoes(t *testing.T) {
	t.Parallel()
	s, a := openShop(t, "design: fixed\nhorizon: 600\nmetrics: [{name: conversion, event: purchase, kind: binary, window: 1h}]")
	// Stop at the first look that ships, so that the evidence is only just enough.
	for units := 0; a.Report("shop").Decision.Action != report.Ship; units += 4 {
		if units > 600 {
			t.Fatalf("the decision is %+v", s.decision())
		}
		a.Visit("shop", units, units+4, map[string][2]float64{"purchase": {0.3, 0.65}})
		a.Flush()
		s.shift(time.Duration(units+4) * 20 * time.Minute)
	}
	testenv.OK(t, a.Shutdown())
	first, backup := s.decision().First, saveFile(t, "backup", nil)+".new"
	s.do("backup shop -o " + backup)

	buyers, _ := s.units(4, experiment.Treatment, true)
	for i, id := range buyers {
		buyers[i] = "forget shop " + id
	}
	const stop = "stop shop --serve treatment"
	// A stop freezes the outcomes, so the late events must come before it.
	for name, lines := range map[string][]string{"4 units are forgotten": append([]string{stop}, buyers...), "12 events come late": {s.importing(12), stop}} {
		for _, line := range lines {
			s.do(line)
		}
		var published report.Report
		testenv.OK(t, json.Unmarshal([]byte(s.redis.Get(t.Context(), "clipsmt:{shop}:report").Val()), &published))
		for _, d := range []report.Decision{s.decision(), published.Decision} {
			if d.Action != report.Ship || !reflect.DeepEqual(d.First, first) || strings.Contains(d.Reason, "stopped before") ||
				!strings.Contains(d.Reason, "The first decision was ship") || !strings.Contains(d.Reason, "the data has changed") {
				t.Errorf("once %s, the decision is %+v, and the first is %+v", name, d, d.First)
			}
		}
		s.do("delete shop --yes")
		s.do("restore " + backup)
	}
}

func TestApplySaysWhatANewAllocationCosts(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	const fixed, cost, horizon = conversion + "design: fixed\nhorizon: 5000\n", "times the variance", "may no longer decide by its horizon"
	prints(t, url, applying(t, fixed+"allocation: 0.4", "a"), 0, map[string]int{cost: 0})
	prints(t, url, applying(t, fixed+"allocation: 0.95", "a"), 0, map[string]int{`with 95.0% treated, each new unit adds about 5\.3 ` + cost: 1, horizon: 1})
	prints(t, url, applying(t, fixed+"allocation: 0.95\ndescription: Why.", "a"), 0, map[string]int{cost: 0, horizon: 0})
	prints(t, url, applying(t, conversion, "b"), 0, map[string]int{cost: 0})
	prints(t, url, applying(t, conversion+"min_allocation: 0.1\nmax_allocation: 0.2", "b"), 0, map[string]int{`bound of 10.0%, each new unit adds about 2\.8 ` + cost: 1, horizon: 0})
}
