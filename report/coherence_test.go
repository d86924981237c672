package report_test

import (
	"cmp"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// results returns a metric's headline, and its provisional result if it has one.
func results(m report.Metric) []report.Result {
	if m.Provisional == nil {
		return []report.Result{m.Result}
	}
	return []report.Result{m.Result, *m.Provisional}
}

func unacceptable(r report.Result) bool {
	return r.MarginVerdict == report.Exceeded || r.MarginVerdict == "" && r.Verdict == report.Worse
}

// checkCoherent checks that the action, the next command, the reason and the verdicts all agree.
func checkCoherent(t *testing.T, r report.Report) {
	t.Helper()
	d, first, noHarm := r.Decision, r.Metrics[0], r.Aim == experiment.NoHarm
	says := func(phrases ...string) bool {
		return slices.ContainsFunc(phrases, func(p string) bool { return strings.Contains(d.Reason, p) })
	}
	firstIs := func(v report.Verdict) bool {
		return slices.ContainsFunc(results(first), func(r report.Result) bool { return r.Verdict == v })
	}
	anyHeadline := func(verdicts ...report.MarginVerdict) bool {
		return slices.ContainsFunc(r.Metrics, func(m report.Metric) bool { return slices.Contains(verdicts, m.MarginVerdict) })
	}
	harm := slices.ContainsFunc(r.Metrics, func(m report.Metric) bool { return slices.ContainsFunc(results(m), unacceptable) })
	spoiled := slices.ContainsFunc(r.Health.Warnings, func(w report.Warning) bool { return w.Spoils })
	// A stored decision may stand on evidence that has since weakened, if the reason says so.
	weakened := says("would not be enough for a decision now")
	ship, served := d.Action == report.Ship, map[report.Action]string{report.Ship: "--serve " + cmp.Or(r.Leader, "treatment"), report.NoGain: "--serve control", report.Revert: "--serve control"}[d.Action]
	faults := map[string]bool{
		"ships despite harm":          ship && (harm || r.Harm != nil || !noHarm && firstIs(report.Worse)),
		"ships without proof":         ship && !weakened && (anyHeadline(report.Unmet) && r.Horizon > 0 && noHarm && allEnd(r) || !noHarm && first.Verdict != report.Better),
		"ships, and says to wait":     ship && !weakened && says("not yet", "next to no chance", "must last until", "But it ", "But over ", "more units are needed", "stopped before"),
		"acts on a spoiled result":    spoiled && (ship || d.Action == report.NoGain),
		"no gain, though better":      d.Action == report.NoGain && (noHarm || firstIs(report.Better)),
		"reverts a gain":              d.Action == report.Revert && r.Harm == nil && !noHarm && (firstIs(report.Better) || first.Verdict != report.Worse && !weakened),
		"reverts within every margin": d.Action == report.Revert && r.Harm == nil && noHarm && !weakened && !says("beyond its margin"),
		"waits despite harm":          d.Action == report.Wait && (r.Harm != nil || noHarm && anyHeadline(report.Exceeded) || !noHarm && first.Verdict == report.Worse),
		"waits after a decision":      d.Action == report.Wait && d.First != nil && (d.First.Treatment == r.Leader || d.First.Action != string(report.Ship)),
		"hides a change of mind":      d.First != nil && d.First.Action != string(d.Action) && r.Harm == nil && !spoiled && !says("first decision was", "That made the decision"),
		"says margins are met":        says("every margin is met", "Every margin is met") && anyHeadline(report.Exceeded) && !says("But over "),
		"says no metric is worse":     says("No other metric is shown to be worse") && !says("But over ") && slices.ContainsFunc(r.Metrics[1:], func(m report.Metric) bool { return m.Verdict == report.Worse }),
		"the wrong stop":              strings.Contains(d.Next, " stop ") && (served == "" || !strings.HasSuffix(d.Next, served)),
		"no stop":                     served != "" && r.State != experiment.Stopped && !strings.Contains(d.Next, " stop "),
		"the wrong pause":             strings.Contains(d.Next, " pause ") != (d.Action == report.Review && r.State == experiment.Running),
		"the wrong resume":            strings.Contains(d.Next, " resume ") && (d.Action != report.Wait || r.State != experiment.Paused),
		"a stray estimate":            (d.Estimate == nil) != (d.Interval == nil) || d.Estimate != nil && !d.Interval.Contains(*d.Estimate),
		"quotes harm, and ships":      ship && !noHarm && d.Interval != nil && !d.Interval.Contains(0) && (d.Interval[0] > 0) != (first.Goal == experiment.Increase),
		"quotes a gain, and gives up": !noHarm && r.Harm == nil && (d.Action == report.NoGain || d.Action == report.Revert) && d.Interval != nil && !d.Interval.Contains(0) && (d.Interval[0] > 0) == (first.Goal == experiment.Increase),
		"forgets a revert":            d.First != nil && d.First.Action == string(report.Revert) && d.Action == report.Review && anyHeadline(report.Exceeded) && noHarm && !says("But over "),
		"broken words":                d.Reason == "" || says("%!", "  ", "n/a"),
	}
	for _, s := range r.Segments {
		for _, m := range s.Metrics {
			faults["hides segment "+s.Name+" "+m.Name] = ship && slices.ContainsFunc(results(m), func(r report.Result) bool {
				return unacceptable(r) || r.Verdict == report.Worse && r.MarginVerdict != report.Met
			}) && !says("in segment "+s.Name)
		}
	}
	for _, c := range d.Checks {
		faults["hides that it has not judged "+c.Metric] = ship && c.Status == report.Unjudged && !says(c.Metric+" is not judged")
	}
	data, err := json.Marshal(r)
	testenv.OK(t, err)
	for fault, has := range faults {
		if has {
			t.Errorf("the report %s: %s", fault, data)
		}
	}
}

// allEnd reports whether every headline has the decision's own units.
func allEnd(r report.Report) bool {
	return !slices.ContainsFunc(r.Metrics, func(m report.Metric) bool { return !m.ToHorizon })
}

// wildRun has any aim and any rules, and effects that change midway.
func wildRun(rng *rand.Rand) experiment.Tally {
	pick := func(values ...float64) float64 { return values[rng.IntN(len(values))] }
	spec := with(func(s *experiment.Spec) {
		s.Aim = []experiment.Aim{"", experiment.Gain, experiment.NoHarm, experiment.NoHarm}[rng.IntN(4)]
		s.Design = []neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed}[rng.IntN(3)]
		s.Horizon, s.MinDuration, s.Metrics = int64(pick(0, 600, 1000)), experiment.Duration(pick(0, 0, 8, 20))*hour, nil
		if rng.IntN(3) == 0 {
			s.Segments = &experiment.Segments{Values: []string{"x"}}
		}
	})
	// Each metric has a base rate, and an effect for each half of the run in each segment.
	var rates []float64
	var effects [][4]float64
	for i := range 1 + rng.IntN(3) {
		m := experiment.Metric{Name: string(rune('a' + i)), Kind: experiment.Binary, Guardrail: rng.IntN(6) == 0}
		m.Event, m.Goal = m.Name, []experiment.Goal{experiment.Increase, experiment.Decrease}[rng.IntN(2)]
		if m.Window = experiment.Duration(pick(0, 0.1, 1, 5) * float64(hour)); i == 0 && spec.Horizon > 0 {
			m.Window = max(m.Window, hour)
		}
		if m.Margin = pick(0, 0.05, 0.2); i == 0 && spec.Aim == experiment.NoHarm {
			m.Margin = max(m.Margin, 0.1)
		}
		if spec.Aim != "" && rng.IntN(2) == 0 {
			m.Margin, m.RelativeMargin = 0, 2*m.Margin
		}
		effect := slices.Repeat([]float64{pick(-0.6, -0.2, 0, 0, 0.3, 0.6)}, 4)
		for range rng.IntN(3) {
			effect[rng.IntN(4)] = pick(-0.8, 0, 0.8)
		}
		spec.Metrics, rates, effects = append(spec.Metrics, m), append(rates, pick(0, 0.4, 0.4, 0.4, 0.4, 0.4)), append(effects, [4]float64(effect))
	}
	return tallytest.Simulate(spec, 2400, rng.Uint64(), func(u tallytest.Unit) (y []float64) {
		for i, rate := range rates {
			y = append(y, u.Chance(rate, rate*(1+effects[i][2*u.Segment+min(u.Index/800, 1)])))
		}
		return y
	})
}

