package report_test

import (
	"fmt"
	"math"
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

func crashes(kind experiment.Kind) experiment.Metric {
	m := experiment.Metric{Name: "crashes", Event: "crash", Kind: kind, Goal: experiment.Decrease, Guardrail: true}
	if kind != experiment.Binary {
		m.Max = 20
	}
	return m
}

// firstHarm looks after each stage in which the last metric had an informative outcome.
func firstHarm(t experiment.Tally) *report.Harm {
	all := t.Stages
	for i, stage := range all {
		if last := stage.Metrics[len(stage.Metrics)-1]; last.Informative(true) > 0 {
			t.Stages = all[:i+1]
			if harm := report.Build(t).Harm; harm != nil {
				return harm
			}
		}
	}
	return nil
}

func TestAGuardrailIsQuickOnRareHarm(t *testing.T) {
	for name, edit := range map[string]func(*experiment.Spec){
		"fixed at 0.05":       func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.05 },
		"fixed at 0.2":        func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.2 },
		"fixed at 0.5":        func(s *experiment.Spec) { s.Design = neyman.Fixed },
		"millions planned":    func(s *experiment.Spec) { s.PlannedUnits = 5_000_000 },
		"a window":            func(s *experiment.Spec) { s.Metrics[1].Window = experiment.Duration(30 * day) },
		"driving":             func(s *experiment.Spec) { s.Metrics = s.Metrics[1:] },
		"a success rate":      func(s *experiment.Spec) { s.Metrics[1].Goal = experiment.Increase },
		"another's, by paper": func(s *experiment.Spec) { s.Design = neyman.Paper },
	} {
		for _, kind := range []experiment.Kind{experiment.Binary, experiment.Count, experiment.Sum} {
			spec := with(func(s *experiment.Spec) { s.Metrics = append(s.Metrics, crashes(kind)); edit(s) })
			succeeds := spec.Metrics[len(spec.Metrics)-1].Goal == experiment.Increase
			if succeeds && kind != experiment.Binary {
				continue // fewer units with an amount need not be less of it
			}
			var harmed float64
			runs := testenv.Runs(4, 500)
			for seed := range uint64(runs) {
				harm := firstHarm(tallytest.Simulate(spec, 8000, seed, func(u tallytest.Unit) []float64 {
					crashed := u.Chance(0.001, 0.05)
					if succeeds {
						crashed = 1 - crashed
					}
					return []float64{u.Chance(0.1, 0.1), crashed * float64(1+u.Rand.IntN(3))}[2-len(spec.Metrics):]
				}))
				if harm == nil {
					t.Fatalf("%s, %s: run %d was not stopped", name, kind, seed)
				}
				harmed += float64(min(harm.Treatment.NonZero, harm.Treatment.N-harm.Treatment.NonZero)) / float64(runs)
			}
			t.Logf("%s, %s: %.1f treated units were harmed on average", name, kind, harmed)
			if harmed >= 20 {
				t.Errorf("%s, %s: that is too many", name, kind)
			}
		}
	}
}

func TestManyGuardrailsAndSegmentsShareOneAlpha(t *testing.T) {
	spec := with(func(s *experiment.Spec) {
		segmented(s, 8)
		s.Metrics = nil
		for i, kind := range []experiment.Kind{experiment.Binary, experiment.Binary, experiment.Binary, experiment.Count, experiment.Sum, experiment.Sum} {
			m := crashes(kind)
			if m.Name = fmt.Sprint("m", i); i%2 == 0 {
				m.Goal = experiment.Increase
			}
			s.Metrics = append(s.Metrics, m)
		}
	})
	runs, stopped := testenv.Runs(3, 1000), 0
	for seed := range uint64(runs) {
		tally := tallytest.Simulate(spec, 20000, seed, func(u tallytest.Unit) []float64 {
			amount := math.Exp(u.Rand.NormFloat64())
			return []float64{u.Chance(0.3, 0.3), u.Chance(0.002, 0.002), u.Chance(0.99, 0.99), u.Chance(0.05, 0.05) * math.Ceil(amount), u.Chance(0.1, 0.1) * amount, amount}
		})
		for r := range prefixes(tally, testenv.Runs(5, 60)) {
			if r.Harm != nil {
				stopped++
				break
			}
		}
	}
	t.Logf("%d of %d runs were stopped", stopped, runs)
	if stopped > runs/20 {
		t.Error("that is more than alpha")
	}
	// This evidence is enough for one guardrail, and not for one of six.
	for guardrails, want := range map[int]bool{1: true, 6: false} {
		tally := oneStage(with(func(s *experiment.Spec) {
			s.Metrics = slices.Repeat([]experiment.Metric{crashes(experiment.Binary)}, guardrails)
		}), converted(0, 500), converted(10, 500))
		tally.Stages[0].Metrics = slices.Repeat(tally.Stages[0].Metrics, guardrails)
		if got := report.Build(tally).Harm != nil; got != want {
			t.Errorf("with %d guardrails, stopped = %v", guardrails, got)
		}
	}
}

