package report_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

const day = 24 * time.Hour

// oneStage returns a run of one stage at an even allocation.
func oneStage(spec experiment.Spec, control, treatment neyman.Sums) experiment.Tally {
	t := tallytest.Simulate(spec, 0, 0, nil)
	t.Stages = []experiment.Stage{{Allocation: 0.5, LastAt: t.At, Metrics: []neyman.Arms{{Control: control, Treatment: treatment}}}}
	t.Counters.Events = control.NonZero + treatment.NonZero
	return t
}

func converted(k, n int64) neyman.Sums {
	return neyman.Sums{N: n, Sum: float64(k), SumSquares: float64(k), NonZero: k}
}

func with(edit func(*experiment.Spec)) experiment.Spec {
	spec := tallytest.Conversion("f")
	edit(&spec)
	return spec
}

func near(t *testing.T, name string, got *float64, want float64) {
	t.Helper()
	if got == nil {
		t.Errorf("%s is nil, want %v", name, want)
	} else if !(math.Abs(*got-want) <= 1e-9) {
		t.Errorf("%s = %v, want %v", name, *got, want)
	}
}

// widened returns the error that a rate's interval of z errors uses.
func widened(r report.Result, alpha, z float64) float64 {
	n0, n1 := float64(r.Control.Units), float64(r.Treatment.Units)
	return math.Sqrt(*r.SE**r.SE + min(z*z/4, 4)*math.Log(alpha)/math.Log(0.05)*(1/(n0*n0)+1/(n1*n1)))
}

// reach returns how many errors a rate's interval of z errors reaches each way, given the skew of an uneven split.
func reach(r report.Result, z float64) (below, above float64) {
	arm := func(a report.Arm) neyman.Sums { return converted(int64(a.Sum), a.Units) }
	scores := neyman.Scores{Totals: neyman.Arms{Control: arm(r.Control), Treatment: arm(r.Treatment)}}
	return scores.Reach(z, true)
}

func TestBuildMatchesAHandCalculation(t *testing.T) {
	r := report.Build(oneStage(with(func(s *experiment.Spec) { s.PlannedUnits = 2000 }), converted(100, 1000), converted(160, 1000)))
	m := r.Metrics[0]
	// A first stage is a plain difference in means, with two degrees of freedom given back.
	se := math.Sqrt(0.1*0.9/1000 + 0.16*0.84/1000 + 2*(90+134.4)/1998/1e6)
	near(t, "control mean", m.Control.Mean, 0.10)
	near(t, "treatment mean", m.Treatment.Mean, 0.16)
	near(t, "ate", m.ATE, 0.06)
	near(t, "se", m.SE, se)
	near(t, "lift", m.Lift, 0.6)
	near(t, "fixed interval", &m.FixedInterval[1], 0.06+1.959963984540054*widened(m.Result, 0.05, 1.959963984540054))
	near(t, "variance ratio", m.VarianceRatio, se*se/(0.1*0.9/1000+0.16*0.84/1000))
	if factor := (m.Interval[1] - 0.06) / widened(m.Result, 0.05, 3.035209); math.Abs(factor-3.035209) > 1e-6 {
		t.Errorf("the interval is %v standard errors wide each way, want 3.035209", factor)
	}
	if r.Units != (report.Units{Control: 1000, Treatment: 1000}) || m.Verdict != report.Better || *m.PValue >= 0.05 {
		t.Errorf("units %+v, verdict %s, p %v", r.Units, m.Verdict, *m.PValue)
	}
}

