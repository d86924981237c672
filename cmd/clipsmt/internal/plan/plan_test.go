package plan

import (
	"cmp"
	"math"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
)

func mustMake(t *testing.T, q Question) Plan {
	t.Helper()
	q.Daily, q.Alpha, q.Power, q.Runs, q.Seed = 1000, 0.05, 0.8, cmp.Or(q.Runs, 2), 1
	p, err := Make(t.Context(), q)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// arms returns a question's outcomes for package simulate, which shares no model with the plan.
func arms(q Question) simulate.Segment {
	if q.SD == 0 {
		return simulate.Segment{Control: simulate.Bernoulli(q.Baseline), Treatment: simulate.Bernoulli(q.Baseline + q.Effect)}
	}
	return simulate.Segment{Control: simulate.TwoPoint(q.Baseline, q.SD), Treatment: simulate.TwoPoint(q.Baseline+q.Effect, cmp.Or(q.TreatmentSD, q.SD))}
}

func TestPlannedUnitsHaveThePowerOnFreshRuns(t *testing.T) {
	for name, q := range map[string]Question{
		"a small lift": {Baseline: 0.05, Effect: 0.005},
		"a fall":       {Baseline: 0.95, Effect: -0.05},
		"an amount":    {Baseline: 3, Effect: 0.5, SD: 10, TreatmentSD: 30},
	} {
		t.Run(name, func(t *testing.T) {
			p := mustMake(t, q)
			r, err := simulate.Run(t.Context(), simulate.Config{
				Segments: []simulate.Segment{arms(q)}, Units: p.PlannedUnits, PlannedUnits: p.PlannedUnits,
				LookEvery: p.PlannedUnits, Runs: 300, Seed: 2,
			}, nil)
			if err != nil {
				t.Fatal(err)
			}
			// Much more power than was asked for would waste the user's traffic.
			if power := r.EverHigher + r.EverLower; power < 0.8 || power > 0.9 {
				t.Errorf("%d units have power %.3f", p.PlannedUnits, power)
			}
			if days := p.Centered.Days; days*1000 < p.PlannedUnits || (days-1)*1000 >= p.PlannedUnits {
				t.Errorf("%d units take %d days", p.PlannedUnits, days)
			}
			if q.SD > 0 && float64(p.Centered.Units) > 0.85*float64(p.Balanced.Units) {
				t.Errorf("with spreads of 1 to 3, centered needs %d units and 50/50 %d", p.Centered.Units, p.Balanced.Units)
			}
		})
	}
}

func TestFixedHorizonIsTheTextbookSize(t *testing.T) {
	// Half a standard deviation takes 2 × (1.960 + 0.842)² / 0.5² = 62.8 units an arm.
	q := Question{Baseline: 10, Effect: 1, SD: 2, Alpha: 0.05, Power: 0.8, Daily: 100}
	if got, want := q.need(q.readOnce(), q.evenly()), (Need{Units: 126, Enrolled: 126, Days: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAHugeEffectStillWaitsForAnInterval(t *testing.T) {
	p := mustMake(t, Question{Baseline: 0.05, Effect: 0.9, Runs: 200})
	if p.Centered.Units <= 100 || p.Centered.Simulated.Power < 0.8 || p.Centered.Simulated.MedianUnits < 100 {
		t.Errorf("%d units, %+v", p.Centered.Units, p.Centered.Simulated)
	}
}

func TestTheDriftThatHasThePower(t *testing.T) {
	q := Question{Baseline: 0.5, Effect: 0.001, Alpha: 0.05, Power: 0.8}
	horizon, err := q.leastUnits(q.hasPower)
	// A path that is always watched, and never given up, needs 2.93 standard errors.
	if got := q.Effect * math.Sqrt(horizon); err != nil || got < 2.95 || got > 3.01 {
		t.Errorf("the drift is %v (%v)", got, err)
	}
	if got := follow(q.looks(q.unwanted(), horizon), 1).power(); got > 0.025 || got < 0.02 {
		t.Errorf("with no effect, %v of runs ship", got)
	}
}

func TestAHorizonHasItsPowerWithARealCovariate(t *testing.T) {
	q := Question{Baseline: 0.3, Effect: -0.02, VarianceRemoved: 0.49}
	p := mustMake(t, q)
	r, err := simulate.Run(t.Context(), simulate.Config{
		Segments: []simulate.Segment{arms(q)}, Covariate: true, Correlation: 0.7, Goal: experiment.Decrease,
		Horizon: p.Horizon, Units: simulate.PastHorizon(p.Horizon), LookEvery: p.Horizon, Runs: 300, Seed: 2,
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if d := r.Decisions; math.Abs(float64(d.Ship)-0.8) > 0.1 || math.Abs(float64(d.MeanUnits)/float64(p.WithHorizon.Mean.Units)-1) > 0.1 || p.Horizon > p.FixedHorizon.Units*2/3 {
		t.Errorf("the plan is %+v, and runs end so: %+v", p, d)
	}
}

func TestTheSmallestEffectFillsTheDays(t *testing.T) {
	for _, q := range []Question{{Baseline: 0.05, Effect: 1}, {Baseline: 0.9, Effect: -1}, {Baseline: 3, SD: 10, Effect: 1}} {
		q.Daily, q.Alpha, q.Power, q.Runs, q.Seed = 1000, 0.05, 0.8, 20, 1
		p, err := Smallest(t.Context(), q, 14)
		if err != nil || p.Horizon > 14000 || p.Horizon < 13500 || p.Effect*q.Effect <= 0 {
			t.Errorf("%+v: an effect of %v, a horizon of %d, %v", q, p.Effect, p.Horizon, err)
		}
	}
}

func TestCovariatesDoNotStandInForOutcomes(t *testing.T) {
	q := Question{Baseline: 3.2, SD: 18, Effect: 2.5, VarianceRemoved: 0.5}
	p := mustMake(t, q)
	r, err := simulate.Run(t.Context(), simulate.Config{
		Segments: []simulate.Segment{arms(q)}, Horizon: p.Horizon, Units: simulate.PastHorizon(p.Horizon), LookEvery: p.Horizon, Runs: 200, Seed: 2,
	}, nil)
	// A run that lacks the outcomes for an interval ends in review.
	if err != nil || float64(r.Decisions.Review) > 1-p.Power {
		t.Errorf("by a horizon of %d, runs end so: %+v (%v)", p.Horizon, r.Decisions, err)
	}
}

func TestSimulationChangesNoSize(t *testing.T) {
	q := Question{Aim: experiment.Gain, Baseline: 0.05, Effect: 0.05, Daily: 1000, Alpha: 0.05, Power: 0.8}
	sizes := func(runs int, seed uint64) Plan {
		q.Runs, q.Seed = runs, seed
		p, err := Make(t.Context(), q)
		testenv.OK(t, err)
		p.Runs, p.Seed, p.WithHorizon.Simulated, p.Centered.Simulated, p.Balanced.Simulated = 0, 0, nil, nil, nil
		return p
	}
	if few, more := sizes(2, 1), sizes(50, 2); few != more {
		t.Errorf("%+v became %+v", few, more)
	}
}

func TestAWindowAddsTheUnitsAndDaysThatSimulatedRunsTake(t *testing.T) {
	q := Question{Aim: experiment.Gain, Baseline: 0.1, Effect: 0.025, Window: experiment.Duration(3 * 24 * time.Hour)}
	p := mustMake(t, q)
	r, err := simulate.Run(t.Context(), simulate.Config{
		Segments: []simulate.Segment{arms(q)}, Aim: q.Aim, Delay: 3 * p.Daily,
		Horizon: p.Horizon, Units: simulate.PastHorizon(p.Horizon), LookEvery: p.Horizon, Runs: 200, Seed: 2,
	}, nil)
	testenv.OK(t, err)
	mean := p.WithHorizon.Mean
	if math.Abs(float64(r.Decisions.MeanEnrolled)-float64(mean.Enrolled)) > 3*float64(r.Error.Decisions.MeanEnrolled) || mean.Days != 7 {
		t.Errorf("the plan has %+v, and runs end so: %+v", mean, r.Decisions)
	}
}

func TestTheClassicalTestHasTheSameJointPower(t *testing.T) {
	// Each of three needs a power of 0.8^(1/3), so 4 × 0.25 × (1.960 + 1.463)² / 0.01² units.
	q := Question{Aim: experiment.NoHarm, Baseline: 0.5, Margin: neyman.Margin{Absolute: 0.01}, Margins: 3, Alpha: 0.05, Power: 0.8}
	if got := q.readOnce(); math.Abs(got-117190) > 50 {
		t.Errorf("it needs %.0f units", got)
	}
}
