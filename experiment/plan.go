package experiment

import "github.com/clipsmt/clipsmt/neyman"

// Plan returns the allocation that each segment's next stage should take. Under
// local assignment that is its latest stage's, unless a move is worth making.
//
// Deprecated: Only clipsmt's own packages need this.
func (t *Tally) Plan() []float64 {
	all := make([]neyman.AgedStage, len(t.Stages))
	bySegment := make([][]neyman.AgedStage, len(t.Run.Spec.SegmentNames()))
	latest := make([]neyman.Stage, len(bySegment))
	for i, s := range t.Stages {
		latest[s.Segment].Allocation = s.Allocation
		latest[s.Segment].Add(s.Metrics[0])
		all[i] = s.aged(t.At.Sub(s.LastAt))
		if all[i].Units() > 0 {
			bySegment[s.Segment] = append(bySegment[s.Segment], all[i])
		}
	}
	arrival, plan := t.Lags.Arrival(all), make([]float64, len(bySegment))
	for i, stages := range bySegment {
		design := t.Run.Spec.NeymanDesign()
		if t.Worse != nil {
			design = t.Worse[i].Restrain(design)
		}
		if plan[i] = design.Plan(stages, &arrival); t.Run.Spec.Assignment == Local {
			plan[i] = design.Worthwhile(latest[i].Allocation, plan[i], latest[i].Arms)
		}
	}
	return plan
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

// Restrain returns the design with bounds that give a worse arm at most half of the
// units, or as near to that as its own bounds allow. Only the centered rule has bounds.
func (w WorseArms) Restrain(d neyman.Design) neyman.Design {
	if d.Rule != neyman.Centered {
		return d
	}
	even := min(max(0.5, d.Min), d.Max)
	if w.Control {
		d.Min = even
	}
	if w.Treatment {
		d.Max = even
	}
	return d
}