func TestTooLittleDataGivesNullsAndAReason(t *testing.T) {
	binary := tallytest.Conversion("f")
	count := with(func(s *experiment.Spec) { s.Metrics[0].Kind, s.Metrics[0].Max = experiment.Count, 1 })
	lopsided := oneStage(binary, converted(30, 9500), converted(0, 500))
	lopsided.Stages[0].Allocation = 0.05
	for name, c := range map[string]struct {
		tally  experiment.Tally
		hasATE bool
		reason string
	}{
		"no stage":           {tallytest.Simulate(binary, 0, 0, nil), false, "no unit has enrolled"},
		"an empty stage":     {oneStage(binary, converted(0, 0), converted(0, 0)), false, "no unit has enrolled"},
		"an empty arm":       {oneStage(binary, converted(40, 100), converted(0, 0)), false, "control has 100 and treatment 0"},
		"an arm of one":      {oneStage(binary, converted(1, 1), converted(40, 100)), false, "control has 1 and treatment 100"},
		"an arm of 49":       {oneStage(binary, converted(20, 49), converted(40, 100)), true, "each arm needs 50 units"},
		"no conversions":     {tallytest.Simulate(binary, 500, 1, tallytest.Rates(0, 0)), false, "25 units with a non-zero outcome are needed; there are 0"},
		"24 conversions":     {oneStage(binary, converted(12, 500), converted(12, 500)), true, "there are 24"},
		"everyone converts":  {tallytest.Simulate(binary, 500, 1, tallytest.Rates(1, 1)), false, "25 units without the event"},
		"everyone is capped": {tallytest.Simulate(count, 500, 1, tallytest.Rates(1, 1)), false, "the outcomes do not vary"},
		"199 counts":         {oneStage(count, converted(99, 500), converted(100, 500)), true, "200 units with a non-zero outcome"},
		"a lopsided split":   {lopsided, true, "166 units with a non-zero outcome are needed; there are 30"},
	} {
		t.Run(name, func(t *testing.T) {
			r := report.Build(c.tally)
			m := r.Metrics[0]
			if m.Verdict != report.Collecting || !strings.Contains(m.Reason, c.reason) {
				t.Errorf("verdict %s because %q, want collecting because %q", m.Verdict, m.Reason, c.reason)
			}
			if (m.ATE != nil) != c.hasATE || (m.SE != nil) != c.hasATE || c.hasATE && *m.SE <= 0 {
				t.Errorf("effect = %+v, want one: %v", m.Effect, c.hasATE)
			}
			if m.Interval != nil || m.FixedInterval != nil || m.PValue != nil || m.LiftInterval != nil || m.VarianceRatio != nil {
				t.Errorf("result claims a precision: %+v", m.Result)
			}
			for _, arm := range []report.Arm{m.Control, m.Treatment} {
				if (arm.Mean == nil) != (arm.Units == 0) {
					t.Errorf("an arm of %d units has mean %v", arm.Units, arm.Mean)
				}
			}
			for format, out := range render(t, r) {
				if !strings.Contains(out, c.reason) || strings.Contains(out, "NaN") || strings.Contains(out, "Inf") {
					t.Errorf("%s:\n%s", format, out)
				}
			}
		})
	}
}

func TestLiftNeedsAControlMeanClearOfZero(t *testing.T) {
	for _, c := range []struct {
		conversions    int64
		lift, interval bool
	}{{0, false, false}, {1, true, false}, {30, true, true}} {
		m := report.Build(oneStage(tallytest.Conversion("f"), converted(c.conversions, 1000), converted(90, 1000))).Metrics[0]
		if m.Verdict != report.Better || (m.Lift != nil) != c.lift || (m.LiftInterval != nil) != c.interval {
			t.Errorf("%+v: verdict %s, lift %v, interval %v", c, m.Verdict, m.Lift, m.LiftInterval)
		}
	}
}

func TestVerdictFollowsTheGoal(t *testing.T) {
	for _, c := range []struct {
		goal    experiment.Goal
		treated int64
		want    report.Verdict
		summary string
	}{
		{experiment.Increase, 400, report.Better, "is better: it raises"},
		{experiment.Increase, 50, report.Worse, "is worse: it lowers"},
		{experiment.Decrease, 400, report.Worse, "is worse: it raises"},
		{experiment.Decrease, 50, report.Better, "is better: it lowers"},
		{experiment.Decrease, 210, report.Inconclusive, "No clear difference"},
	} {
		spec := with(func(s *experiment.Spec) { s.Metrics[0].Goal = c.goal })
		m := report.Build(oneStage(spec, converted(200, 1000), converted(c.treated, 1000))).Metrics[0]
		if m.Verdict != c.want || m.Reason != "" || !strings.Contains(m.Summary(), c.summary) {
			t.Errorf("%+v: verdict %s, reason %q, summary %q", c, m.Verdict, m.Reason, m.Summary())
		}
	}
}

func TestTheDesignPicksTheEstimator(t *testing.T) {
	for _, design := range []neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed} {
		spec := with(func(s *experiment.Spec) { s.Design = design })
		m := report.Build(tallytest.Simulate(spec, 2000, 1, tallytest.Rates(0.4, 0.5))).Metrics[0]
		if (*m.ATE == *m.AHT.ATE) != (design == neyman.Paper) || (*m.ATE == *m.AIPW.ATE) == (design == neyman.Paper) {
			t.Errorf("%s: ate %v, aipw %v, aht %v", design, *m.ATE, *m.AIPW.ATE, *m.AHT.ATE)
		}
	}
}