func TestNoReportContradictsItself(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(testenv.Runs(120, 5000)) {
		rng := rand.New(rand.NewPCG(seed, 2))
		whole := wildRun(rng)
		for minutes := 150; minutes < 3000 && !t.Failed(); minutes += 100 + rng.IntN(600) {
			if m := &whole.Run.Spec.Metrics[0]; rng.IntN(12) == 0 {
				m.Margin, m.RelativeMargin = m.Margin/4, m.RelativeMargin/4
			}
			tally := whole
			tally.At = tallytest.Start.Add(time.Duration(minutes) * time.Minute)
			tally.Stages = slices.DeleteFunc(slices.Clone(whole.Stages), func(s experiment.Stage) bool { return s.LastAt.After(tally.At) })
			switch rng.IntN(8) {
			case 0:
				tally.Run.State = experiment.Paused
			case 1:
				tally.Run.State, tally.Run.ChangedAt = experiment.Stopped, tally.At
				tally.Run.Serve = []experiment.Serve{experiment.ServeControl, experiment.ServeTreatment}[rng.IntN(2)]
			case 2:
				tally.Counters.Dropped = 500
			}
			r := report.Build(tally)
			if checkCoherent(t, r); t.Failed() {
				t.Fatalf("that was seed %d, after %d minutes", seed, minutes)
			}
			seen[string(r.Aim)+" "+string(r.Decision.Action)]++
			whole.FirstDecision = r.Decision.First
		}
	}
	// Each aim has five actions, except that no_harm has no no_gain.
	if len(seen) != 14 {
		t.Errorf("the reports had only %v", seen)
	}
}
