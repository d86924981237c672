// Package plan says beforehand how many units and days an experiment needs.
//
// Every size comes from numerical integration over the report's own boundaries:
// see look.go, walk.go, course.go and, for several treatments, race.go.
// Simulated runs then check the power, and change nothing.
package plan

import (
	"context"
	"math"

	"github.com/clipsmt/clipsmt/neyman"
)

// A Plan is the answer.
type Plan struct {
	Question
	// At most one of these is not 0. They are the Question's Margin, as a stored spec has it.
	AbsoluteMargin float64 `json:"margin,omitempty"`
	RelativeMargin float64 `json:"relative_margin,omitempty"`
	// WithinDays, unless 0, is the time for which the effect or the margin is the smallest that can be decided.
	WithinDays int64 `json:"within_days,omitempty"`
	// Horizon is the value to put in the spec, and WithHorizon is what the run then takes.
	Horizon     int64  `json:"horizon"`
	WithHorizon Ending `json:"with_horizon"`
	// SpendRatio is the spend over that of equal arms with the same precision, before any drop. It is 0 without a cost.
	SpendRatio float64 `json:"spend_ratio,omitempty"`
	// PlannedUnits is the value for a spec with no horizon.
	PlannedUnits int64 `json:"planned_units"`
	// Centered is the default design, and Balanced a test with equal arms, both under the
	// open-ended interval. FixedHorizon has equal arms and no covariates, and is read only once.
	Centered     Need `json:"centered"`
	Balanced     Need `json:"balanced"`
	FixedHorizon Need `json:"fixed_horizon"`
}

// An Ending is what a run with a horizon takes. Its Need is the most.
type Ending struct {
	Need
	// Mean is what it takes on average with the planned effect, and
	// MeanWithNoEffect with none. Under aim no_harm those are the same.
	Mean             Need `json:"mean"`
	MeanWithNoEffect Need `json:"mean_with_no_effect"`
	// MeanAtMargin is for harm to one metric that equals its margin. It is nil under any other aim.
	MeanAtMargin *Need `json:"mean_at_margin,omitempty"`
}

// A Need is what one kind of test takes to reach the power.
type Need struct {
	// Units are those that are analysed. Enrolled adds those that arrive while their windows close.
	Units    int64 `json:"units"`
	Enrolled int64 `json:"enrolled"`
	// Days includes the window.
	Days int64 `json:"days"`
	// Spend is what the Enrolled cost, in multiples of what a control does. It is 0 without a cost.
	Spend float64 `json:"spend,omitempty"`
	// Simulated is nil for FixedHorizon, and for a mean.
	Simulated *Check `json:"simulated,omitempty"`
}

// Make answers the question.
func Make(ctx context.Context, q Question) (Plan, error) {
	if err := q.Validate(); err != nil {
		return Plan{}, err
	}
	horizon, err := q.leastUnits(q.hasPower)
	if err != nil {
		return Plan{}, err
	}
	return q.plan(ctx, horizon)
}

// plan returns what a run with this horizon takes, and the tests that it is compared with.
func (q Question) plan(ctx context.Context, horizon float64) (p Plan, err error) {
	p = Plan{
		Question: q, AbsoluteMargin: q.Margin.Absolute, RelativeMargin: q.Margin.Relative,
		Horizon: int64(horizon), WithHorizon: q.ending(horizon), FixedHorizon: q.need(q.readOnce(), q.evenly()),
	}
	if q.TreatmentCost > 0 {
		treated := q.treated(neyman.Centered, horizon)
		p.SpendRatio = q.unitCost(treated) * q.unitVariance(treated) / (q.unitCost(q.evenly()) * q.unitVariance(q.evenly()))
	}
	if p.WithHorizon.Simulated, err = q.checkHorizon(ctx, p.Horizon); err != nil {
		return Plan{}, err
	}
	if p.Centered, err = q.withoutHorizon(ctx, neyman.Centered); err != nil {
		return Plan{}, err
	}
	if p.Balanced, err = q.withoutHorizon(ctx, neyman.Fixed); err != nil {
		return Plan{}, err
	}
	p.PlannedUnits = p.Centered.Units
	return p, nil
}

func (q Question) ending(horizon float64) Ending {
	meanOf := func(w truth, c course) Need {
		rivals := q.rivalry(w, c.looks, horizon)
		units := c.meanUnits() + rivals.meanUnits
		return q.need(units, w.treated(q.spec(neyman.Centered).NeymanDesign(), units)+rivals.treated)
	}
	planned := q.looks(q.planned(), horizon)
	most, mean := q.need(horizon, q.treated(neyman.Centered, horizon)), meanOf(q.planned(), follow(planned, q.metrics()))
	unwanted := meanOf(q.unwanted(), follow(q.looks(q.unwanted(), horizon), 1).beside(planned, q.metrics()-1))
	if q.noHarm() {
		return Ending{Need: most, Mean: mean, MeanWithNoEffect: mean, MeanAtMargin: &unwanted}
	}
	return Ending{Need: most, Mean: mean, MeanWithNoEffect: unwanted}
}

func (q Question) withoutHorizon(ctx context.Context, rule neyman.Rule) (Need, error) {
	units, err := q.openEnded(rule)
	if err != nil {
		return Need{}, err
	}
	need := q.need(units, q.treated(rule, units))
	need.Simulated, err = q.checkOpenEnded(ctx, rule, need.Units)
	return need, err
}

// need takes the units that are analysed, and the share of them that are treated.
func (q Question) need(units, treated float64) Need {
	n := int64(roundUp(math.Ceil(max(units, 1))))
	enrolled := n + int64(math.Round(q.windowDays()*float64(q.Daily)))
	return Need{Units: n, Enrolled: enrolled, Days: (enrolled-1)/q.Daily + 1, Spend: q.spend(enrolled, treated)}
}
