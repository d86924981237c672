package report_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func (r rate) within(share float64) rate {
	r.RelativeMargin = share
	return r
}

func (r rate) guarded() rate {
	r.Guardrail = true
	return r
}

func (r rate) lasting(window experiment.Duration) rate {
	r.Window = window
	return r
}

func TestEachRuleOfAnAim(t *testing.T) {
	const gain, noHarm = experiment.Gain, experiment.NoHarm
	safe, better := good(0.4, 0.4).within(0.3), good(0.2, 0.3)
	for name, c := range map[string]struct {
		aim   experiment.Aim
		units int
		rates []rate
		// want is the action with a horizon of 4,000 and, if it differs, with none.
		want, open report.Action
		reason     string
	}{
		"no units":                {noHarm, 0, []rate{safe}, report.Wait, "", "no unit has enrolled"},
		"too soon":                {noHarm, 300, []rate{safe}, report.Wait, "", "not yet shown to be within its margin of 30%."},
		"harmless":                {noHarm, 3000, []rate{safe}, report.Ship, "", "so any harm is within its margin of 30%"},
		"better":                  {noHarm, 3000, []rate{better.within(0.1)}, report.Ship, "", "so any harm is within its margin of 10%"},
		"acceptably worse":        {noHarm, 3500, []rate{bad(0.1, 0.3, 0.4)}, report.Ship, "", "within its margin of 40 pp."},
		"beyond the margin":       {noHarm, 3000, []rate{good(0.5, 0.1).within(0.1)}, report.Revert, "", "which is beyond its margin of 10%"},
		"beyond another":          {noHarm, 3000, []rate{safe, bad(0.1, 0.5, 0.05)}, report.Revert, "", "beyond its margin of 5 pp"},
		"hopeless":                {noHarm, 3900, []rate{good(0.4, 0.4).within(0.011)}, report.Review, report.Wait, "next to no chance that harm to a"},
		"too rare for a share":    {noHarm, 4200, []rate{bad(0.002, 0.002, 0).within(0.5)}, report.Review, report.Wait, "by the horizon, harm to a"},
		"too rare to harm":        {noHarm, 3000, []rate{bad(0.002, 0.002, 0.03)}, report.Ship, "", "any harm is within its margin of 3 pp"},
		"never an event":          {noHarm, 900, []rate{bad(0, 0, 0.05)}, report.Wait, "", "too little data"},
		"a silent margin":         {noHarm, 2000, []rate{safe, bad(0, 0, 0.05).guarded()}, report.Ship, "", "b is not judged, because it has never had an event. Nothing else"},
		"in lifts":                {noHarm, 3000, []rate{safe}, report.Ship, "", "%, so any harm is within its margin of 30%."},
		"one without is worse":    {noHarm, 3000, []rate{safe, good(0.5, 0.2)}, report.Review, "", "But it lowers b"},
		"another is still open":   {noHarm, 3000, []rate{safe, safe.lasting(1000 * hour)}, report.Wait, "", "window"},
		"harm does not wait":      {noHarm, 3000, []rate{good(0.5, 0.1).within(0.1), safe.lasting(1000 * hour)}, report.Revert, "", "beyond its margin"},
		"harm with no window":     {noHarm, 3000, []rate{safe.lasting(1000 * hour), bad(0.1, 0.5, 0.05).lasting(0)}, report.Revert, "", "beyond its margin of 5 pp"},
		"a guardrail's margin":    {noHarm, 3500, []rate{safe, bad(0.1, 0.25, 0.35).guarded()}, report.Ship, "", "Every margin is met"},
		"beyond a guardrail's":    {noHarm, 3000, []rate{safe, bad(0.01, 0.2, 0.02).guarded()}, report.Revert, "", "by more than its margin of 2 pp"},
		"dearer, and better":      {gain, 3000, []rate{better, bad(0.1, 0.4, 0.5)}, report.Ship, "", "which is within its margin of 50 pp"},
		"dearer, and guarded":     {gain, 3000, []rate{better, bad(0.1, 0.4, 0.5).guarded()}, report.Ship, "", "which is within its margin of 50 pp"},
		"too dear":                {gain, 3000, []rate{better, bad(0.1, 0.4, 0).within(0.2)}, report.Review, "", "beyond its margin of 20%"},
		"no margin for the first": {gain, 3000, []rate{good(0.5, 0.1).within(0.95)}, report.Revert, "", "lowers a"},
		"a silent guardrail":      {gain, 3000, []rate{better, bad(0, 0, 0).guarded()}, report.Ship, "", "The guardrail b is not judged"},
		"silent, with no aim":     {"", 3000, []rate{better, bad(0, 0, 0).guarded()}, report.Ship, "", "The guardrail b is not judged"},
		"guarded, with no aim":    {"", 3000, []rate{better, bad(0.1, 0.4, 0.5).guarded()}, report.Revert, "", "guardrail b is worse: "},
	} {
		for _, horizon := range []int64{4000, 0} {
			r := report.Build(runOf(experiment.Spec{Aim: c.aim, Horizon: horizon}, c.units, 3, c.rates...))
			checkCoherent(t, r)
			if d := r.Decision; horizon == 0 && c.open != "" {
				if d.Action != c.open {
					t.Errorf("%s, with no horizon: %s: %s", name, d.Action, d.Reason)
				}
			} else if d.Action != c.want || !strings.Contains(d.Reason, c.reason) {
				t.Errorf("%s, horizon %d: %s: %s", name, horizon, d.Action, d.Reason)
			}
		}
	}
}

