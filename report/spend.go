package report

// Spend says what a run's units have cost, in multiples of what a control costs.
type Spend struct {
	// Cost is the spec's treatment_cost.
	Cost  float64 `json:"cost"`
	Total float64 `json:"total"`
	// EvenSplit is what equal arms would have cost, to measure the effect on
	// the first metric as precisely. It is nil until that metric's outcomes vary.
	EvenSplit *float64 `json:"even_split"`
}

// spend takes the units of all arms. It returns nil for a spec with no treatment_cost.
func (t *scoredRun) spend(units Units) *Spend {
	cost, treatments := t.spec.TreatmentCost, float64(t.spec.TreatmentCount())
	if cost == 0 {
		return nil
	}
	s := &Spend{Cost: cost, Total: float64(units.Control) + cost*float64(units.Treatment)}
	if ratio, ok := t.all.Scores(0).SplitRatio(); ok {
		needed := float64(units.Total()) / t.overEqualArms(ratio)
		s.EvenSplit = new(needed * (1 + treatments*cost) / (1 + treatments))
	}
	return s
}

// overEqualArms takes a variance over that of two equal arms, and returns it over that of all the spec's arms at equal sizes.
func (t *scoredRun) overEqualArms(ratio float64) float64 {
	return ratio * 2 / float64(1+t.spec.TreatmentCount())
}