func TestWindows(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Metrics[0].Window = experiment.Duration(7 * day) })
	for name, c := range map[string]struct {
		now, stopped time.Duration
		units        int64
		reason       string
	}{
		"none closed":        {now: 7*day - 1, reason: "no unit's 7d window has closed"},
		"too few closed":     {now: 7 * day, units: 20, reason: "among units whose 7d window has closed, each arm needs 50 units; control has 10 and treatment 10"},
		"some closed":        {now: 8 * day, units: 2020},
		"all closed":         {now: 9 * day, units: 4020},
		"stopped early":      {now: 90 * day, stopped: 3 * day, reason: "the run stopped before any unit's 7d window closed"},
		"stopped in between": {now: 90 * day, stopped: 8 * day, units: 2020},
	} {
		tally := tallytest.Simulate(spec, 0, 0, nil)
		for i, n := range []int64{10, 1000, 1000} {
			tally.Stages = append(tally.Stages, experiment.Stage{
				Allocation: 0.5, LastAt: tallytest.Start.Add(time.Duration(i) * day),
				Metrics: []neyman.Arms{{Control: converted(n/10, n), Treatment: converted(n/5, n)}},
			})
		}
		tally.At = tallytest.Start.Add(c.now)
		if c.stopped > 0 {
			tally.Run.State, tally.Run.ChangedAt = experiment.Stopped, tallytest.Start.Add(c.stopped)
		}
		r := report.Build(tally)
		m := r.Metrics[0]
		if m.Units != c.units || m.Reason != c.reason || m.Provisional.Units != 4020 || r.Units.Total() != 4020 {
			t.Errorf("%s: headline of %d units (%q), provisional of %d; want %d (%q), 4020", name, m.Units, m.Reason, m.Provisional.Units, c.units, c.reason)
		}
	}
}

func TestSegmentsShareAlphaAndPoolIntoTheWhole(t *testing.T) {
	r := report.Build(tallytest.Checkout(20000))
	if len(r.Segments) != 4 || r.Segments[3].Name != experiment.OtherSegment {
		t.Fatalf("segments = %+v", r.Segments)
	}
	var ate, allocation float64
	for _, s := range r.Segments {
		m, weight := s.Metrics[0], float64(s.Units.Total())/20000
		ate += weight * *m.ATE
		allocation += weight * s.Allocation
		corrected := neyman.Anytime{Alpha: 0.05 / 4, PlannedUnits: 20000 / 4}
		se := widened(m.Result, corrected.Alpha, corrected.Factor(m.Units))
		z := corrected.Factor(m.Units)
		below, above := reach(m.Result, z)
		near(t, s.Name+" lower bound", &m.Interval[0], *m.ATE-se*below)
		near(t, s.Name+" upper bound", &m.Interval[1], *m.ATE+se*above)
		if *m.ATE < 0 {
			below = above
		}
		near(t, s.Name+" p", m.PValue, min(1, 4*corrected.PValue(*m.ATE/se*z/below, m.Units)))
		if (*m.PValue < 0.05) == m.Interval.Contains(0) {
			t.Errorf("%s: p = %v disagrees with %v", s.Name, *m.PValue, *m.Interval)
		}
	}
	near(t, "overall ate", r.Metrics[0].ATE, ate)
	near(t, "overall allocation", &r.Allocation, allocation)
	if removed := r.Metrics[0].VarianceRemoved; removed == nil || *removed < 0.05 || r.Covariate != "past_spend" {
		t.Errorf("covariate %q removed %v", r.Covariate, removed)
	}
}

func TestHarmed(t *testing.T) {
	for name, c := range map[string]struct {
		guardrail bool
		window    time.Duration
		treated   int64
		want      bool
	}{
		"worse":              {true, 0, 100, true},
		"worse, window open": {true, day, 100, true},
		"no guardrail":       {false, 0, 100, false},
		"inconclusive":       {true, 0, 45, false},
		"better":             {true, day, 2, false},
	} {
		spec := with(func(s *experiment.Spec) {
			m := &s.Metrics[0]
			m.Goal, m.Guardrail, m.Window = experiment.Decrease, c.guardrail, experiment.Duration(c.window)
		})
		m, harmed := report.Build(oneStage(spec, converted(40, 1000), converted(c.treated, 1000))).Harmed()
		if harmed != c.want || harmed && (m.Name != "conversion" || m.Verdict != report.Worse || m.Interval[0] <= 0) {
			t.Errorf("%s: Harmed() = %+v, %v", name, m, harmed)
		}
	}
}

func TestJSONHasUTCTimesAndNoNullLists(t *testing.T) {
	tally := tallytest.Simulate(tallytest.Conversion("f"), 0, 0, nil)
	local := tally.At.In(time.FixedZone("", 3600))
	tally.At, tally.Run.StartedAt, tally.Audit[0].At = local, local, local
	data, err := json.Marshal(report.Build(tally))
	if err != nil || strings.Count(string(data), `"2026-03-02T09:00:00Z"`) != 3 {
		t.Errorf("%s, %v", data, err)
	}
	tally.Audit = nil
	data, err = json.Marshal(report.Build(tally))
	if err != nil || !strings.Contains(string(data), `"warnings":[]},"audit":[]`) {
		t.Errorf("%s, %v", data, err)
	}
}
