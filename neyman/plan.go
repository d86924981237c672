package neyman

import "math"

// blockUnits is the least size of the blocks of consecutive stages within which
// spread is measured. A change from block to block is drift, which the
// estimator's guess follows, so it is no reason to allocate otherwise.
const blockUnits = 40

// NeedsPlan reports whether [Design.Plan] can differ from [Design.Next].
func (d Design) NeedsPlan() bool { return d.Rule != Paper && d.Rule != Fixed }

// Outgrown reports whether a plan, made when a run had so many units, is out of
// date at its present size. A plan reads every stage, so one is not made for each.
func (d Design) Outgrown(planned, units int64) bool {
	return d.NeedsPlan() && units >= planned+max(20, planned/20)
}

// Plan returns the allocation of a segment's next stage, given its stages so
// far, oldest first. Where [Design.Next] takes a pending outcome for a zero,
// Plan has [Centered] learn only from the units that are old enough to judge.
func (d Design) Plan(stages []AgedStage, arrival *Arrival) float64 {
	return d.PlanAmong([][]AgedStage{stages}, arrival)
}

// PlanAmong is [Design.Plan] for several treatments, given the stages of each one's comparison with
// control. It takes the root mean square of their spreads, which makes the mean variance least.
func (d Design) PlanAmong(comparisons [][]AgedStage, arrival *Arrival) float64 {
	if !d.NeedsPlan() {
		var totals Arms
		spread, _ := forSpread(comparisons[0])
		for i := range spread {
			totals.Add(spread[i].Arms)
		}
		return d.Next(totals)
	}
	if len(comparisons) == 1 {
		return d.bound(d.tilted(d.bySpread(comparisons[0], arrival)))
	}
	var squares float64
	for _, stages := range comparisons {
		p := d.bySpread(stages, arrival)
		squares += p * p / ((1 - p) * (1 - p))
	}
	odds := math.Sqrt(squares / float64(len(comparisons)))
	return d.bound(d.tilted(odds / (1 + odds)))
}

func isRatio(stages []AgedStage) bool {
	return len(stages) > 0 && stages[0].Joint != nil && stages[0].Joint.Ratio
}

// forSpread returns the stages with the outcome whose spread matters, and with one covariate. informative is for a ratio only.
func forSpread(stages []AgedStage) (_ []AgedStage, informative float64) {
	if isRatio(stages) {
		stages, informative = linearise(stages)
	}
	return withOneCovariate(stages), informative
}

// bySpread returns the allocation that would suit two arms of equal cost, before the design's bounds.
func (d Design) bySpread(stages []AgedStage, arrival *Arrival) float64 {
	var totals, block, spreadBlock Arms
	spread, informative := forSpread(stages)
	var within [2]spreadSums
	for i := range spread {
		spreadBlock.Add(spread[i].Arms)
		if block.Add(stages[i].Arms); block.Units() < blockUnits && i < len(stages)-1 {
			continue
		}
		arrived, with := arrival.arrived(stages[i].Age), totals
		with.Add(block)
		if !ripe(with.Control, arrived[0]) || !ripe(with.Treatment, arrived[1]) {
			break
		}
		within[0].add(spreadBlock.Control, arrived[0])
		within[1].add(spreadBlock.Treatment, arrived[1])
		totals, block, spreadBlock = with, Arms{}, Arms{}
	}
	if min(totals.Control.N, totals.Treatment.N) < openingUnits {
		return 0.5
	}
	var slope float64
	if xx := within[0].xx + within[1].xx; totals.Units() >= minUnitsForSlope && xx > 0 {
		slope = (within[0].xy + within[1].xy) / xx
	}
	q, k := share(within[0].spread(slope), within[1].spread(slope)), float64(totals.Informative(d.Binary))
	if isRatio(stages) {
		// Every unit may have a numerator, and only a few a residual. That count also allows for a heavy tail.
		return trust(q, min(k, informative), 1)
	}
	return trust(q, k, caution(totals))
}

// withOneCovariate returns the stages with all their covariates made into one.
func withOneCovariate(stages []AgedStage) []AgedStage {
	if len(stages) == 0 || stages[0].Joint == nil {
		return stages
	}
	var all regression
	var totals Arms
	for i := range stages {
		all = all.with(stages[i].Joint, [2]float64{})
		totals.Add(stages[i].Arms)
	}
	slopes, projected := all.slopes(&totals, nil, nil), make([]AgedStage, len(stages))
	for i := range stages {
		projected[i].Arms = stages[i].Joint.project(stages[i].Arms, slopes)
	}
	return projected
}

// ripe reports whether pending outcomes hide little of an arm's spread. As zeros
// they add about (1 - arrived) mean² to its variance. Little is half of the
// variance, and much less while many are pending, as then even their number is unsure.
func ripe(s Sums, arrived float64) bool {
	if arrived == 1 || s.N == 0 {
		return true
	}
	n := float64(s.N)
	return (1-arrived)*s.Sum*s.Sum/n <= arrived*arrived*arrived/2*scatter(s.Sum, s.SumSquares, n)
}

// spreadSums are one arm's sums of squares and products about each block's own means.
type spreadSums struct{ yy, xy, xx, freedom float64 }

// add counts a block for less if some of its outcomes are pending. Such a block
// is ripe only if outcomes are rare, and then its variance grows as they arrive.
func (w *spreadSums) add(s Sums, arrived float64) {
	if s.N < 2 {
		return
	}
	n := float64(s.N)
	w.yy += scatter(s.Sum, s.SumSquares, n)
	w.xx += scatter(s.X, s.XX, n)
	w.xy += s.XY - s.X*s.Sum/n
	w.freedom += (n - 1) * arrived
}

// spread returns the standard deviation of y - slope·x.
func (w *spreadSums) spread(slope float64) float64 {
	rr := w.yy + slope*(slope*w.xx-2*w.xy)
	if !(rr > roundoff*w.yy) || math.IsInf(rr, 0) || w.freedom == 0 {
		return 0
	}
	return math.Sqrt(rr / w.freedom)
}
