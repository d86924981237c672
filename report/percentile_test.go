package report_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// A site is a run whose units convert, and load pages.
type site struct {
	*tallytest.Stream
	members []*tallytest.Member
	// first is the decision that a publisher has stored.
	first *experiment.FirstDecision
}

// siteSpec has a window of a minute on conversion, and a margin of 20% on that and on p95.
func siteSpec(aim experiment.Aim, horizon int64) experiment.Spec {
	spec := delays(95)
	spec.Aim, spec.Horizon, spec.PlannedUnits = aim, horizon, 2000
	spec.Metrics[0].Window, spec.Metrics[1].RelativeMargin = experiment.Duration(time.Minute), 0.2
	if aim == experiment.NoHarm {
		spec.Metrics[0].RelativeMargin = 0.2
	}
	return spec
}

func newSite(spec experiment.Spec) *site { return &site{Stream: tallytest.NewStream(spec, 1)} }

// enrol adds units that convert at 50% in control, and at 70% if treated. It then lets their windows close.
func (s *site) enrol(units, segment int) *site {
	for range units {
		u := s.Enrol(segment, 0.5)
		if draw := s.Rand.Float64(); draw < 0.5 || u.Treated && draw < 0.7 {
			s.Track(u, "purchase", 0)
		}
		s.members = append(s.members, u)
	}
	s.Wait(time.Hour)
	return s
}

// load has each unit load some pages, which are so many times slower if it is treated.
func (s *site) load(pages int, slower float64) *site {
	for _, u := range s.members {
		for _, v := range lognormal(s.Rand, pages, 0, 0.5) {
			if u.Treated {
				v *= slower
			}
			s.Track(u, "page", v)
		}
	}
	s.Wait(time.Hour)
	return s
}

// publish makes a report, and stores its first decision.
func (s *site) publish(t *testing.T, want report.Action) report.Report {
	t.Helper()
	tally := s.Tally()
	tally.FirstDecision = s.first
	r := report.Build(tally)
	checkCoherent(t, r)
	if s.first = r.Decision.First; r.Decision.Action != want {
		t.Errorf("the decision is %s, want %s: %s", r.Decision.Action, want, r.Decision.Reason)
	}
	return r
}

func says(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("no %q in:\n%s", phrase, text)
		}
	}
}

func TestAPercentileDecidesUnderEachAim(t *testing.T) {
	for _, aim := range []experiment.Aim{experiment.Gain, experiment.NoHarm} {
		for _, horizon := range []int64{0, 5000} {
			spec, harmed := siteSpec(aim, horizon), map[experiment.Aim]report.Action{experiment.Gain: report.Review, experiment.NoHarm: report.Revert}[aim]
			harmless := newSite(spec).enrol(2000, 0)
			says(t, harmless.publish(t, report.Wait).Decision.Reason, "Harm to p95 is not yet shown to be within its margin of 20%")
			shipped := harmless.load(5, 1.05).publish(t, report.Ship)
			if first := shipped.Decision.First; !first.At.Equal(shipped.GeneratedAt) {
				t.Errorf("the decision is dated %v, before the pages that it waited for", first.At)
			}
			// The decision stands while the margin is only in doubt, and not once it is exceeded.
			doubted := harmless.load(5, 1.3).publish(t, report.Ship)
			if d := doubted.Decision; doubted.Metrics[1].MarginVerdict != report.Unmet || horizon > 0 && !d.ReachedAt.Equal(shipped.GeneratedAt) {
				t.Errorf("the margin is %s, and the decision is dated %v", doubted.Metrics[1].MarginVerdict, d.ReachedAt)
			}
			says(t, harmless.load(10, 2).publish(t, report.Review).Decision.Reason, "beyond its margin of 20%")

			slow := newSite(spec).enrol(2000, 0).load(5, 1.5)
			r := slow.publish(t, harmed)
			says(t, r.Decision.Reason, "raises p95 by between", "beyond its margin of 20%")
			if first := r.Decision.First; !first.At.Equal(r.GeneratedAt) || aim == experiment.NoHarm && first.Units < 1900 {
				t.Errorf("under %s with a horizon of %d, the decision is %+v", aim, horizon, first)
			}
			slow.load(1, 1.5).publish(t, harmed)
		}
	}
}

func TestAPercentileAtTheHorizon(t *testing.T) {
	spec := siteSpec(experiment.NoHarm, 1500)
	unproven := newSite(spec).enrol(2000, 0).load(1, 1.2)
	says(t, unproven.publish(t, report.Review).Decision.Reason, "by the horizon, harm to p95 is not shown to be within its margin")
	says(t, unproven.load(20, 1).publish(t, report.Review).Decision.Reason, "The first decision was review", "would now read ship")

	// Once the horizon is full there is no later look to wait for, so only the record keeps this decision.
	shipped := newSite(spec).enrol(2000, 0).load(5, 1.05)
	shipped.publish(t, report.Ship)
	if m := shipped.load(5, 1.3).publish(t, report.Ship).Metrics[1]; m.MarginVerdict != report.Unmet || m.Units != 2000 || m.ToHorizon {
		t.Errorf("the headline is %+v", m)
	}
}

