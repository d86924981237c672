package report_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

func amounts(s *experiment.Spec) { s.Metrics[0].Kind, s.Metrics[0].Max = experiment.Sum, 5000 }

func segmented(s *experiment.Spec, segments int) {
	s.Segments = &experiment.Segments{Attribute: "group", Values: strings.Split("abcdefghijklmnop"[:segments-1], "")}
}

// prefixes yields the reports of a tally as it grew, by steps of a share of its stages.
func prefixes(t experiment.Tally, steps int) func(func(report.Report) bool) {
	return func(yield func(report.Report) bool) {
		all := t.Stages
		for step := 1; step <= steps; step++ {
			if t.Stages = all[:len(all)*step/steps]; !yield(report.Build(t)) {
				return
			}
		}
	}
}

func TestALiftNeverContradictsItsVerdict(t *testing.T) {
	negative := with(func(s *experiment.Spec) { amounts(s); s.Metrics[0].Min = -100 })
	verdicts := map[report.Verdict]int{}
	for seed := range uint64(testenv.Runs(3, 200)) {
		for _, tally := range []experiment.Tally{
			tallytest.Simulate(tallytest.Conversion("f"), 20000, seed, tallytest.Rates(0.05, 0.06)),
			tallytest.Simulate(tallytest.Conversion("f"), 2000, seed, tallytest.Rates(0.05, 0.15)),
			tallytest.Simulate(negative, 3000, seed, func(u tallytest.Unit) []float64 { return []float64{-20 * u.Chance(0.2, 0.3)} }),
		} {
			for r := range prefixes(tally, 25) {
				m := r.Metrics[0]
				if m.LiftInterval == nil {
					continue
				}
				verdicts[m.Verdict]++
				for end := range 2 {
					if (m.LiftInterval[end] > 0) != (m.Interval[end] > 0) || !m.LiftInterval.Contains(*m.Lift) {
						t.Fatalf("effect %v beside lift %v in %v", *m.Interval, *m.Lift, *m.LiftInterval)
					}
				}
			}
		}
	}
	if len(verdicts) != 3 {
		t.Errorf("the verdicts were only %v", verdicts)
	}
}

// Fieller's bounds are the lifts at which the arms differ by just z errors.
func TestALiftIntervalMatchesAHandCalculation(t *testing.T) {
	m := report.Build(oneStage(with(func(s *experiment.Spec) { s.PlannedUnits = 2000 }), converted(100, 1000), converted(160, 1000))).Metrics[0]
	z := neyman.Anytime{Alpha: 0.05, PlannedUnits: 2000}.Factor(2000)
	extra := (z*z/4 + (90+134.4)/1998) / 1e6
	for end, lift := range m.LiftInterval {
		se := math.Sqrt(0.16*0.84/1000 + extra + (1+lift)*(1+lift)*(0.1*0.9/1000+extra))
		near(t, "errors from the bound", new((0.16-(1+lift)*0.1)/se), [2]float64{z, -z}[end])
	}
}

func TestSegmentsOfALopsidedSplitKeepTheirPromise(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.1; segmented(s, 8) })
	runs, judged, missed := testenv.Runs(4, 400), 0, 0
	for seed := range uint64(runs) {
		var last, miss bool
		for r := range prefixes(tallytest.Simulate(spec, 120000, seed, tallytest.Rates(0.01, 0.01)), 60) {
			for _, s := range r.Segments {
				last = s.Metrics[0].Interval != nil
				miss = miss || last && !s.Metrics[0].Interval.Contains(0)
			}
		}
		judged, missed = judged+count(last), missed+count(miss)
	}
	t.Logf("of %d runs, %d missed in some segment", runs, missed)
	if judged < runs*9/10 || missed > runs/20 {
		t.Errorf("of %d runs, %d were judged and %d ever missed", runs, judged, missed)
	}
}

// Most segments then have a treated unit or two, which must not pass for a steady arm.
func TestTinyArmsInManySegmentsKeepThePromise(t *testing.T) {
	spec := with(func(s *experiment.Spec) { s.Design, s.Allocation = neyman.Fixed, 0.05; segmented(s, 17) })
	var squares float64
	runs := testenv.Runs(100, 4000)
	for seed := range uint64(runs) {
		m := report.Build(tallytest.Simulate(spec, 600, seed, tallytest.Rates(0.5, 0.5))).Metrics[0]
		squares += *m.ATE * *m.ATE / (*m.SE * *m.SE) / float64(runs)
	}
	if t.Logf("the errors are %.2f times the variance that is reported", squares); squares > 1.35 {
		t.Error("that is too much")
	}
}

func TestTinyOutcomesStillHaveAJSONForm(t *testing.T) {
	render(t, report.Build(oneStage(with(amounts), neyman.Sums{N: 500, Sum: 1e-305, NonZero: 300}, neyman.Sums{N: 500, Sum: 1e6, SumSquares: 4e9, NonZero: 300})))
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}

