package report_test

import (
	"cmp"
	"encoding/json"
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

// severalArms returns a spec with treatments named from a on, a first metric with a window of an hour, and a guardrail.
func severalArms(treatments int) experiment.Spec {
	s := experiment.Spec{Flag: "f", Aim: experiment.Gain, Horizon: 20000, Control: experiment.Int(0), Treatments: map[string]experiment.Value{}, Metrics: []experiment.Metric{
		{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: hour},
		{Name: "crashes", Event: "crash", Kind: experiment.Binary, Window: hour, Goal: experiment.Decrease, Guardrail: true},
	}}
	for i := range treatments {
		s.Treatments[string(rune('a'+i))] = experiment.Int(int64(1 + i))
	}
	return s
}

func ratesByArm(converts, crashes [4]float64) func(tallytest.Unit) []float64 {
	return func(u tallytest.Unit) []float64 {
		return []float64{u.Chance(converts[0], converts[u.Arm]), u.Chance(crashes[0], crashes[u.Arm])}
	}
}

func actionsOf(r report.Report) string {
	var actions []string
	for _, c := range r.Comparisons {
		actions = append(actions, string(c.Decision.Action))
	}
	return strings.Join(actions, " ")
}

func TestSeveralTreatmentsLeadToOneDecision(t *testing.T) {
	rare := [4]float64{0.02, 0.02, 0.02, 0.02}
	for name, c := range map[string]struct {
		units             int
		converts, crashes [4]float64
		edit              func(*experiment.Spec)
		action            report.Action
		actions, leader   string
		next, says        string
	}{
		"a clear winner":     {9000, [4]float64{0.3, 0.4, 0.6, 0.1}, rare, nil, report.Ship, "ship ship revert", "b", "stop f --serve b", "Treatment b is also shown to beat every other on conversion."},
		"two alike":          {9000, [4]float64{0.3, 0.5, 0.1, 0.51}, rare, nil, report.Ship, "ship revert ship", "c", "stop f --serve c", "It cannot be told apart from a, which can ship too"},
		"the best does harm": {9000, [4]float64{0.3, 0.4, 0.6, 0.1}, [4]float64{0.02, 0.02, 0.2, 0.02}, nil, report.Ship, "ship revert revert", "a", "stop f --serve a", "it is beaten by b, which does harm"},
		"one has lost":       {3000, [4]float64{0.3, 0.32, 0.05, 0.34}, rare, nil, report.Wait, "wait revert wait", "c", "drop f b", "a is undecided; b does harm"},
		"none gains": {21000, [4]float64{0.3, 0.1, 0.29, 0.1}, rare, func(s *experiment.Spec) { s.Horizon = 20000 },
			report.NoGain, "revert no_gain no_gain", "b", "stop f --serve control", "a does harm; c shows no gain"},
		"all are worse": {9000, [4]float64{0.3, 0.1, 0.05, 0.05}, rare, nil, report.Revert, "revert revert revert", "a", "stop f --serve control", "Treatment a lowers conversion"},
		"lower is better": {9000, [4]float64{0.5, 0.3, 0.2, 0.7}, rare, func(s *experiment.Spec) { s.Metrics[0].Goal = experiment.Decrease },
			report.Ship, "ship ship revert", "b", "stop f --serve b", "Treatment b lowers conversion"},
		"no harm": {9000, [4]float64{0.5, 0.5, 0.2, 0.6}, rare, func(s *experiment.Spec) { s.Aim, s.Metrics[0].Margin = experiment.NoHarm, 0.1 },
			report.Ship, "ship revert ship", "c", "stop f --serve c", "so any harm is within its margin"},
	} {
		spec := severalArms(3)
		if spec.Horizon = 0; c.edit != nil {
			c.edit(&spec)
		}
		r := report.Build(tallytest.Simulate(spec, c.units, 1, ratesByArm(c.converts, c.crashes)))
		checkCoherent(t, r)
		if d := r.Decision; d.Action != c.action || actionsOf(r) != c.actions || r.Leader != c.leader || d.Next != "clipsmt "+c.next || !strings.Contains(d.Reason, c.says) {
			t.Errorf("%s: %s leads %s, and the decision is %+v", name, r.Leader, actionsOf(r), d)
		}
		var treated int64
		for _, each := range r.Comparisons {
			treated += each.Units.Treatment
		}
		if r.Units.Total() != int64(c.units) || r.Units.Treatment != treated || !r.NeedsAttention() {
			t.Errorf("%s: the report has %+v, and its treatments %d units", name, r.Units, treated)
		}
	}
}

func TestEachComparisonHasItsShareOfAlpha(t *testing.T) {
	spec := severalArms(3)
	spec.Horizon, spec.Alpha = 0, 0.06
	tally := tallytest.Simulate(spec, 6000, 1, ratesByArm([4]float64{0.3, 0.36, 0.3, 0.3}, [4]float64{}))
	got := report.Build(tally).Comparisons[0].Metrics[0]

	tally.Stages = experiment.Pairs(tally.Stages, experiment.Control, experiment.Treatment)
	tally.Run.Spec.Treatments, tally.Run.Spec.Treatment, tally.Run.Spec.Alpha = nil, experiment.Int(1), 0.02
	alone := report.Build(tally).Metrics[0]
	if math.Abs(got.Interval[0]-alone.Interval[0]) > 1e-12 || math.Abs(*got.PValue-3**alone.PValue) > 1e-12 || *got.PValue == 1 {
		t.Errorf("it has %v and p = %v, and alone at a third of alpha %v and %v", got.Interval, *got.PValue, alone.Interval, *alone.PValue)
	}
}

func TestADroppedTreatmentKeepsItsEvidenceAndTakesNoPartInTheDecision(t *testing.T) {
	spec := severalArms(3)
	spec.Auto = []experiment.AutoAction{experiment.AutoNoGain}
	spec.Metrics = append(spec.Metrics, experiment.Metric{Name: "clicks", Event: "click", Kind: experiment.Binary})
	rates := ratesByArm([4]float64{0.3, 0.33, 0.9, 0.05}, [4]float64{0.02, 0.02, 0.3, 0.02})
	run := tallytest.NewRun(spec, 1, nil, func(u tallytest.Unit) []float64 { return append(rates(u), u.Chance(0.5, 0.5)) })
	run.Enrol(2000)
	due := report.Build(run.Tally()).Due()
	// c has reached revert, which auto does not have.
	if len(due) != 1 || due[0].Treatment != "b" || due[0].Harm.Variant != "b" {
		t.Fatalf("the drops that are due are %+v", due)
	}
	run.Drop(due[0])
	before := report.Build(run.Tally()).Comparisons[1]
	run.Enrol(1000)
	r := report.Build(run.Tally())
	checkCoherent(t, r)
	b := r.Comparisons[1]
	if b.State != report.Dropped || b.Units != before.Units || *b.Metrics[0].Interval != *before.Metrics[0].Interval || b.Decision.Action != report.Revert || b.Decision.Next != "" ||
		!strings.Contains(b.Decision.Reason, "The guardrail crashes is worse") || !strings.Contains(fmt.Sprint(b.Decision.Notes), "a metric with no window") {
		t.Errorf("b is %+v, and was %+v", b, before)
	}
	if r.Leader != "a" || r.Harm != nil || r.Due() != nil || r.Decision.First != nil || r.Allocation > 0.62 {
		t.Errorf("%s leads at an allocation of %v, with %+v and %+v", r.Leader, r.Allocation, r.Harm, r.Decision)
	}
}

func TestTheFirstDecisionOfSeveralTreatmentsIsAnsweredTo(t *testing.T) {
	tally := tallytest.Simulate(severalArms(3), 9000, 1, ratesByArm([4]float64{0.3, 0.4, 0.6, 0.1}, [4]float64{0.02, 0.02, 0.02, 0.02}))
	first := *report.Build(tally).Decision.First
	for name, c := range map[string]struct {
		action, treatment string
		serve             experiment.Serve
		want              report.Action
		leader, says      string
	}{
		"the same":               {"ship", "b", "", report.Ship, "b", "shown to beat"},
		"a better one since":     {"ship", "a", "", report.Ship, "b", "The first decision was to ship a"},
		"one that is served":     {"ship", "a", "a", report.Ship, "a", "Change the flag to give everyone 1."},
		"one that now loses":     {"ship", "c", "c", report.Review, "c", "The run still serves treatment c."},
		"a loser served by hand": {"ship", "b", "c", report.NoGain, "c", "The first decision was to ship b"},
		"one that was no use":    {"no_gain", "c", "", report.Review, "b", "The first decision was no gain"},
	} {
		first.Action, first.Treatment, tally.FirstDecision = c.action, c.treatment, &first
		if tally.Run.State, tally.Run.Serve = experiment.Running, c.serve; c.serve != "" {
			tally.Run.State, tally.Run.ChangedAt = experiment.Stopped, tally.At
		}
		r := report.Build(tally)
		if d := r.Decision; d.Action != c.want || r.Leader != c.leader || *d.First != first || !strings.Contains(fmt.Sprint(d.Reason, d.Notes), c.says) {
			t.Errorf("%s: %s leads, with %+v", name, r.Leader, d)
		}
	}
}

func TestAFaultInOneTreatmentSpoilsAndHoldsOnlyWhileItIsLive(t *testing.T) {
	spec := severalArms(3)
	spec.Ramp = &experiment.Ramp{Shares: []float64{0.1, 1}, Every: hour}
	// The code of c does not track purchases.
	run := tallytest.NewRun(spec, 1, nil, ratesByArm([4]float64{0.3, 0.32, 0.32, 0}, [4]float64{0.02, 0.02, 0.02, 0.02}))
	run.Enrol(2000)
	r := report.Build(run.Tally())
	if w := r.Health.Warnings; len(w) != 1 || w[0].Code != "one_arm" || w[0].Treatment != "c" || len(r.Comparisons[2].Warnings) != 1 || r.Decision.Action != report.Wait {
		t.Errorf("the warnings are %+v, and the decision %+v", w, r.Decision)
	}
	if r.Ramp.WaitingFor != report.ForWarning || !strings.HasSuffix(r.Ramp.Reason, "To go on without it, run clipsmt drop f c.") {
		t.Errorf("the ramp is %+v", r.Ramp)
	}
	run.Drop(experiment.Drop{Treatment: "c"})
	tally := run.Tally()
	if r = report.Build(tally); len(r.Health.Warnings) != 0 || r.Ramp.WaitingFor != report.ForTime {
		t.Errorf("after the drop there are %+v and %+v", r.Health.Warnings, r.Ramp)
	}
	tally.Counters.Dropped = 500
	if w := report.Build(tally).Health.Warnings; len(w) != 1 || w[0].Treatment != "" || !strings.HasPrefix(w[0].Message, "Enrolments and events lost") {
		t.Errorf("a fault of the whole run gives %+v", w)
	}
}

func TestADearTreatmentGetsFewerUnitsAndTheReportGivesTheSpend(t *testing.T) {
	// At equal spreads the spend is (1 + √(k·cost))² over (1 + k·cost) × 2, where an even split has the same precision.
	for treatments, want := range map[int][2]float64{1: {0.240, 0.787}, 3: {0.354, 0.677}} {
		spec := severalArms(treatments)
		if spec.TreatmentCost = 10; treatments == 1 {
			spec.Treatments, spec.Treatment = nil, experiment.Int(1)
		}
		r := report.Build(tallytest.Simulate(spec, 10000, 1, ratesByArm([4]float64{0.5, 0.5, 0.5, 0.5}, [4]float64{})))
		s := r.Spend
		if s.Total != float64(r.Units.Control+10*r.Units.Treatment) || math.Abs(r.Allocation-want[0]) > 0.005 || math.Abs(s.Total / *s.EvenSplit - want[1]) > 0.03 || r.Notes() != nil {
			t.Errorf("%d treatments have the allocation %v, and spend %v of %v", treatments, r.Allocation, s.Total, *s.EvenSplit)
		}
	}
}

func TestNoReportOfSeveralTreatmentsContradictsItself(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(testenv.Runs(40, 2000)) {
		rng := rand.New(rand.NewPCG(seed, 3))
		pick := func(values ...float64) float64 { return values[rng.IntN(len(values))] }
		spec, converts, crashes := severalArms(3), [4]float64{0.4}, [4]float64{0.2}
		spec.Horizon, spec.Metrics[1].Guardrail = int64(pick(0, 1500, 1500)), rng.IntN(2) == 0
		if rng.IntN(2) == 0 {
			spec.Aim, spec.Metrics[0].Margin = experiment.NoHarm, 0.15
		}
		if rng.IntN(2) == 0 {
			spec.Auto = []experiment.AutoAction{experiment.AutoRevert, experiment.AutoNoGain}
		}
		run := tallytest.NewRun(spec, seed, nil, func(u tallytest.Unit) []float64 { return ratesByArm(converts, crashes)(u) })
		best := pick(0.1, 0.35, 0.7, 0.7)
		var first *experiment.FirstDecision
		for look := range 8 {
			for arm := 1; arm < 4 && look%4 == 0; arm++ {
				converts[arm], crashes[arm] = min(pick(0.1, 0.35, 0.4, 0.7), best), pick(0.2, 0.2, 0.2, 0.5)
			}
			run.Enrol(300)
			tally := run.Tally()
			tally.FirstDecision = first
			r := report.Build(tally)
			checkCoherent(t, r)
			checkComparisons(t, r)
			if t.Failed() {
				t.Fatalf("that was seed %d, at look %d", seed, look)
			}
			if r.Harm != nil {
				break
			}
			for _, d := range r.Due() {
				run.Drop(d)
				seen["a drop for "+d.Action] = true
			}
			first, seen[string(r.Decision.Action)] = r.Decision.First, true
		}
	}
	if len(seen) != 7 {
		t.Errorf("the reports had only %v", seen)
	}
}

// checkComparisons checks that a report's decision agrees with those of its treatments.
func checkComparisons(t *testing.T, r report.Report) {
	t.Helper()
	d, ships := r.Decision, r.Decision.Action == report.Ship
	for _, c := range r.Comparisons {
		live, leads, action := c.State == report.Live, c.Treatment == r.Leader, c.Decision.Action
		for fault, has := range map[string]bool{
			"follows a dropped treatment":     leads && !live,
			"differs from its leader":         leads && (action != d.Action || c.Metrics[0].Result != r.Metrics[0].Result) || leads != (c.VersusLeader == nil),
			"ships another than its leader":   ships != (d.Treatment == r.Leader) || ships != (d.BeatsOthers != nil),
			"passes over one that can ship":   live && action == report.Ship && !ships && d.Action != report.Review,
			"gives up on one that may win":    live && action == report.Wait && d.Action != report.Wait && !ships && d.First == nil,
			"stops for the harm of only some": live && r.Harm != nil && c.Harm == nil,
			"claims to beat an equal":         ships && *d.BeatsOthers && !leads && c.VersusLeader.Interval.Contains(0),
			"keeps a harmful treatment":       live && !leads && c.Harm != nil && !slices.ContainsFunc(r.Due(), func(d experiment.Drop) bool { return d.Treatment == c.Treatment }),
		} {
			if has {
				data, _ := json.Marshal(r)
				t.Errorf("as to %s, the report %s: %s", c.Treatment, fault, data)
			}
		}
	}
}

// The segments' effects have opposite signs, and their spreads pull their allocations apart. The baseline drifts, and the
// spreads swap midway. Twice, the treatment that looks worst is dropped. Every other run has a horizon.
func TestEveryComparisonHoldsThroughDriftDropsAndMovingAllocations(t *testing.T) {
	runs, looks, unitsALook := testenv.Runs(10, 2000), 12, 500
	effects := [2][5]float64{{0, 1, 2, 0, -1}, {0, -1, -1, 0.5, 1}}
	truth := func(arm int) float64 { return (effects[0][arm] + effects[1][arm]) / 2 }
	spec := severalArms(4)
	spec.PlannedUnits = 3000
	spec.Segments, spec.Covariate = &experiment.Segments{Attribute: "os", Values: []string{"ios"}}, &experiment.Covariate{Attribute: "x", Max: 1}
	spec.Metrics = []experiment.Metric{
		{Name: "amount", Event: "amount", Kind: experiment.Sum, Min: -1000, Max: 1000, Window: experiment.Duration(time.Second)},
		{Name: "visits", Event: "visit", Kind: experiment.Count, Max: 2, Window: experiment.Duration(time.Second)},
		{Name: "per visit", Kind: experiment.Ratio, Numerator: "amount", Denominator: "visits"},
	}
	outcomes := func(u tallytest.Unit) []float64 {
		spread := 2.0
		if u.Treated == (u.Segment == u.Index/4000) {
			spread = 8
		}
		return []float64{20 + float64(u.Index)/500 + 6*u.X + effects[u.Segment][u.Arm] + spread*u.Rand.NormFloat64(), float64(1 + u.Rand.IntN(2)), 0}
	}
	missed, errors := map[string]int{}, map[string][]float64{}
	for seed := range runs {
		spec.Horizon = int64(seed % 2 * looks * unitsALook)
		run := tallytest.NewRun(spec, uint64(seed), func(u tallytest.Unit) []float64 { return []float64{u.Rand.Float64()} }, outcomes)
		ever := map[string]int{}
		check := func(what string, interval *neyman.Interval, want float64) {
			if interval != nil && !interval.Contains(want) {
				ever[what] = 1
			}
		}
		var r report.Report
		for look := range looks {
			run.Enrol(unitsALook)
			r = report.Build(run.Tally())
			leader, _ := spec.ArmNamed(r.Leader)
			for i, c := range r.Comparisons {
				check("the sum", c.Metrics[0].Interval, truth(i+1))
				check("the ratio", c.Metrics[2].Interval, truth(i+1)/1.5)
				if c.VersusLeader != nil {
					check("a gap", c.VersusLeader.Interval, truth(i+1)-truth(int(leader)))
				}
			}
			// b stays, so that its last estimate is not one that was chosen for being high or low.
			if look == 3 || look == 6 {
				live := slices.DeleteFunc(slices.Clone(r.Comparisons), func(c report.Comparison) bool { return c.State != report.Live || c.Treatment == "b" })
				worst := slices.MinFunc(live, func(a, b report.Comparison) int {
					return cmp.Compare(*a.Metrics[0].Provisional.ATE, *b.Metrics[0].Provisional.ATE)
				})
				run.Drop(experiment.Drop{Treatment: worst.Treatment})
			}
		}
		for what, n := range ever {
			missed[what] += n
		}
		b := r.Comparisons[1].Metrics
		errors["the sum"] = append(errors["the sum"], *b[0].Provisional.ATE-truth(2))
		errors["the ratio"] = append(errors["the ratio"], *b[2].Provisional.ATE-truth(2)/1.5)
	}
	t.Logf("of %d runs, some interval ever missed in %v", runs, missed)
	for what, n := range missed {
		if n > max(1, runs/20) {
			t.Errorf("intervals of %s missed in %d of %d runs", what, n, runs)
		}
	}
	for what, all := range errors {
		var mean, squares float64
		for _, e := range all {
			mean, squares = mean+e/float64(runs), squares+e*e/float64(runs)
		}
		se := math.Sqrt((squares - mean*mean) / float64(runs-1))
		if t.Logf("the bias of %s is %.4f ± %.4f", what, mean, se); math.Abs(mean) > 3*se {
			t.Errorf("the bias of %s is beyond chance", what)
		}
	}
}
