package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Question describes the experiment that somebody has in mind.
type Question struct {
	// Aim is empty for a spec that has none.
	Aim experiment.Aim `json:"aim,omitempty"`
	// Baseline is the control's rate or, with an SD, its mean.
	Baseline float64 `json:"baseline"`
	// Effect is the smallest difference from Baseline that is worth finding. It is 0 under aim no_harm.
	Effect float64 `json:"effect"`
	// Margin is the harm that is acceptable under aim no_harm.
	Margin neyman.Margin `json:"-"`
	// Margins is the number of independent metrics like this one, whose margins must all be met. Zero means 1.
	Margins int `json:"margins,omitempty"`
	// Treatments is the number that share one control. Zero means 1. One of them is as planned, and the others should not ship.
	Treatments int `json:"treatments,omitempty"`
	// TreatmentCost is as in a spec.
	TreatmentCost float64 `json:"treatment_cost,omitempty"`
	// Goal defaults to the direction of the Effect, and to increase if there is none.
	Goal experiment.Goal `json:"goal,omitempty"`
	// Window is the longest that a unit's outcomes take to be final.
	Window experiment.Duration `json:"window,omitempty"`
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
	// Runs and Seed are for the simulation that checks the power. They change no other part of the answer.
	Runs int    `json:"runs"`
	Seed uint64 `json:"seed"`
}

// Beyond these, the powers of an outcome overflow or round to 0.
const smallest, largest = 1e-15, 1e15

// Validate returns the first fault, in the words of the command's flags.
func (q Question) Validate() error {
	switch {
	case q.Aim != "" && q.Aim != experiment.Gain && !q.noHarm():
		return errors.New("--aim must be gain or no_harm")
	case q.Goal != "" && q.Goal != experiment.Increase && q.Goal != experiment.Decrease:
		return errors.New("--goal must be increase or decrease")
	case !validSD(q.SD) || !validSD(q.TreatmentSD):
		return fmt.Errorf("--sd and --treatment-sd must be between %g and %g", smallest, largest)
	case q.SD > 0 && q.SD < 1e-6*math.Abs(q.Baseline):
		return errors.New("--sd is under a millionth of --baseline, so sums would round it away; subtract a constant from the outcomes")
	case q.binary() && q.TreatmentSD != 0:
		return errors.New("--treatment-sd needs --sd")
	case q.binary() && !(q.Baseline > 0 && q.Baseline < 1):
		return errors.New("--baseline must be a rate between 0 and 1; for the mean of a count or a sum, add --sd")
	case !(q.VarianceRemoved >= 0 && q.VarianceRemoved <= 0.95):
		return errors.New("--variance-removed must be a share from 0 to 95%")
	case q.Daily < 1 || q.Daily > simulate.MaxUnits:
		return fmt.Errorf("--daily must be at least 1, and at most %g", float64(simulate.MaxUnits))
	case q.Window < 0:
		return errors.New("--window cannot be negative")
	case !(q.Alpha > 0 && q.Alpha < 0.5):
		return errors.New("--alpha must be between 0 and 0.5")
	case !(q.Power >= 0.5 && q.Power < 1):
		return errors.New("--power must be at least 0.5 and below 1")
	case q.Treatments < 0 || q.Treatments > experiment.MaxTreatments:
		return fmt.Errorf("--treatments must be from 1 to %d", experiment.MaxTreatments)
	case q.TreatmentCost != 0 && !(q.TreatmentCost >= simulate.LeastCost && q.TreatmentCost <= simulate.GreatestCost):
		return errors.New(simulate.CostFault)
	case q.Runs < 2 || q.Runs > simulate.MaxRuns:
		return fmt.Errorf("--runs must be from 2 to %d", simulate.MaxRuns)
	case q.noHarm():
		return q.validateMargin()
	}
	return q.validateEffect()
}

func validSD(sd float64) bool { return sd == 0 || sd > smallest && sd < largest }

