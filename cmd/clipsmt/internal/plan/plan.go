// Package plan says beforehand how many units and days an experiment needs.
package plan

import (
	"context"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Question describes the experiment that somebody has in mind.
type Question struct {
	// Baseline is the control's rate or, with an SD, its mean.
	Baseline float64 `json:"baseline"`
	// Effect is the smallest difference from Baseline that is worth finding.
	Effect float64 `json:"effect"`
	// SD is the standard deviation of a count or a sum, and zero for a rate.
	// TreatmentSD defaults to it.
	SD          float64 `json:"sd,omitempty"`
	TreatmentSD float64 `json:"treatment_sd,omitempty"`
	// VarianceRemoved is the share of the variance that covariates are expected to remove.
	VarianceRemoved float64 `json:"variance_removed,omitempty"`
	// Daily is the number of new units a day.
	Daily int64   `json:"daily"`
	Alpha float64 `json:"alpha"`
	Power float64 `json:"power"`
	// Runs and Seed are for the simulation that checks the power.
	Runs int    `json:"runs"`
	Seed uint64 `json:"seed"`
}

// A Plan is the answer.
type Plan struct {
	Question
	// WithinDays, unless 0, is the time for which Effect is the smallest that can be found.
	WithinDays int64 `json:"within_days,omitempty"`
	// Horizon is the value to put in the spec, and WithHorizon is what the run then takes.
	Horizon     int64  `json:"horizon"`
	WithHorizon Ending `json:"with_horizon"`
	// PlannedUnits is the value for a spec with no horizon.
	PlannedUnits int64 `json:"planned_units"`
	// Centered is the default design, and Balanced a 50/50 test, both under the
	// open-ended interval. FixedHorizon is a 50/50 test with no covariates that is read only once.
	Centered     Need `json:"centered"`
	Balanced     Need `json:"balanced"`
	FixedHorizon Need `json:"fixed_horizon"`
}

// A Need is what one kind of test takes to reach the power.
type Need struct {
	Units int64 `json:"units"`
	Days  int64 `json:"days"`
	// Simulated is nil for FixedHorizon, and for a mean.
	Simulated *Check `json:"simulated,omitempty"`
}

// A Check is what simulating a test of the planned size showed.
type Check struct {
	// Power is the share of runs that found the effect by then.
	Power      simulate.Number `json:"power"`
	PowerError simulate.Number `json:"power_error"`
	// MedianUnits is when half of the runs had a verdict.
	MedianUnits simulate.Number `json:"median_units"`
}

// Validate returns the first fault, in the words of the command's flags.
func (q Question) Validate() error {
	const largest = 1e15 // squares must not overflow
	treated := q.Baseline + q.Effect
	switch {
	case !(q.SD >= 0 && q.SD < largest && q.TreatmentSD >= 0 && q.TreatmentSD < largest):
		return fmt.Errorf("--sd and --treatment-sd must be above 0 and below %g", largest)
	case q.SD == 0 && q.TreatmentSD != 0:
		return errors.New("--treatment-sd needs --sd")
	case q.SD == 0 && !(q.Baseline > 0 && q.Baseline < 1):
		return errors.New("--baseline must be a rate between 0 and 1; for the mean of a count or a sum, add --sd")
	case q.Effect == 0:
		return errors.New("no number of units finds an effect of 0; give the smallest that is worth finding")
	case q.SD == 0 && !(treated > 0 && treated < 1):
		return fmt.Errorf("that effect takes the rate to %.6g; it must stay between 0 and 1", treated)
	case !(min(q.Baseline, treated) > 0 && max(q.Baseline, treated) < largest):
		return fmt.Errorf("the means are %.6g and %.6g; both must be above 0 and below %g", q.Baseline, treated, largest)
	case !(q.VarianceRemoved >= 0 && q.VarianceRemoved <= 0.95):
		return errors.New("--variance-removed must be a share from 0 to 95%")
	case q.Daily < 1:
		return errors.New("--daily must be at least 1")
	case !(q.Alpha > 0 && q.Alpha < 0.5):
		return errors.New("--alpha must be between 0 and 0.5")
	case !(q.Power >= 0.5 && q.Power < 1):
		return errors.New("--power must be at least 0.5 and below 1")
	case q.Runs < 2 || q.Runs > simulate.MaxRuns:
		return fmt.Errorf("--runs must be from 2 to %d", simulate.MaxRuns)
	}
	return nil
}

// Make answers the question.
func Make(ctx context.Context, q Question) (Plan, error) {
	if err := q.Validate(); err != nil {
		return Plan{}, err
	}
	e, err := q.ending(ctx)
	if err != nil {
		return Plan{}, err
	}
	return q.complete(ctx, e)
}

// complete adds the tests that a run with a horizon is compared with.
func (q Question) complete(ctx context.Context, e Ending) (p Plan, err error) {
	p.Question, p.WithHorizon = q, e
	if p.Centered, err = q.anytime(ctx, neyman.Centered); err != nil {
		return Plan{}, err
	}
	if p.Balanced, err = q.anytime(ctx, neyman.Fixed); err != nil {
		return Plan{}, err
	}
	p.Horizon, p.PlannedUnits, p.FixedHorizon = p.WithHorizon.Units, p.Centered.Units, q.fixedHorizon()
	return p, nil
}

func (q Question) arms() simulate.Segment {
	if q.SD == 0 {
		return simulate.Segment{Control: simulate.Bernoulli(q.Baseline), Treatment: simulate.Bernoulli(q.Baseline + q.Effect)}
	}
	sd := q.SD
	if q.TreatmentSD > 0 {
		sd = q.TreatmentSD
	}
	return simulate.Segment{Control: simulate.TwoPoint(q.Baseline, q.SD), Treatment: simulate.TwoPoint(q.Baseline+q.Effect, sd)}
}

// roundUp keeps three digits, which is more than the inputs can bear.
func roundUp(v float64) float64 {
	digits := int(math.Floor(math.Log10(v))) - 2
	if digits < 0 {
		return math.Ceil(v*math.Pow10(-digits)) / math.Pow10(-digits)
	}
	return math.Ceil(v/math.Pow10(digits)) * math.Pow10(digits)
}

func (q Question) need(units float64) Need {
	n := int64(roundUp(math.Ceil(max(units, 1))))
	return Need{Units: n, Days: (n-1)/q.Daily + 1}
}

// Simulations have no covariates, which would take a draw for each unit. They
// have as many more units as give the same precision.
func (q Question) unadjusted(units int64) int64 {
	return int64(float64(units) / (1 - q.VarianceRemoved))
}

func (q Question) adjusted(units simulate.Number) simulate.Number {
	if q.VarianceRemoved == 0 {
		return units
	}
	return max(units*simulate.Number(1-q.VarianceRemoved), simulate.Number(q.approximate(neyman.Centered, 0)))
}

// firstGuess returns the units for simulation to start from. With covariates it
// also makes sure that nearly every run has enough outcomes for an interval.
// Simulation cannot show that: the units that stand in for them add outcomes.
func (q Question) firstGuess(rule neyman.Rule, z float64) float64 {
	units := q.approximate(rule, z)
	if q.VarianceRemoved == 0 {
		return units
	}
	return max(units, q.approximate(neyman.Centered, 0)*(1+3/math.Sqrt(float64(neyman.MinInformative(q.SD == 0)))))
}

// most returns the largest plan that can be checked.
func (q Question) most() float64 { return simulate.MaxUnits / 4 * (1 - q.VarianceRemoved) }

func (q Question) tooSmall() error {
	return fmt.Errorf("that effect needs more than %g units; look for a larger one", q.most())
}

func (q Question) fixedHorizon() Need {
	arms := q.arms()
	_, v0, _ := arms.Control.Moments()
	_, v1, _ := arms.Treatment.Moments()
	z := neyman.FixedInterval(0, 1, q.Alpha)[1] + distuv.UnitNormal.Quantile(q.Power)
	return q.need(max(2, 2*(v0+v1)*z*z/(q.Effect*q.Effect)))
}

// anytime starts from the normal approximation, and adds units for as long as
// simulation shows that it was too hopeful, as it can be for small experiments.
func (q Question) anytime(ctx context.Context, rule neyman.Rule) (Need, error) {
	z := neyman.Anytime{Alpha: q.Alpha, PlannedUnits: 1}.Factor(1) + distuv.UnitNormal.Quantile(q.Power)
	for units := q.firstGuess(rule, z); units <= q.most(); units *= 1.05 {
		need := q.need(units)
		n := q.unadjusted(need.Units)
		r, err := simulate.Run(ctx, simulate.Config{
			Segments: []simulate.Segment{q.arms()}, Design: simulate.Design(rule), Alpha: q.Alpha,
			Units: n, PlannedUnits: n, LookEvery: n, Runs: q.Runs, Seed: q.Seed,
		}, nil)
		if err != nil {
			return Need{}, err
		}
		need.Simulated = &Check{r.EverHigher, r.Error.EverHigher, q.adjusted(r.MedianUnitsToVerdict)}
		if q.Effect < 0 {
			need.Simulated.Power, need.Simulated.PowerError = r.EverLower, r.Error.EverLower
		}
		if float64(need.Simulated.Power) >= q.Power {
			return need, nil
		}
	}
	return Need{}, q.tooSmall()
}

// approximate follows a run whose sums are just what is expected, to where it
// has an interval, and the effect is z standard errors.
func (q Question) approximate(rule neyman.Rule, z float64) float64 {
	kind, arms := experiment.Binary, q.arms()
	if q.SD > 0 {
		kind = experiment.Sum
	}
	design := experiment.Spec{Design: rule, Metrics: []experiment.Metric{{Kind: kind}}}.WithDefaults().NeymanDesign()
	z *= math.Sqrt(1 - q.VarianceRemoved)
	_, v0, _ := arms.Control.Moments()
	_, v1, _ := arms.Treatment.Moments()
	var units, treated, variance float64
	for units <= simulate.MaxUnits {
		totals := neyman.Arms{Control: expected(arms.Control, units-treated), Treatment: expected(arms.Treatment, treated)}
		if neyman.Ready(totals, design.Binary) && z*math.Sqrt(variance) <= math.Abs(q.Effect)*units {
			break
		}
		p, n := design.Next(totals), max(1, units/1000)
		units, treated, variance = units+n, treated+n*p, variance+n*(v0/(1-p)+v1/p)
	}
	return units
}

func expected(o simulate.Outcome, units float64) neyman.Sums {
	mean, variance, rate := o.Moments()
	n := math.Round(units)
	return neyman.Sums{N: int64(n), Sum: n * mean, SumSquares: n * (variance + mean*mean), NonZero: int64(math.Round(n * rate))}
}
