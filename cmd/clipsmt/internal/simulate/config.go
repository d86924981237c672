// Package simulate runs many experiments in memory, on outcomes whose true
// effect is known, and measures how good the answers are.
//
// Allocations, estimates and intervals come from package neyman, as the
// plugin's do. What is simulated is the traffic: time is counted in units, and
// passes in short steps, after each of which somebody looks at the interval.
// A run with several treatments passes in whole stages, and is read only by reports.
package simulate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Design names a way to allocate, and with it an estimator.
type Design string

// The product's designs, then the paper's baselines. Centered and Fixed are
// estimated by AIPW, and all the others by aHT.
const (
	Centered Design = "centered" // in stages, as in the plugin
	Paper    Design = "paper"    // round by round, as in Algorithm 1; with a horizon, in stages
	Fixed    Design = "fixed"
	ClipOGD  Design = "clipogd"
	ETC      Design = "etc" // explore for T^(1/3) rounds, then commit
	Balanced Design = "balanced"
	Neyman   Design = "neyman" // the oracle, which knows the second moments
)

// Designs lists every design.
var Designs = []Design{Centered, Paper, Fixed, ClipOGD, ETC, Balanced, Neyman}

// A Segment is a part of the traffic, with its own stages and allocation.
type Segment struct {
	// Weight is in proportion to the segment's share of units. Zero means 1.
	Weight             float64
	Control, Treatment Outcome
	// More has the second and later treatments, if the Config has Names.
	More []Outcome
}

func (s Segment) treatments() []Outcome { return append([]Outcome{s.Treatment}, s.More...) }

func (s Segment) arms() []Outcome { return append(s.treatments(), s.Control) }

// A Config describes the traffic, the experiment, and how often to run it.
type Config struct {
	// Segments has one entry for an experiment without segments.
	Segments []Segment
	// Names is nil for one treatment. With several it has a name for each, and losers are dropped.
	Names []string
	// Covariate gives each unit a past outcome, distributed as control's is.
	// With probability Correlation the unit's outcome has the same rank as its
	// past one, so that is their correlation under control.
	Covariate   bool
	Correlation float64
	// Delay is the number of units that enrol before a unit's outcome arrives or,
	// if DelayShape is random, the most. Until then it counts as 0. TreatmentDelay,
	// unless zero, is that arm's own. The metric's window is the longer.
	Delay, TreatmentDelay int64
	DelayShape            DelayShape
	// Events is the number of equal parts in which an amount arrives, each after
	// its own delay. Zero means 1.
	Events int
	// Drift is the factor by which all rates have changed, linearly, by the last
	// unit. Zero means 1.
	Drift float64
	// HeavyFirst has the most active users enrol first: once a share u of the
	// units has, rates are (1 - u) to this power times their first value.
	HeavyFirst float64
	// Guardrail watches the metric as a guardrail whose goal is to decrease. It stops only for harm beyond the Margin.
	Guardrail bool

	// These are as in a spec, with the same defaults.
	Design                       Design
	Allocation                   float64
	MinAllocation, MaxAllocation float64
	ClippingExponent             float64
	TreatmentCost                float64
	Alpha                        float64
	PlannedUnits                 int64
	// With a Horizon or an Aim, each run's stages also go to a real report, for its decision.
	Horizon int64
	Aim     experiment.Aim
	// Margin is the metric's acceptable harm. It needs an Aim.
	Margin neyman.Margin
	// With a Goal, a Horizon or an Aim, one arm can be worse, and Centered does not favour it once
	// that is shown. With none of them, neither is, and the allocation follows the spreads alone.
	Goal experiment.Goal

	Units int64
	Runs  int
	Seed  uint64
	// LookEvery is the most units between two looks, which are never more than
	// a stage apart. Zero means a look whenever the units have grown by 0.2%.
	LookEvery int64

	// weighAs, unless nil, is the allocation by which a stage is weighted, given its own.
	weighAs func(allocation float64) float64
}

// Limits on a Config. MaxRuns bounds memory; MaxUnits keeps counts exact.
const (
	MaxRuns  = 1_000_000
	MaxUnits = 1_000_000_000_000
)

// LeastCost and GreatestCost bound a treatment's cost, as in a spec. CostFault is the message for one beyond them.
const (
	LeastCost    = 1e-6
	GreatestCost = 1e6
	CostFault    = "--treatment-cost is what a treated unit costs over what a control does, such as 10, and must be from 1e-6 to 1e6"
)

// These bound the memory of pending outcomes.
const maxRandomDelayUnits, maxEvents = 10_000_000, 100

