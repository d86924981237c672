package plan

import (
	"math"

	"github.com/clipsmt/clipsmt/neyman"
)

// This file says what a split costs, and how precise it is. Each split is given by the share of the units that are treated.

// evenly returns the share for equal arms.
func (q Question) evenly() float64 { return float64(q.treatments()) / float64(1+q.treatments()) }

// treated returns the share in a run of so many units, if it goes as planned and drops no treatment.
func (q Question) treated(rule neyman.Rule, units float64) float64 {
	return q.planned().treated(q.spec(rule).NeymanDesign(), units)
}

func (w truth) treated(design neyman.Design, units float64) float64 {
	s := w.splits(design, max(units, 1))[lookCount-1][len(tilts)/2]
	return 1 - float64(s.control)/float64(s.control+s.treatment+s.rivals)
}

// unitCost returns the mean cost of a unit, as a multiple of a control's.
func (q Question) unitCost(treated float64) float64 { return 1 - treated + treated*q.TreatmentCost }

// spend returns what some units cost, or 0 if no cost was given.
func (q Question) spend(units int64, treated float64) float64 {
	if q.TreatmentCost == 0 {
		return 0
	}
	return roundUp(math.Ceil(float64(units) * q.unitCost(treated)))
}

// unitVariance returns the units times the variance of the difference that is tested.
func (q Question) unitVariance(treated float64) float64 {
	w, weight := q.planned(), q.controlWeight()
	return weight*weight*w.control.variance()/(1-treated) + float64(q.treatments())*w.treatment.variance()/treated
}

// lengthenedByCost returns the factor by which a cost has made a run longer than one with equal arms, and at least 1.
func (p Plan) lengthenedByCost() float64 {
	if p.TreatmentCost == 0 {
		return 1
	}
	return max(1, p.unitVariance(p.treated(neyman.Centered, float64(p.Horizon)))/p.unitVariance(p.evenly()))
}