func TestOutcomesFarFromZeroCostNothing(t *testing.T) {
	for _, segments := range []int{1, 17} {
		for _, effect := range []float64{0, 100} {
			spec := with(amounts)
			if segments > 1 {
				segmented(&spec, segments)
			}
			m := report.Build(tallytest.Simulate(spec, 2000*segments, 1, func(u tallytest.Unit) []float64 {
				return []float64{1000 + 5*u.Rand.NormFloat64() + effect*u.Chance(0, 1)}
			})).Metrics[0]
			if math.Abs(*m.VarianceRatio-1) > 0.03 || !m.Interval.Contains(effect) {
				t.Errorf("%d segments, effect %v: variance ratio %v, interval %v", segments, effect, *m.VarianceRatio, *m.Interval)
			}
		}
	}
}

func TestASegmentWithAnEmptyArmDoesNotDiluteTheEffect(t *testing.T) {
	tally := oneStage(with(func(s *experiment.Spec) { segmented(s, 2) }), converted(100, 1000), converted(900, 1000))
	tally.Stages = append(tally.Stages, experiment.Stage{Segment: 1, Allocation: 0.05, Metrics: []neyman.Arms{{Control: converted(4, 40)}}})
	r := report.Build(tally)
	near(t, "ate", r.Metrics[0].ATE, 0.8)
	near(t, "the segment's control mean", r.Segments[1].Metrics[0].Control.Mean, 0.1)
}

func TestArmsThatNeverVaryStillDiffer(t *testing.T) {
	m := report.Build(oneStage(tallytest.Conversion("f"), converted(0, 100), converted(100, 100))).Metrics[0]
	if m.Verdict != report.Better || !(*m.SE > 0) || m.Interval[0] >= 1 {
		t.Errorf("%+v", m.Result)
	}
}

func TestNoMeanOrLiftIsImpossible(t *testing.T) {
	for _, design := range []neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed} {
		spec := with(func(s *experiment.Spec) { s.Design = design })
		for seed := range uint64(testenv.Runs(3, 200)) {
			for _, rates := range [][2]float64{{1, 1}, {0.98, 1}, {0.3, 0}, {0.005, 0.5}} {
				for r := range prefixes(tallytest.Simulate(spec, 600, seed, tallytest.Rates(rates[0], rates[1])), 40) {
					m := r.Metrics[0]
					for _, mean := range []*float64{m.Control.Mean, m.Treatment.Mean} {
						if mean != nil && (*mean < 0 || *mean > 1) {
							t.Fatalf("%s at %v: a mean of %v", design, rates, *mean)
						}
					}
					if m.Lift != nil && *m.Lift < -1 || m.LiftInterval != nil && m.LiftInterval[0] < -1 {
						t.Fatalf("%s at %v: a lift of %v in %v", design, rates, *m.Lift, m.LiftInterval)
					}
				}
			}
		}
		if text := render(t, report.Build(oneStage(spec, converted(1, 1), converted(0, 0))))["txt"]; !strings.Contains(text, "conversion  1      100% ") {
			t.Errorf("%s, with one unit that converted:\n%s", design, text)
		}
	}
}

// sparseSpend has units whose past spend is not zero for 2% of them. With
// predictive set, half of those buy again, and otherwise no more than the rest.
func sparseSpend(seed uint64, predictive bool) experiment.Tally {
	spec := with(func(s *experiment.Spec) {
		amounts(s)
		segmented(s, 17)
		s.Covariate = &experiment.Covariate{Attribute: "past_spend", Max: 500}
	})
	spend := func(rng *rand.Rand, rate float64) float64 {
		if rng.Float64() >= rate {
			return 0
		}
		return min(500, 40*math.Exp(rng.NormFloat64()))
	}
	return tallytest.SimulateWith(spec, 20000, seed, func(rng *rand.Rand) float64 { return spend(rng, 0.02) }, func(u tallytest.Unit) []float64 {
		if predictive && u.X > 0 {
			return []float64{spend(u.Rand, 0.5)}
		}
		return []float64{spend(u.Rand, 0.05)}
	})
}

func TestASparseCovariateDoesNoHarm(t *testing.T) {
	var worst float64
	runs := testenv.Runs(4, 1000)
	for seed := range uint64(runs) {
		worst = max(worst, -*report.Build(sparseSpend(seed, seed%2 == 1)).Metrics[0].VarianceRemoved)
	}
	t.Logf("in %d runs it added at most %.2f%% to the variance", runs, 100*worst)
	if worst > 0.03 {
		t.Errorf("it added %.1f%% to the variance", 100*worst)
	}
}

func TestAResultWithoutAClosedWindowSaysSoFar(t *testing.T) {
	open := oneStage(tallytest.Conversion("f"), converted(100, 1000), converted(200, 1000))
	closed := oneStage(with(func(s *experiment.Spec) { s.Metrics[0].Window = experiment.Duration(day) }), converted(100, 1000), converted(200, 1000))
	if text := render(t, report.Build(closed))["txt"]; !strings.Contains(text, "conversion, with open windows  2,000") {
		t.Errorf("a provisional result:\n%s", text)
	}
	closed.At = closed.At.Add(day)
	if a, b := report.Build(open).Metrics[0].Summary(), report.Build(closed).Metrics[0].Summary(); !strings.HasSuffix(a, "pp so far.") || !strings.HasSuffix(b, "pp.") {
		t.Errorf("with no window: %s\nwith a closed one: %s", a, b)
	}
}