// Validate returns the first fault, in the words of the command's flags.
func (c Config) Validate() error {
	within := func(v, lo, hi float64) bool { return lo <= v && v <= hi }
	fraction := func(v float64) bool { return 0 <= v && v < 1 }
	spec, design := c.spec(), cmp.Or(c.Design, Centered)
	metric, ofProduct := spec.Metrics[0], design == Centered || design == Fixed || design == Paper
	for _, rule := range []struct {
		ok    bool
		fault string
	}{
		{slices.Contains(Designs, design), fmt.Sprintf("there is no design %q", design)},
		{len(c.Segments) >= 1 && len(c.Segments) <= experiment.MaxSegments+1, fmt.Sprintf("there must be 1 to %d segments", experiment.MaxSegments+1)},
		{c.Horizon >= 0 && c.Horizon <= MaxUnits/2, fmt.Sprintf("--horizon must be from 1 to %d", int64(MaxUnits/2))},
		{c.Horizon == 0 || ofProduct, "--horizon needs --design centered, fixed or paper"},
		{c.Aim == "" || c.Aim == experiment.Gain || c.Aim == experiment.NoHarm, fmt.Sprintf("there is no --aim %q", c.Aim)},
		{c.Aim == "" || ofProduct, "--aim needs --design centered, fixed or paper"},
		{c.Goal == "" || c.decides() || design == Centered, "--goal needs --horizon, --aim or --design centered"},
		{!c.Guardrail || metric.Goal == experiment.Decrease, "--guardrail watches the outcome as a harm, so --goal must be decrease"},
		{c.Aim != experiment.NoHarm || metric.HasMargin(), "--aim no_harm needs --margin, the harm that is acceptable, such as 10% or 0.2pp"},
		{!metric.HasMargin() || c.Aim != "", "--margin needs --aim"},
		{!metric.HasMargin() || c.Aim == experiment.NoHarm || c.Guardrail, "--margin decides nothing under --aim gain; give --aim no_harm, or add --guardrail"},
		{within(c.Margin.Absolute, 0, maxAmount) && within(c.Margin.Relative, 0, maxAmount), fmt.Sprintf("--margin must be above 0 whatever the goal, and at most %g", maxAmount)},
		{c.Margin.Absolute == 0 || c.Margin.Relative == 0, "--margin is either absolute or relative"},
		{c.Margin.Absolute < 1 || !c.Binary(), "a --margin of 1 or more would accept any harm to a rate; write 2% for a share of control's rate, or 2pp"},
		{c.Margin.Relative < 1 || metric.Goal == experiment.Decrease, "a --margin of 100% or more would accept any fall; give less, or --goal decrease"},
		{c.Units >= 2 && c.Units <= MaxUnits, fmt.Sprintf("--units must be from 2 to %d", int64(MaxUnits))},
		{c.Runs >= 2 && c.Runs <= MaxRuns, fmt.Sprintf("--runs must be from 2 to %d", MaxRuns)},
		{c.Delay >= 0 && c.Delay <= MaxUnits, fmt.Sprintf("--delay must be from 0 to %d units", int64(MaxUnits))},
		{c.TreatmentDelay >= 0 && c.TreatmentDelay <= MaxUnits, fmt.Sprintf("--treatment-delay must be from 0 to %d units", int64(MaxUnits))},
		{c.DelayShape == "" || slices.Contains(DelayShapes, c.DelayShape), fmt.Sprintf("there is no --delay-shape %q", c.DelayShape)},
		{!c.randomDelay() || c.window() > 0, "--delay-shape needs a --delay"},
		{!c.randomDelay() || c.Units <= maxRandomDelayUnits, fmt.Sprintf("a random delay follows each unit, so --units must be at most %d", maxRandomDelayUnits)},
		{c.Events >= 0 && c.Events <= maxEvents, fmt.Sprintf("--events must be from 1 to %d", maxEvents)},
		{c.Events <= 1 || c.randomDelay(), "--events needs a random --delay-shape, or they would all arrive at once"},
		{c.Events <= 1 || !c.Binary(), "--events needs amounts: a rate counts only a unit's first event"},
		{within(c.HeavyFirst, 0, 100), "--heavy-first must be from 0 to 100"},
		{c.HeavyFirst == 0 || cmp.Or(c.Drift, 1) == 1, "--heavy-first and --drift both move the rates; give one"},
		{!c.Guardrail || len(c.Segments) == 1 && c.window() == 0 && (design == Centered || design == Fixed),
			"--guardrail needs one segment, no delay, and --design centered or fixed"},
		{c.LookEvery >= 0, "--look-every must be positive"},
		{c.PlannedUnits >= 0, "--planned-units must be positive"},
		{within(c.Drift, 0, math.MaxFloat64), "--drift must be a positive factor, such as 0.5 or 2"},
		{within(c.Correlation, 0, 1), "--correlation must be from 0 to 1"},
		{fraction(c.Alpha), "--alpha must be between 0 and 1"},
		{fraction(c.Allocation), "--allocation must be between 0 and 1"},
		{fraction(c.ClippingExponent), "--clipping-exponent must be between 0 and 1"},
		{fraction(c.MinAllocation) && fraction(c.MaxAllocation), "--min-allocation and --max-allocation must be between 0 and 1"},
		{c.Allocation == 0 || design == Fixed, "--allocation needs --design fixed"},
		{c.ClippingExponent == 0 || design == Paper, "--clipping-exponent needs --design paper"},
		{c.MinAllocation+c.MaxAllocation == 0 || design == Centered, "--min-allocation and --max-allocation need --design centered"},
		{spec.MinAllocation <= spec.MaxAllocation, "--min-allocation is above --max-allocation"},
		{!c.Covariate || design == Centered || design == Fixed, "--correlation needs --design centered or fixed: the others' estimator ignores covariates"},
		{len(c.Segments) == 1 || design != ClipOGD && design != ETC, fmt.Sprintf("%s is tuned to the number of units, so it cannot have segments", design)},
		{c.window() == 0 || design != ClipOGD, "clipogd needs each outcome before the next round, so it cannot have a --delay"},
		{c.TreatmentCost == 0 || within(c.TreatmentCost, LeastCost, GreatestCost), CostFault},
		{c.TreatmentCost == 0 || design == Centered, "--treatment-cost needs --design centered"},
		{len(c.Names) <= experiment.MaxTreatments, fmt.Sprintf("there are %d treatments; give at most %d", len(c.Names), experiment.MaxTreatments)},
		{c.Names == nil || c.Horizon > 0, "several treatments need a --horizon, which clipsmt plan --treatments works out"},
		{c.Names == nil || design == Centered || design == Fixed, "several treatments need --design centered or fixed"},
		{c.Names == nil || !c.Guardrail, "--guardrail needs one treatment"},
		{c.Names == nil || !c.randomDelay() && c.TreatmentDelay == 0, "--delay-shape and --treatment-delay need one treatment; several can have a --delay"},
	} {
		if !rule.ok {
			return errors.New(rule.fault)
		}
	}
	for _, s := range c.Segments {
		if !within(s.Weight, 0, maxAmount) {
			return errors.New("--weights must be positive numbers")
		}
		if rate := slices.MaxFunc(s.arms(), func(a, b Outcome) int { return cmp.Compare(a.rate, b.rate) }).rate; rate*c.Drift > 1 {
			return fmt.Errorf("--drift %g takes a rate of %g above 1", c.Drift, rate)
		}
	}
	return nil
}