func TestAMarginHasBothReadings(t *testing.T) {
	for _, given := range []neyman.Margin{{Absolute: 0.025}, {Relative: 0.25}} {
		m := report.Build(oneStage(with(func(s *experiment.Spec) {
			s.Aim, s.Metrics[0].Margin, s.Metrics[0].RelativeMargin = experiment.NoHarm, given.Absolute, given.Relative
		}), converted(100, 1000), converted(160, 1000))).Metrics[0]
		near(t, "the absolute margin", &m.Margin, 0.025)
		near(t, "the relative margin", &m.RelativeMargin, 0.25)
		if m.MarginIsRelative != (given.Relative > 0) || m.MarginVerdict != report.Met {
			t.Errorf("%+v gives %+v", given, m)
		}
	}
}

// Fieller's interval comes from the same sums by another route.
func TestARelativeMarginIsMetJustWhenTheLiftsIntervalClearsIt(t *testing.T) {
	tally := runOf(experiment.Spec{Aim: experiment.NoHarm}, 3000, 1, good(0.3, 0.27).within(0.5))
	lifts := *report.Build(tally).Metrics[0].LiftInterval
	for margin, want := range map[float64]report.MarginVerdict{-lifts[0] + 1e-6: report.Met, -lifts[0] - 1e-6: report.Unmet} {
		if tally.Run.Spec.Metrics[0].RelativeMargin = margin; report.Build(tally).Metrics[0].MarginVerdict != want {
			t.Errorf("with lifts of %v, a margin of %v is not %s", lifts, margin, want)
		}
	}
}

func TestNoHarmJudgesEveryKindOfMetricUnderEveryDesign(t *testing.T) {
	for _, design := range []neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed} {
		for kept, want := range map[float64]report.Action{1: report.Ship, 0.2: report.Revert} {
			spec := with(func(s *experiment.Spec) {
				s.Aim, s.Design, s.Horizon = experiment.NoHarm, design, 8000
				s.Covariate, s.Segments = &experiment.Covariate{Max: 1}, &experiment.Segments{Values: []string{"x"}}
				s.Metrics = []experiment.Metric{
					{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders", RelativeMargin: 0.2},
					{Name: "revenue", Event: "order", Kind: experiment.Sum, Max: 500, Window: hour, RelativeMargin: 0.3},
					{Name: "orders", Event: "order", Kind: experiment.Count, Max: 10, Window: hour, Margin: 0.3},
				}
			})
			r := report.Build(tallytest.Simulate(spec, 8200, 1, func(u tallytest.Unit) []float64 {
				orders, price := math.Floor(4*u.X*u.Rand.Float64()), 10+20*u.Rand.Float64()
				if u.Treated {
					price *= kept
				}
				return []float64{0, orders * price, orders}
			}))
			if checkCoherent(t, r); r.Decision.Action != want {
				t.Errorf("%s, keeping %v: %s: %s", design, kept, r.Decision.Action, r.Decision.Reason)
			}
		}
	}
}

func TestAShipNamesASegmentThatIsWorse(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Segments = &experiment.Segments{Values: []string{"a", "b", "c", "tablet"}} })
	r := report.Build(tallytest.Simulate(spec, 30000, 1, func(u tallytest.Unit) []float64 {
		if u.Segment == 3 {
			return []float64{u.Chance(0.3, 0.21)}
		}
		return []float64{u.Chance(0.3, 0.39)}
	}))
	if d := r.Decision; d.Action != report.Ship || !strings.Contains(d.Reason, "in segment tablet it lowers conversion") {
		t.Errorf("%s: %s", d.Action, d.Reason)
	}
}