func TestAGuardrailWatchesEachSegment(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Metrics[0] = crashes(experiment.Binary); segmented(s, 8) })
	// The other segments gain a little, so the whole shows no harm.
	r := report.Build(tallytest.Simulate(spec, 4000, 1, func(u tallytest.Unit) []float64 {
		if u.Segment == 2 {
			return []float64{u.Chance(0.1, 0.38)}
		}
		return []float64{u.Chance(0.1, 0.06)}
	}))
	m, harmed := r.Harmed()
	if !harmed || r.Harm.Segment != "c" || r.Metrics[0].Verdict != report.Inconclusive || m.Units != r.Segments[2].Units.Total() || !strings.Contains(r.Harm.Reason, "in segment c") {
		t.Errorf("harm %+v, overall %s", r.Harm, r.Metrics[0].Verdict)
	}
}

func TestMoreUnitsWithLessOfAHarmIsNoHarm(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Metrics[0] = crashes(experiment.Count) })
	tally := oneStage(spec, neyman.Sums{N: 1000, Sum: 200, SumSquares: 4000, NonZero: 10}, converted(60, 1000))
	if harm := report.Build(tally).Harm; harm != nil {
		t.Errorf("%+v", harm)
	}
}

func TestFewerBuyersWhoPayMoreAreNoHarm(t *testing.T) {
	spec := with(func(s *experiment.Spec) { amounts(s); s.Metrics[0].Guardrail = true })
	sales := func(seed uint64, control, treatment [2]float64) *report.Harm {
		return firstHarm(tallytest.Simulate(spec, 4000, seed, func(u tallytest.Unit) []float64 {
			return []float64{u.Chance(control[0], 0)*control[1] + u.Chance(0, treatment[0])*treatment[1]}
		}))
	}
	for _, c := range [][2][2]float64{{{0.1, 30}, {0.05, 60}}, {{0.1, 30}, {0.07, 45}}, {{0.1, 30}, {0.02, 180}}, {{0.2, 300}, {0.1, 900}}} {
		runs, stopped := testenv.Runs(2, 200), 0
		for seed := range uint64(runs) {
			stopped += count(sales(seed, c[0], c[1]) != nil)
		}
		if t.Logf("%v: %d of %d runs stopped", c, stopped, runs); stopped > runs/20 {
			t.Errorf("%v: that is more than alpha", c)
		}
	}
	if harm := sales(1, [2]float64{0.1, 30}, [2]float64{}); harm == nil || harm.Treatment.N > 400 {
		t.Errorf("with no buyer at all, the harm is %+v", harm)
	}
}

func TestRareLossesAreHarmThatHasHappened(t *testing.T) {
	spec := with(func(s *experiment.Spec) {
		amounts(s)
		s.Design, s.Metrics[0].Min, s.Metrics[0].Guardrail, s.Metrics[0].Window = neyman.Fixed, -100, true, experiment.Duration(30*day)
	})
	harm := firstHarm(tallytest.Simulate(spec, 4000, 1, func(u tallytest.Unit) []float64 { return []float64{-50 * u.Chance(0.001, 0.05)} }))
	if harm == nil || harm.Treatment.NonZero >= 20 || harm.Treatment.Sum != -50*float64(harm.Treatment.NonZero) || !strings.Contains(harm.Reason, "the mean is -") {
		t.Errorf("%+v", harm)
	}
}