func TestAPercentileWaitsForItsWindowButItsHarmDoesNot(t *testing.T) {
	for _, horizon := range []int64{0, 5000} {
		spec := siteSpec(experiment.NoHarm, horizon)
		spec.Metrics[1].Window = experiment.Duration(24 * time.Hour)
		s := newSite(spec).enrol(2000, 0).load(5, 1)
		if r := s.publish(t, report.Wait); r.Decision.Checks[1].Status != report.Pending || r.Metrics[1].MarginVerdict != report.Met || r.Metrics[1].Provisional != nil {
			t.Errorf("the checks are %+v, and the metric is %+v", r.Decision.Checks, r.Metrics[1])
		}
		s.Wait(24 * time.Hour)
		s.publish(t, report.Ship)
		newSite(spec).enrol(2000, 0).load(5, 1.5).publish(t, report.Revert)
	}
}

func TestEachKindOfMarginOnAPercentile(t *testing.T) {
	// Control's p95 is about 683.
	for _, c := range []struct {
		aim                        experiment.Aim
		goal                       experiment.Goal
		absolute, relative, slower float64
		want                       report.Action
		stops                      bool
	}{
		{experiment.Gain, experiment.Decrease, 200, 0, 1.15, report.Ship, false},
		{experiment.Gain, experiment.Decrease, 20, 0, 1.15, report.Revert, true},
		{experiment.Gain, experiment.Increase, 0, 0.3, 0.85, report.Ship, false},
		{experiment.Gain, experiment.Increase, 0, 0.05, 0.8, report.Revert, true},
		{experiment.Gain, experiment.Decrease, 0, 0, 0.8, report.Ship, false},
		{experiment.Gain, experiment.Decrease, 0, 0, 1.15, report.Revert, true},
		{"", experiment.Decrease, 200, 0, 1, report.Ship, false},
		{"", experiment.Decrease, 200, 0, 1.15, report.Revert, true},
	} {
		spec := siteSpec(c.aim, 0)
		m := &spec.Metrics[1]
		m.Goal, m.GoalStated, m.Margin, m.RelativeMargin, m.Guardrail = c.goal, true, c.absolute, c.relative, true
		if r := newSite(spec).enrol(2000, 0).load(10, c.slower).publish(t, c.want); (r.Harm != nil) != c.stops {
			t.Errorf("%+v has the harm %+v", c, r.Harm)
		}
	}
}

func TestAPercentileHoldsARampBeforeItHasAnInterval(t *testing.T) {
	runs, held := testenv.Runs(40, 1000), map[float64]int{}
	for seed := range runs {
		for _, slower := range []float64{1, 3} {
			spec := delays(95)
			spec.Ramp = &experiment.Ramp{Shares: []float64{0.1, 1}, Every: experiment.Duration(time.Hour)}
			s := &site{Stream: tallytest.NewStream(spec, uint64(seed))}
			for range 100 {
				s.members = append(s.members, s.Enrol(0, 0.5))
			}
			if r := report.Build(s.load(4, slower).Tally()); r.Metrics[1].Interval == nil && r.Ramp.WaitingFor == report.ForEvidence {
				held[slower]++
			}
		}
	}
	if t.Logf("of %d runs, %d harmless ones were held, and %d that were three times as slow", runs, held[1], held[3]); held[1] > mostBy(0.025, runs) || held[3] < runs*9/10 {
		t.Fail()
	}
}

func TestAGuardrailFindsOneSlowSegment(t *testing.T) {
	spec := siteSpec(experiment.Gain, 0)
	spec.Metrics[1].Guardrail, spec.Segments = true, &experiment.Segments{Attribute: "os", Values: []string{"ios", "web"}}
	s := newSite(spec).enrol(4000, 0).load(5, 1)
	s.members = nil
	r := s.enrol(400, 1).load(10, 1.6).publish(t, report.Revert)
	says(t, r.Harm.Reason, "guardrail p95 is worse in segment web, by more than its margin of 20%: the p95 is 1,", "over 4,000 events of 400 units")
	var verdicts []report.Verdict
	for _, segment := range r.Segments {
		verdicts = append(verdicts, segment.Metrics[1].Verdict)
	}
	if !slices.Equal(verdicts, []report.Verdict{report.Inconclusive, report.Worse, report.Collecting}) {
		t.Errorf("the segments' verdicts are %v", verdicts)
	}
}