// changing returns a run with a horizon of 4,000 whose treated rate, where control has 30%, changes at its 4,000th unit.
func changing(aim experiment.Aim, before, after float64) experiment.Tally {
	spec := with(func(s *experiment.Spec) {
		s.Aim, s.Horizon, s.Metrics[0].Window = aim, 4000, hour
		if aim == experiment.NoHarm {
			s.Metrics[0].Margin = 0.05
		}
	})
	tally := tallytest.Simulate(spec, 30000, 2, func(u tallytest.Unit) []float64 {
		if u.Index < 4000 {
			return []float64{u.Chance(0.3, before)}
		}
		return []float64{u.Chance(0.3, after)}
	})
	tally.At = tally.At.Add(day)
	return tally
}

func TestLaterUnitsThatSayOtherwiseOverruleADecision(t *testing.T) {
	for name, c := range map[string]struct {
		aim           experiment.Aim
		before, after float64
		first, now    report.Action
	}{
		"no gain, then better":  {"", 0.3, 0.4, report.NoGain, report.Review},
		"no gain, then worse":   {experiment.Gain, 0.3, 0.2, report.NoGain, report.NoGain},
		"better, then worse":    {experiment.Gain, 0.45, 0.2, report.Ship, report.Review},
		"worse, then better":    {"", 0.05, 0.5, report.Revert, report.Review},
		"safe, then harmful":    {experiment.NoHarm, 0.35, 0.15, report.Ship, report.Review},
		"safe, and stays so":    {experiment.NoHarm, 0.35, 0.28, report.Ship, report.Ship},
		"harmful, then safe":    {experiment.NoHarm, 0.02, 0.4, report.Revert, report.Review},
		"unclear, then harmful": {experiment.NoHarm, 0.25, 0.15, report.Review, report.Revert},
		"unclear, then safe":    {experiment.NoHarm, 0.25, 0.33, report.Review, report.Review},
	} {
		r := report.Build(changing(c.aim, c.before, c.after))
		d := r.Decision
		checkCoherent(t, r)
		if d.First.Action != string(c.first) || d.Action != c.now || strings.Contains(d.Reason, "over 30,000 units") == (c.now == report.Ship) {
			t.Errorf("%s: first %s, and now %s: %s", name, d.First.Action, d.Action, d.Reason)
		}
	}
}

func TestTheQuoteCoversEveryClosedUnitWithTheNarrowestInterval(t *testing.T) {
	tally := changing(experiment.Gain, 0.36, 0.36)
	decided := *report.Build(tally).Decision.ReachedAt
	var width float64
	for i, after := range []time.Duration{0, day, 3 * day, 30 * day} {
		r := report.Build(asOf(tally, decided.Add(after)))
		d, headline := r.Decision, r.Metrics[0]
		closed := min(int64(r.GeneratedAt.Sub(tallytest.Start)/time.Minute)-60, 30000)
		if d.Action != report.Ship || d.Units > closed+1 || d.Units < closed-closed/40 {
			t.Errorf("after %v: %s on %d units, of %d that have closed", after, d.Action, d.Units, closed)
		}
		if d.Interval[0] < headline.Interval[0] || d.Interval[1] > headline.Interval[1] || i > 0 && d.Interval[1]-d.Interval[0] >= width {
			t.Errorf("after %v the interval is %v, and the headline's %v", after, *d.Interval, *headline.Interval)
		}
		if width = d.Interval[1] - d.Interval[0]; i == 0 && (*d.Estimate >= *headline.ATE || *d.Estimate < 0.75**headline.ATE) {
			t.Errorf("at the stop the estimate is %v, of an effect of %v", *d.Estimate, *headline.ATE)
		}
		if !d.Interval.Contains(0.06) || !d.LiftInterval.Contains(0.2) || !d.LiftInterval.Contains(*d.Lift) {
			t.Errorf("after %v: %s", after, d.Summary)
		}
	}
}