// Binary reports whether every outcome is 0 or 1.
func (c Config) Binary() bool {
	return !slices.ContainsFunc(c.Segments, func(s Segment) bool {
		return slices.ContainsFunc(s.arms(), func(o Outcome) bool { return !o.binary() })
	})
}

// decides reports whether the runs are taken to a decision.
func (c *Config) decides() bool { return c.Horizon > 0 || c.Aim != "" }

// spec returns the experiment as the product would hold it, so that the two
// share their defaults.
func (c Config) spec() experiment.Spec {
	m := experiment.Metric{Kind: experiment.Sum, Goal: c.Goal, Guardrail: c.Guardrail, Margin: c.Margin.Absolute, RelativeMargin: c.Margin.Relative}
	if c.Binary() {
		m.Kind = experiment.Binary
	}
	if c.Guardrail {
		m.Goal = cmp.Or(m.Goal, experiment.Decrease)
	}
	return WithTreatments(experiment.Spec{
		Metrics: []experiment.Metric{m},
		Design:  neyman.Rule(c.Design), Allocation: c.Allocation, ClippingExponent: c.ClippingExponent,
		MinAllocation: c.MinAllocation, MaxAllocation: c.MaxAllocation,
		Alpha: c.Alpha, PlannedUnits: c.PlannedUnits, Horizon: c.Horizon, Aim: c.Aim, TreatmentCost: c.TreatmentCost,
	}, len(c.Names)).WithDefaults()
}
