package judge

import "github.com/clipsmt/clipsmt/neyman"

// This file gives the comparison of two percentiles the form of one of means. It has
// no standard error of its own, so that is worked back from its classical 95% interval.

// estimatePercentile has the arms' percentiles as its means. Its Units are the Size that sequences go by.
func estimatePercentile(p *neyman.Percentiles) (_ neyman.Estimate, ok bool) {
	if !p.Comparable() {
		return neyman.Estimate{}, false
	}
	control, treatment := p.Values()
	z := neyman.FixedInterval(0, 1, 0.05)[1]
	effect, interval := p.Difference(neyman.Margin{}, z)
	return neyman.Estimate{Units: p.Size(), ControlMean: *control, TreatmentMean: *treatment, ATE: effect, SE: (interval[1] - interval[0]) / (2 * z)}, true
}

// readPercentile reads the effect with a margin added.
func (t Test) readPercentile(s *neyman.Scores, margin neyman.Margin) Reading {
	e, _ := estimatePercentile(s.Percentiles)
	r := Reading{test: t, wide: *s, estimate: e, factor: t.sequence.Factor(e.Units)}
	effect, interval := s.Percentiles.Difference(margin, r.factor)
	r.estimate.ATE, r.below, r.above, r.exact = effect, (effect-interval[0])/e.SE, (interval[1]-effect)/e.SE, &interval
	return r
}
