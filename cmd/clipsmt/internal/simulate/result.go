package simulate

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Number is null in JSON when it is infinite or undefined.
type Number float64

// Finite reports whether n is neither infinite nor undefined.
func (n Number) Finite() bool { return !math.IsNaN(float64(n)) && !math.IsInf(float64(n), 0) }

// Cell returns n for a CSV file, or "" if it is not finite. Its six digits are more than a simulation can support.
func (n Number) Cell() string {
	if !n.Finite() {
		return ""
	}
	return strconv.FormatFloat(float64(n), 'g', 6, 64)
}

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) {
	if !n.Finite() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

// A Setup repeats the chief settings of a simulation.
type Setup struct {
	Design       Design         `json:"design"`
	Units        int64          `json:"units"`
	Runs         int            `json:"runs"`
	Seed         uint64         `json:"seed"`
	Alpha        float64        `json:"alpha"`
	PlannedUnits int64          `json:"planned_units"`
	Horizon      int64          `json:"horizon,omitempty"`
	Aim          experiment.Aim `json:"aim,omitempty"`
	// One of Margin and RelativeMargin is set, if there is a margin.
	Margin         float64 `json:"margin,omitempty"`
	RelativeMargin float64 `json:"relative_margin,omitempty"`
	TreatmentCost  float64 `json:"treatment_cost,omitempty"`
}

func (c Config) setup() Setup {
	spec := c.spec()
	return Setup{
		Design: Design(spec.Design), Units: c.Units, Runs: c.Runs, Seed: c.Seed, Alpha: spec.Alpha, PlannedUnits: spec.PlannedUnits,
		Horizon: c.Horizon, Aim: c.Aim, Margin: c.Margin.Absolute, RelativeMargin: c.Margin.Relative, TreatmentCost: c.TreatmentCost,
	}
}

// A Result is what a simulation of one treatment measured. T stands for its Units.
type Result struct {
	Setup
	// Effect is the true average treatment effect.
	Effect Number `json:"effect"`
	// BestRatio is the VarianceRatio of an oracle that knows the best constant
	// allocation, and the best guess, for the design's estimator.
	BestRatio Number `json:"best_ratio"`
	// BestAllocations has that oracle's allocation for each segment. With a cost, it has the one that spends least.
	BestAllocations []Number `json:"best_allocations"`
	// MedianUnitsToVerdict is when half of the runs have had an interval that
	// excludes zero. It is undefined if fewer ever do.
	MedianUnitsToVerdict Number `json:"median_units_to_verdict"`
	Measures
	// Error has the standard error of each of the Measures.
	Error Measures `json:"monte_carlo_error"`
}

// Measures are averages over runs.
type Measures struct {
	// ScaledVariance is T × the variance of the estimate, taken from the units'
	// conditional variances. It is infinite if a run starved an arm that matters.
	ScaledVariance Number `json:"scaled_variance"`
	// EmpiricalVariance is the same, from the scatter of the runs' estimates.
	EmpiricalVariance Number `json:"empirical_variance"`
	// ReportedVariance is the same, from the standard error that a run reports.
	ReportedVariance Number `json:"reported_variance"`
	// ScaledMSE is T × the mean squared error.
	ScaledMSE Number `json:"scaled_mse"`
	// VarianceRatio is ScaledVariance over that of a 50/50 difference in means.
	VarianceRatio Number `json:"variance_ratio"`
	// SpendRatio is what a run spends, over what a 50/50 difference in means would for the same variance. It is 0 without a cost.
	SpendRatio Number `json:"spend_ratio,omitempty"`
	// NeymanRegret is the sum over units of the variance in excess of the oracle's.
	NeymanRegret Number `json:"neyman_regret"`
	Bias         Number `json:"bias"`
	// Allocations has each segment's last allocation.
	Allocations []Number `json:"allocations"`
	// Harmed is the number of treated units with an outcome when the guardrail
	// stopped the run, or else at its end. Undefined without a guardrail.
	Harmed Number `json:"harmed"`

	// Decisions is nil without a horizon or an aim.
	Decisions *Decisions `json:"decision,omitempty"`

	// The rest are shares of runs.

	// EverMiss: the anytime interval missed the true effect at some look.
	EverMiss Number `json:"ever_miss"`
	// LiftEverMiss: the lift's did.
	LiftEverMiss Number `json:"lift_ever_miss"`
	// EverDisagreed: just one of those two intervals contained zero.
	EverDisagreed Number `json:"ever_disagreed"`
	// SegmentEverMiss: some segment's did. Undefined without segments.
	SegmentEverMiss Number `json:"segment_ever_miss"`
	// HadInterval: there was enough data to give an interval.
	HadInterval Number `json:"had_interval"`
	// EverHigher and EverLower: the interval lay wholly above or below zero at
	// some look. That is a verdict.
	EverHigher Number `json:"ever_higher"`
	EverLower  Number `json:"ever_lower"`
	// Stopped: the guardrail stopped the run. Undefined without one.
	Stopped Number `json:"stopped"`
	// Committed: the allocation ended at 0 or 1.
	Committed Number `json:"committed"`
}

// Run simulates c, which has one treatment. done is as in Repeat.
func Run(ctx context.Context, c Config, done func()) (Result, error) {
	if err := c.Validate(); err != nil {
		return Result{}, err
	}
	m := newModel(c)
	records, err := Repeat(ctx, c.Runs, c.Seed, done, func(source *rand.PCG) record { return m.newTrial(source).run(ctx) })
	if err != nil {
		return Result{}, err
	}
	return m.summarise(records), nil
}

// Mean returns the mean of f over runs, and its Monte Carlo error.
func Mean[T any](runs []T, f func(T) float64) (mean, se Number) {
	values := make([]float64, len(runs))
	for i, run := range runs {
		values[i] = f(run)
	}
	m, sd := stat.MeanStdDev(values, nil)
	return Number(m), Number(stat.StdErr(sd, float64(len(runs))))
}

// Share returns the share of runs for which f holds, and its Monte Carlo error.
func Share[T any](runs []T, f func(T) bool) (share, se Number) {
	return Mean(runs, func(run T) float64 {
		if f(run) {
			return 1
		}
		return 0
	})
}

func (m *model) summarise(runs []record) Result {
	units, level := float64(m.Units), m.meanLevel
	effect, best, balanced := level*m.effect, m.bestVariance(m.estimator), m.balancedVariance()
	r := Result{
		Setup:  m.setup(),
		Effect: Number(effect), BestRatio: Number(best / balanced), MedianUnitsToVerdict: median(runs, firstVerdict),
	}
	e := &r.Error
	if m.decides() {
		decisions := make([]decision, len(runs))
		for i := range runs {
			decisions[i] = runs[i].decision
		}
		r.Decisions, e.Decisions = summariseDecisions(decisions)
	}
	r.ScaledVariance, e.ScaledVariance = Mean(runs, func(t record) float64 { return t.variance / units })
	r.VarianceRatio, e.VarianceRatio = r.ScaledVariance/Number(balanced), e.ScaledVariance/Number(balanced)
	if cost := m.TreatmentCost; cost > 0 {
		r.SpendRatio, e.SpendRatio = Mean(runs, func(t record) float64 {
			return (1 + (cost-1)*float64(t.treated)/units) / ((1 + cost) / 2) * t.variance / units / balanced
		})
	}
	r.NeymanRegret, e.NeymanRegret = (r.ScaledVariance-Number(best))*Number(units), e.ScaledVariance*Number(units)
	r.Bias, e.Bias = Mean(runs, func(t record) float64 { return t.estimate.ATE - effect })
	r.ScaledMSE, e.ScaledMSE = Mean(runs, func(t record) float64 { return units * squared(t.estimate.ATE-effect) })
	r.EmpiricalVariance, e.EmpiricalVariance = Mean(runs, func(t record) float64 {
		return units * squared(t.estimate.ATE-effect-float64(r.Bias)) * float64(m.Runs) / float64(m.Runs-1)
	})
	r.ReportedVariance, e.ReportedVariance = Mean(runs, func(t record) float64 { return units * t.estimate.SE * t.estimate.SE })
	r.EverMiss, e.EverMiss = Share(runs, func(t record) bool { return t.missed })
	r.LiftEverMiss, e.LiftEverMiss = Share(runs, func(t record) bool { return t.missedLift })
	r.EverDisagreed, e.EverDisagreed = Share(runs, func(t record) bool { return t.disagreed })
	undefined := Number(math.NaN())
	r.SegmentEverMiss, e.SegmentEverMiss = undefined, undefined
	r.Stopped, e.Stopped, r.Harmed, e.Harmed = undefined, undefined, undefined, undefined
	if m.Guardrail {
		r.Stopped, e.Stopped = Share(runs, func(t record) bool { return t.stopped })
		r.Harmed, e.Harmed = Mean(runs, func(t record) float64 { return float64(t.harmed) })
	}
	if len(m.laws) > 1 {
		r.SegmentEverMiss, e.SegmentEverMiss = Share(runs, func(t record) bool { return t.missedAPart })
	}
	r.HadInterval, e.HadInterval = Share(runs, func(t record) bool { return t.hadInterval })
	r.EverHigher, e.EverHigher = Share(runs, func(t record) bool { return t.higher > 0 })
	r.EverLower, e.EverLower = Share(runs, func(t record) bool { return t.lower > 0 })
	r.Committed, e.Committed = Share(runs, func(t record) bool {
		return slices.Contains(t.allocations, 0) || slices.Contains(t.allocations, 1)
	})
	for i := range m.laws {
		mean, se := Mean(runs, func(t record) float64 { return t.allocations[i] })
		r.Allocations, e.Allocations = append(r.Allocations, mean), append(e.Allocations, se)
		r.BestAllocations = append(r.BestAllocations, Number(m.bestAllocation(&m.laws[i], m.estimator, cmp.Or(m.TreatmentCost, 1))))
	}
	return r
}

// firstVerdict is infinite for a run that had none.
func firstVerdict(t record) float64 {
	return min(cmp.Or(float64(t.higher), math.Inf(1)), cmp.Or(float64(t.lower), math.Inf(1)))
}

func median[T any](runs []T, f func(T) float64) Number {
	values := make([]float64, len(runs))
	for i, t := range runs {
		values[i] = f(t)
	}
	slices.Sort(values)
	return Number(stat.Quantile(0.5, stat.Empirical, values, nil))
}
