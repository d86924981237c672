package experiment

import "github.com/clipsmt/clipsmt/neyman"

// Plan returns the allocation that each segment's next stage should take. Under
// local assignment that is its latest stage's, unless a move is worth making.
//
// Deprecated: Only clipsmt's own packages need this.
func (t *Tally) Plan() []float64 {
	segments := len(t.Run.Spec.SegmentNames())
	all, latest := make([]neyman.AgedStage, len(t.Stages)), make([]neyman.Stage, segments)
	for i, s := range t.Stages {
		latest[s.Segment].Allocation = s.Allocation
		latest[s.Segment].Add(s.Metrics[0])
		all[i] = s.aged(t.At.Sub(s.LastAt))
	}
	// Each segment has the stages of each live treatment's comparison with control.
	comparisons, dropped := make([][][]neyman.AgedStage, segments), t.Run.Dropped()
	for arm := Treatment; int(arm) <= t.Run.Spec.TreatmentCount(); arm++ {
		if !dropped.Has(arm) {
			for i, stages := range t.agedBySegment(arm, segments) {
				comparisons[i] = append(comparisons[i], stages)
			}
		}
	}
	arrival, plan := t.Lags.Arrival(all), make([]float64, segments)
	for i := range plan {
		design := t.Run.Spec.NeymanDesign()
		if design.Treatments = len(comparisons[i]); t.Worse != nil {
			design = t.Worse[i].Restrain(design)
		}
		if plan[i] = design.PlanAmong(comparisons[i], &arrival); t.Run.Spec.Assignment == Local {
			// Worthwhile knows a first move by the allocation that the run began with, when all its treatments were live.
			design.Treatments = t.Run.Spec.TreatmentCount()
			plan[i] = design.Worthwhile(latest[i].Allocation, plan[i], latest[i].Arms)
		}
	}
	return plan
}

// agedBySegment returns the stages in which control or a treatment has units.
func (t *Tally) agedBySegment(treatment Arm, segments int) [][]neyman.AgedStage {
	bySegment := make([][]neyman.AgedStage, segments)
	for _, s := range Pairs(t.Stages, Control, treatment) {
		if s.Metrics[0].Units() > 0 {
			bySegment[s.Segment] = append(bySegment[s.Segment], s.aged(t.At.Sub(s.LastAt)))
		}
	}
	return bySegment
}

// NextAllocation returns a segment's next allocation from its totals alone, for a
// design that needs no plan.
//
// Deprecated: Only clipsmt's own packages need this.
func (s Spec) NextAllocation(totals Stage) float64 {
	return s.NeymanDesign().Plan([]neyman.AgedStage{totals.aged(0)}, new(neyman.Arrival))
}

// WorseArms says which arms are shown to be worse on the first metric. Both may
// be, as when a segment goes against the result over all units.
//
// Deprecated: Only clipsmt's own packages need this.
type WorseArms struct{ Control, Treatment bool }

// Restrain returns the design with bounds that give a worse arm no more units than it would have at equal spreads
// and costs, or as near to that as its own bounds allow. A dear treatment gets no more units
// because control is worse. Only the centered rule has bounds.
func (w WorseArms) Restrain(d neyman.Design) neyman.Design {
	if d.Rule != neyman.Centered {
		return d
	}
	atEqualCost := d
	atEqualCost.Cost = 0
	even := atEqualCost.Next(neyman.Arms{})
	if w.Control {
		d.Min = min(even, d.Next(neyman.Arms{}))
	}
	if w.Treatment {
		d.Max = even
	}
	return d
}