func TestAStoredDecisionStandsUnlessSomethingSaysOtherwise(t *testing.T) {
	fewer := func(t *experiment.Tally) { t.Stages = t.Stages[:100] }
	for name, c := range map[string]struct {
		edit   func(*experiment.Tally)
		want   report.Action
		reason string
	}{
		"nothing changes":     {func(*experiment.Tally) {}, report.Ship, "within its margin"},
		"a harmless edit":     {func(t *experiment.Tally) { t.Run.Spec.Metrics[0].RelativeMargin = 0.4 }, report.Ship, "within its margin of 40%"},
		"units are forgotten": {fewer, report.Ship, "the data has changed, and would not be enough"},
		"a tighter margin":    {func(t *experiment.Tally) { t.Run.Spec.Metrics[0].RelativeMargin = 0.02 }, report.Review, "the spec has been edited"},
		"a min_duration":      {func(t *experiment.Tally) { t.Run.Spec.MinDuration = 1000 * hour }, report.Review, "would now read wait"},
		"late events": {func(t *experiment.Tally) {
			for i, s := range t.Stages {
				t.Stages[i].Metrics[0].Control = converted(s.Metrics[0].Control.N, s.Metrics[0].Control.N)
			}
		}, report.Review, "the data has changed, and the run would now read revert"},
	} {
		for _, horizon := range []int64{4000, 0} {
			tally := runOf(experiment.Spec{Aim: experiment.NoHarm, Horizon: horizon}, 3000, 3, good(0.4, 0.4).within(0.3))
			first := *report.Build(tally).Decision.First
			tally.FirstDecision = new(first)
			c.edit(&tally)
			r := report.Build(tally)
			if checkCoherent(t, r); r.Decision.Action != c.want || !strings.Contains(r.Decision.Reason, c.reason) || *r.Decision.First != first {
				t.Errorf("%s, horizon %d: %s: %s", name, horizon, r.Decision.Action, r.Decision.Reason)
			}
		}
	}
}

func TestAReportSaysWhenTheEvidenceOfAStoredDecisionHasMoved(t *testing.T) {
	tally := runOf(experiment.Spec{Horizon: 4000}, 3000, 3, good(0.2, 0.3))
	tally.FirstDecision = report.Build(tally).Decision.First
	for _, want := range []bool{false, true} {
		d := report.Build(tally).Decision
		if d.Action != report.Ship || strings.Contains(strings.Join(d.Notes, " "), "the data has changed, but the decision is the same") != want {
			t.Errorf("%s: %q", d.Action, d.Notes)
		}
		tally.Stages[100].Metrics[0].Treatment.Add(converted(1, 1))
	}
}

func TestADecisionIsNotPutOnRecordWhileAFaultMayBeMended(t *testing.T) {
	spoiled := runOf(experiment.Spec{Horizon: 4000}, 3000, 3, good(0.2, 0.3))
	spoiled.Counters.Dropped = 300
	for name, tally := range map[string]experiment.Tally{"spoiled": spoiled, "too few outcomes": runOf(experiment.Spec{Horizon: 4000}, 4200, 3, good(0.001, 0.001))} {
		if d := report.Build(tally).Decision; d.Action != report.Review || d.First != nil {
			t.Errorf("%s: %s, and first %+v", name, d.Action, d.First)
		}
	}
}

func TestMoreUnitsWithSmallerAmountsDoNotStopARunWithinItsMargin(t *testing.T) {
	spec := with(func(s *experiment.Spec) {
		s.Aim = experiment.NoHarm
		s.Metrics = []experiment.Metric{{Name: "cost", Kind: experiment.Sum, Max: 9, Goal: experiment.Decrease, Guardrail: true, RelativeMargin: 0.2}}
	})
	for seed := range uint64(10) {
		harm := firstHarm(tallytest.Simulate(spec, 3000, seed, func(u tallytest.Unit) []float64 {
			if u.Treated {
				return []float64{2 * u.Chance(0, 0.11)}
			}
			return []float64{4 * u.Chance(0.05, 0)}
		}))
		if harm != nil {
			t.Errorf("seed %d: %s", seed, harm.Reason)
		}
	}
}

func TestARunThatServesATreatmentWhichProvedWorseNeedsAttention(t *testing.T) {
	tally := changing(experiment.Gain, 0.45, 0.2)
	tally.Run.State, tally.Run.Serve, tally.Run.ChangedAt = experiment.Stopped, experiment.ServeTreatment, tally.At
	r := report.Build(tally)
	if notes := strings.Join(r.Decision.Notes, " "); !r.NeedsAttention() || strings.Contains(notes, "give everyone") || !strings.Contains(notes, "--serve control") {
		t.Errorf("%s: %s", r.Decision.Action, notes)
	}
}