func (q Question) validateEffect() error {
	switch {
	case q.Margin != neyman.Margin{} || q.Margins > 1:
		return errors.New("--margin and --margins need --aim no_harm")
	case q.Effect == 0:
		return errors.New("no number of units finds an effect of 0; give the smallest that is worth finding, or use --aim no_harm")
	case q.Effect*q.good() < 0:
		return fmt.Errorf("that effect goes against --goal %s", q.Goal)
	}
	return q.validateChange("effect", q.Effect)
}

func (q Question) validateMargin() error {
	switch m := q.Margin; {
	case q.Effect != 0:
		return errors.New("--aim no_harm plans for a change with no effect; give --margin in place of --effect or --lift")
	case q.Margins < 0 || q.Margins > experiment.MetricLimit:
		return fmt.Errorf("--margins must be from 1 to %d", experiment.MetricLimit)
	case m.Absolute != 0 && m.Relative != 0:
		return errors.New("--margin must be absolute or relative, and not both")
	case !(m.Absolute+m.Relative > 0):
		return errors.New("--margin must be above 0 whatever the goal: it is the size of the harm that is acceptable")
	case m.Relative > 0 && q.Baseline == 0:
		return errors.New("a share of a --baseline of 0 is 0; give --margin as an amount")
	case m.Relative >= 1 && q.Baseline > 0 && q.good() > 0:
		return errors.New("that margin would accept any fall; give less than 100%, or --goal decrease if less is better")
	}
	return q.validateChange("margin", q.harm())
}

// validateChange checks the treatment's mean, if it differs from the baseline by an effect or a margin.
func (q Question) validateChange(cause string, change float64) error {
	switch treated := q.Baseline + change; {
	case q.binary() && !(treated > 0 && treated < 1):
		return fmt.Errorf("that %s takes the rate to %.6g; it must stay between 0 and 1", cause, treated)
	case !(max(math.Abs(q.Baseline), math.Abs(treated)) < largest):
		return fmt.Errorf("the means are %.6g and %.6g; both must be within %g of 0", q.Baseline, treated, largest)
	}
	return nil
}

func (q Question) binary() bool { return q.SD == 0 }
func (q Question) noHarm() bool { return q.Aim == experiment.NoHarm }

// metrics returns the number of metrics that must all pass.
func (q Question) metrics() int { return max(1, q.Margins) }

func (q Question) treatments() int { return max(1, q.Treatments) }

// drops reports whether the plan counts on losers being dropped. Under aim no_harm that takes harm beyond the margin, which it does not expect.
func (q Question) drops() bool { return q.treatments() > 1 && !q.noHarm() }

func (q Question) goal() experiment.Goal {
	if q.Effect < 0 {
		return cmp.Or(q.Goal, experiment.Decrease)
	}
	return cmp.Or(q.Goal, experiment.Increase)
}

// good returns the sign of an effect that is good.
func (q Question) good() float64 {
	if q.goal() == experiment.Decrease {
		return -1
	}
	return 1
}

// harm returns the effect that is just as bad as the margin.
func (q Question) harm() float64 { return -q.good() * q.Margin.Size(q.Baseline) }

// controlWeight returns how many times control's mean counts in the difference that
// is tested. It is not 1 under a relative margin, which rests on that mean too.
func (q Question) controlWeight() float64 {
	return 1 - q.good()*q.Margin.Relative*math.Copysign(1, q.Baseline)
}

// spec returns the experiment as the product would hold it, but for its length.
func (q Question) spec(rule neyman.Rule) experiment.Spec {
	// The window only delays the looks, so any will do.
	m := experiment.Metric{Kind: experiment.Binary, Goal: q.goal(), Window: 1, Margin: q.Margin.Absolute, RelativeMargin: q.Margin.Relative}
	if !q.binary() {
		m.Kind, m.Min, m.Max = experiment.Sum, -largest, largest
	}
	spec := experiment.Spec{Aim: q.Aim, Design: rule, Alpha: q.Alpha, TreatmentCost: q.TreatmentCost}
	for i := range q.metrics() {
		m.Name = strconv.Itoa(i)
		spec.Metrics = append(spec.Metrics, m)
	}
	return simulate.WithTreatments(spec, q.Treatments).WithDefaults()
}