// constant returns the report of a run in which each of an arm's events has the same value.
func constant(units int, control, treatment float64) report.Report {
	return report.Build(constantTally(units, control, treatment))
}

func constantTally(units int, control, treatment float64) experiment.Tally {
	s := newSite(siteSpec(experiment.Gain, 0)).enrol(units, 0)
	for _, u := range s.members {
		s.Track(u, "page", map[bool]float64{false: control, true: treatment}[u.Treated])
	}
	return s.Tally()
}

func TestAPercentileInEachFormat(t *testing.T) {
	out := render(t, constant(2000, 200, 250))
	for _, format := range []string{"txt", "md"} {
		says(t, out[format], " 200.00 ", " 250.00 ", "+49.00 to +51.00", " +25.00% ", "20%, exceeded")
		says(t, out["full."+format], "p95 of up to 1,000 events a unit, lower is better", "Events: ")
	}
	says(t, out["json"], `"percentile": 95`, `"max_events": 1000`, `"percentile": 250`, `"ate": 50`, `"lift": 0.25`, `"margin": 40`)
	says(t, out["csv"], ",control_percentile,treatment_percentile\n", ",200,250\n")
	says(t, render(t, constant(300, 200, 250))["txt"], "each arm needs 500 events, from 50 units or more; control has 1")
	if points := report.History(constantTally(2000, 200, 250), 1); points != nil {
		t.Errorf("a percentile has the history %v", points)
	}
}

func TestAnyValuesGiveAPercentileThatCanBePublished(t *testing.T) {
	extremes := []float64{0, -3, 1e-9, 1, 1.004, 1e15, math.MaxFloat64}
	for _, control := range extremes {
		for _, treatment := range extremes {
			r := constant(1200, control, treatment)
			m, out := r.Metrics[1], render(t, r)
			alike := *m.Control.Percentile == *m.Treatment.Percentile
			if alike != (m.Verdict == report.Inconclusive) && control+treatment > 1e-9 || (m.Lift == nil) != (control <= 0) || strings.Contains(out["txt"], "NaN") {
				t.Errorf("%v against %v gives %s", treatment, control, out["txt"])
			}
		}
	}
}

func TestWarningsAboutAPercentile(t *testing.T) {
	for want, c := range map[string]struct {
		value  float64
		events experiment.ArmEvents
		spoils bool
		line   string
	}{
		"":            {200, experiment.ArmEvents{Counted: 1000, TooLow: 900, TooHigh: 40}, false, "Negative or below 1e-9, and counted as 0: 900 events in control and 0 in"},
		"floored":     {0, experiment.ArmEvents{Counted: 1000, TooLow: 960}, true, "960 events in control"},
		"capped":      {1e16, experiment.ArmEvents{Counted: 1000, TooHigh: 60}, true, "Above 1e15, and counted as that: 60 events"},
		"zero_values": {0, experiment.ArmEvents{Counted: 1000}, true, "seems to be tracked with no value"},
		"max_events":  {200, experiment.ArmEvents{Counted: 9000, BeyondMax: 8000, Capped: experiment.Clamped{Units: 900}}, false, "Left out, beyond max_events: 8,000 events"},
	} {
		tally := constantTally(2000, c.value, 200)
		tally.Outcomes = experiment.Outcomes{Events: tally.Counters.Events, Metrics: []experiment.MetricEvents{{}, {Arms: [2]experiment.ArmEvents{c.events}}}}
		r := report.Build(tally)
		if got := strings.Join(codes(t, r.Health), " "); got != want || want != "" && r.Health.Warnings[0].Spoils != c.spoils {
			t.Errorf("the warnings are %+v, want %q", r.Health.Warnings, want)
		}
		says(t, render(t, r)["txt"], c.line)
	}
}

// A treatment's p95 may lie just below a gap, so that its interval reaches far up. The other end must still show the harm.
func TestAGapAboveAPercentileHidesNoHarm(t *testing.T) {
	timeouts := func(rng *rand.Rand, _ float64) []float64 {
		if rng.Float64() < 0.045 {
			return []float64{30_000}
		}
		return lognormal(rng, 1, 0, 0.3)
	}
	s := newSite(siteSpec(experiment.Gain, 0)).enrol(3000, 0)
	for _, u := range s.members {
		v := lognormal(s.Rand, 1, 0, 0.3)[0]
		if u.Treated {
			v = 1.5 * timeouts(s.Rand, 0)[0]
		}
		s.Track(u, "page", v)
	}
	if m := report.Build(s.Tally()).Metrics[1]; m.MarginVerdict != report.Exceeded || m.Interval[1] < 40_000 {
		t.Errorf("the interval is %v, and the margin is %s", m.Interval, m.MarginVerdict)
	}
}
