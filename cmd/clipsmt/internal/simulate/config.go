// Package simulate runs many experiments in memory, on outcomes whose true
// effect is known, and measures how good the answers are.
//
// Allocations, estimates and intervals come from package neyman, as the
// plugin's do. What is simulated is the traffic: time is counted in units, and
// passes in short steps, after each of which somebody looks at the interval.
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
}

// A Config describes the traffic, the experiment, and how often to run it.
type Config struct {
	// Segments has one entry for an experiment without segments.
	Segments []Segment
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
	// Guardrail watches the metric as a guardrail whose goal is to decrease.
	Guardrail bool

	// These are as in a spec, with the same defaults.
	Design                       Design
	Allocation                   float64
	MinAllocation, MaxAllocation float64
	ClippingExponent             float64
	Alpha                        float64
	PlannedUnits                 int64
	// With a Horizon, each run's stages also go to a real report, for its decision.
	Horizon int64
	Goal    experiment.Goal
	Aim     experiment.Aim
	// Margin is the metric's acceptable harm. It needs an Aim.
	Margin neyman.Margin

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

// These bound the memory of pending outcomes.
const maxRandomDelayUnits, maxEvents = 10_000_000, 100

// Validate returns the first fault, in the words of the command's flags.
func (c Config) Validate() error {
	within := func(v, lo, hi float64) bool { return lo <= v && v <= hi }
	fraction := func(v float64) bool { return 0 <= v && v < 1 }
	spec, design := c.spec(), cmp.Or(c.Design, Centered)
	for _, rule := range []struct {
		ok    bool
		fault string
	}{
		{slices.Contains(Designs, design), fmt.Sprintf("there is no design %q", design)},
		{len(c.Segments) >= 1 && len(c.Segments) <= experiment.MaxSegments+1, fmt.Sprintf("there must be 1 to %d segments", experiment.MaxSegments+1)},
		{c.Horizon >= 0 && c.Horizon <= MaxUnits/2, fmt.Sprintf("--horizon must be from 1 to %d", int64(MaxUnits/2))},
		{c.Horizon == 0 || design == Centered || design == Fixed || design == Paper, "--horizon needs --design centered, fixed or paper"},
		{c.Horizon == 0 || !c.Guardrail, "a guardrail has no horizon; give --horizon or --guardrail"},
		{c.Horizon > 0 || c.Goal == "", "--goal needs --horizon"},
		{c.Units >= 2 && c.Units <= MaxUnits, fmt.Sprintf("--units must be from 2 to %d", int64(MaxUnits))},
		{c.Runs >= 2 && c.Runs <= MaxRuns, fmt.Sprintf("--runs must be from 2 to %d", MaxRuns)},
		{c.Delay >= 0 && c.Delay <= MaxUnits, fmt.Sprintf("--delay must be from 0 to %d units", int64(MaxUnits))},
		{c.TreatmentDelay >= 0 && c.TreatmentDelay <= MaxUnits, fmt.Sprintf("--treatment-delay must be from 0 to %d units", int64(MaxUnits))},
		{c.DelayShape == "" || slices.Contains(DelayShapes, c.DelayShape), fmt.Sprintf("there is no --delay-shape %q", c.DelayShape)},
		{!c.randomDelay() || c.window() > 0, "--delay-shape needs a --delay"},
		{!c.randomDelay() || c.Units <= maxRandomDelayUnits, fmt.Sprintf("a random delay follows each unit, so --units must be at most %d", maxRandomDelayUnits)},
		{c.Events >= 0 && c.Events <= maxEvents, fmt.Sprintf("--events must be from 1 to %d", maxEvents)},
		{c.Events <= 1 || c.randomDelay(), "--events needs a random --delay-shape, or they would all arrive at once"},
		{c.Events <= 1 || spec.Metrics[0].Kind != experiment.Binary, "--events needs amounts: a rate counts only a unit's first event"},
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
	} {
		if !rule.ok {
			return errors.New(rule.fault)
		}
	}
	for _, s := range c.Segments {
		if !within(s.Weight, 0, maxAmount) {
			return errors.New("--weights must be positive numbers")
		}
		if rate := max(s.Control.rate, s.Treatment.rate); rate*c.Drift > 1 {
			return fmt.Errorf("--drift %g takes a rate of %g above 1", c.Drift, rate)
		}
	}
	return nil
}

// spec returns the experiment as the product would hold it, so that the two
// share their defaults.
func (c Config) spec() experiment.Spec {
	kind := experiment.Binary
	if slices.ContainsFunc(c.Segments, func(s Segment) bool { return !s.Control.binary() || !s.Treatment.binary() }) {
		kind = experiment.Sum
	}
	return experiment.Spec{
		Metrics: []experiment.Metric{{Kind: kind, Goal: c.Goal, Margin: c.Margin.Absolute, RelativeMargin: c.Margin.Relative}},
		Design:  neyman.Rule(c.Design), Allocation: c.Allocation, ClippingExponent: c.ClippingExponent,
		MinAllocation: c.MinAllocation, MaxAllocation: c.MaxAllocation,
		Alpha: c.Alpha, PlannedUnits: c.PlannedUnits, Horizon: c.Horizon, Aim: c.Aim,
	}.WithDefaults()
}