// lateRun enrols 100 units an hour for two weeks. 10% of control converts, and
// lift more of the treatment, each after a wait. It returns when a guardrail with
// a window of 7 days first stops the run, or 0.
func lateRun(seed uint64, lift float64, wait func(rng *rand.Rand, arm int) time.Duration) time.Duration {
	tally := tallytest.Simulate(with(func(s *experiment.Spec) {
		s.Metrics[0].Window, s.Metrics[0].Guardrail = experiment.Duration(7*day), true
	}), 0, 0, nil)
	rng, due := rand.New(rand.NewPCG(seed, 0)), map[int][]*neyman.Sums{}
	for hour := range 14 * 24 {
		tally.At = tallytest.Start.Add(time.Duration(hour) * time.Hour)
		arms := make([]neyman.Arms, 1)
		for range 100 {
			arm := rng.IntN(2)
			sums := [2]*neyman.Sums{&arms[0].Control, &arms[0].Treatment}[arm]
			if sums.N++; rng.Float64() < 0.1*(1+lift*float64(arm)) {
				if after := wait(rng, arm); after <= 7*day {
					at := hour + int(math.Ceil(after.Hours()))
					due[at] = append(due[at], sums)
				}
			}
		}
		tally.Stages = append(tally.Stages, experiment.Stage{Allocation: 0.5, LastAt: tally.At, Metrics: arms})
		for _, sums := range due[hour] {
			sums.Add(neyman.Sums{Sum: 1, SumSquares: 1, NonZero: 1})
		}
		if report.Build(tally).Harm != nil {
			return tally.At.Sub(tallytest.Start)
		}
	}
	return 0
}

func TestAGuardrailTellsLateFromLost(t *testing.T) {
	exact := func(_ *rand.Rand, arm int) time.Duration { return time.Duration(1+arm) * day }
	random := func(rng *rand.Rand, arm int) time.Duration {
		return time.Duration(rng.ExpFloat64() * float64(exact(rng, arm)))
	}
	spread := func(rng *rand.Rand, arm int) time.Duration {
		return time.Duration(math.Exp(rng.NormFloat64()/4) * float64(exact(rng, arm)))
	}
	someAtOnce := func(rng *rand.Rand, arm int) time.Duration {
		return time.Duration(min(rng.IntN(20), 1)) * exact(rng, arm)
	}
	for name, c := range map[string]struct {
		lift float64
		wait func(*rand.Rand, int) time.Duration
		// by is when every run must have stopped, or 0 if hardly any may.
		by time.Duration
	}{
		"better, but twice as slow on average": {0.1, random, 0},
		"better, but exactly twice as slow":    {0.1, exact, 0},
		"better, but about twice as slow":      {0.1, spread, 0},
		"the same, and a few convert at once":  {0.1, someAtOnce, 0},
		"nobody converts":                      {-1, random, 3 * day},
		"nobody converts, and control waits":   {-1, exact, 4 * day},
		"a third is lost":                      {-0.33, random, 11 * day},
	} {
		runs, stopped := testenv.Runs(1, 200), 0
		var latest, total time.Duration
		for seed := range uint64(runs) {
			at := lateRun(seed, c.lift, c.wait)
			stopped, latest, total = stopped+count(at > 0), max(latest, at), total+at
		}
		t.Logf("%s: %d of %d runs stopped, after %v on average and %v at most", name, stopped, runs, total/time.Duration(max(stopped, 1)), latest)
		if c.by == 0 && stopped > runs/20 || c.by > 0 && (stopped < runs || latest > c.by) {
			t.Errorf("%s: want by %v", name, c.by)
		}
	}
}

func TestAStopStaysTheHeadline(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Metrics = append(s.Metrics, crashes(experiment.Binary)) })
	tally := oneStage(spec, converted(100, 1000), converted(200, 1000))
	tally.Stages[0].Metrics = append(tally.Stages[0].Metrics, neyman.Arms{Control: converted(0, 1000), Treatment: converted(12, 1000)})
	found := report.Build(tally)
	if m, harmed := found.Harmed(); !harmed || found.Harm.Stopped || m.Name != "crashes" || m.Verdict != report.Worse || *m.ATE <= 0 || m.Interval[0] != 0 {
		t.Fatalf("harm %+v, as the metric %+v", found.Harm, m)
	}

	// More units arrive, and the evidence fades.
	tally.Stages[0].Metrics[1].Control = converted(9, 1000)
	tally.Run.State, tally.Run.Serve = experiment.Stopped, experiment.ServeControl
	recorded, audited := tally, tally
	recorded.Run.StoppedBy = &found.Harm.Harm
	audited.Audit = []experiment.Change{{At: tally.At, Action: "stop", Detail: "serving control: " + found.Harm.Reason}}
	for _, tally := range []experiment.Tally{recorded, audited} {
		r := report.Build(tally)
		if r.Harm == nil || !r.Harm.Stopped || r.Harm.Metric != "crashes" {
			t.Fatalf("harm %+v", r.Harm)
		}
		for format, out := range render(t, r) {
			reason := strings.Index(out, "guardrail crashes is worse: 12 of 1,000 treated units")
			if reason < 0 || format != "csv" && reason > strings.Index(out, "better") {
				t.Errorf("%s:\n%s", format, out)
			}
		}
	}
}
