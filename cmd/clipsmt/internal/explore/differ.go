package explore

import (
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// compareGroups tests, for each metric and treatment, whether the groups have the same effect.
func (r *Result) compareGroups(treatments int) {
	for i := range r.Metrics {
		var headlines, provisional []report.Result
		for _, g := range r.Groups {
			m := &g.Metrics[i]
			if headlines = append(headlines, m.Result); m.Provisional != nil {
				provisional = append(provisional, *m.Provisional)
			}
		}
		m, alpha := &r.Metrics[i], r.Alpha/float64(len(r.Groups)*treatments)
		m.GroupsDifferP, m.ProvisionalGroupsDifferP = differ(headlines, alpha, treatments), differ(provisional, alpha, treatments)
		if p := m.GroupsDifferP; i < treatments && p != nil && (r.GroupsDifferP == nil || *p < *r.GroupsDifferP) {
			r.GroupsDifferP = p
		}
	}
}

// differ returns the p-value of Cochran's Q (1954) over the groups that have an interval, corrected for the number of treatments.
//
// Each variance is worked back from the group's classical interval, which has the given alpha. That allows for
// rare outcomes. With the plain standard error, a group that by chance lacks them would weigh too much.
func differ(groups []report.Result, alpha float64, treatments int) *float64 {
	var effects, weights []float64
	for _, g := range groups {
		if i := g.FixedInterval; i != nil && i[1] > i[0] {
			se := (i[1] - i[0]) / (2 * neyman.FixedInterval(0, 1, alpha)[1])
			effects, weights = append(effects, *g.ATE), append(weights, 1/(se*se))
		}
	}
	if len(effects) < 2 {
		return nil
	}
	var q float64
	common := stat.Mean(effects, weights)
	for i, effect := range effects {
		q += weights[i] * (effect - common) * (effect - common)
	}
	return new(min(1, float64(treatments)*distuv.ChiSquared{K: float64(len(effects) - 1)}.Survival(q)))
}
