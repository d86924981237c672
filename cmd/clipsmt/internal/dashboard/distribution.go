package dashboard

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// distributionBins is the number of bins, which are of equal width on a logarithmic axis.
const distributionBins = 36

// A spread has the weight of one arm's events at each value.
type spread map[float64]float64

// distributionChart draws the values of the events of control and the leader, and marks the percentile
// of each. It is nil for any other kind of metric, and until both arms have had a positive value.
func distributionChart(t experiment.Tally, r report.Report, metric int) *chart {
	m, treated := r.Metrics[metric], experiment.Treatment
	if m.Control.Percentile == nil || m.Treatment.Percentile == nil {
		return nil
	}
	if r.Leader != "" {
		treated, _ = t.Run.Spec.ArmNamed(r.Leader)
	}
	spreads := []spread{spreadOf(t, metric, experiment.Control), spreadOf(t, metric, treated)}
	percentiles, names := []float64{*m.Control.Percentile, *m.Treatment.Percentile}, []string{"control", cmp.Or(r.Leader, "treatment")}
	lo, hi := math.Inf(1), 0.0
	for i, s := range spreads {
		least, most, ok := s.bulk()
		if !ok {
			return nil
		}
		lo, hi = min(lo, least, cmp.Or(percentiles[i], least)), max(hi, most, percentiles[i])
	}
	x := axis{math.Log(lo / 1.1), math.Log(hi * 1.1)}
	place := func(value float64) float64 { return min(max(x.at(math.Log(value)), 0), 100) }
	shares := [][]float64{spreads[0].shares(place), spreads[1].shares(place)}
	y := axis{1.15 * max(slices.Max(shares[0]), slices.Max(shares[1])), 0}

	level := func(arm int) string {
		return fmt.Sprintf("%s: %s of %s", names[arm], display.Percentile(m.Percentile), m.Scale().Mean(&percentiles[arm]))
	}
	c := &chart{
		Description: fmt.Sprintf("How the values of %s are spread in each arm. In %s. In %s.", m.Name, level(0), level(1)),
		X:           logTicks(lo/1.1, hi*1.1, place), Y: y.ticks(4, percentLabel), Baseline: 100,
	}
	for arm, tone := range []string{"control", "treated"} {
		var corners []point
		for bin, share := range shares[arm] {
			corners = append(corners, point{axis{0, distributionBins}.at(float64(bin + 1)), y.at(share)})
		}
		outline := steps(corners)
		c.Series = append(c.Series, series{
			Name: level(arm), Tone: tone, Line: list(outline), Area: between(outline, []point{{0, 100}, {100, 100}}), Mark: new(place(percentiles[arm])),
		})
	}
	return c
}

func spreadOf(t experiment.Tally, metric int, arm experiment.Arm) spread {
	s := spread{}
	for _, h := range t.Histograms {
		for i := 0; h.Metric == metric && h.Arm == arm && i < len(h.Bands); i++ {
			for j, value := range h.Bands[i].Values {
				s[value] += h.Bands[i].Weights[j]
			}
		}
	}
	return s
}

// inOrder yields the values from the least, each with its share of the weight.
func (s spread) inOrder(yield func(value, share float64) bool) {
	values := slices.Sorted(maps.Keys(s))
	var total float64
	for _, value := range values {
		total += s[value]
	}
	for _, value := range values {
		if s[value] > 0 && !yield(value, s[value]/total) {
			return
		}
	}
}

// bulk returns the range of the positive values, less the extremes that would squeeze the rest.
func (s spread) bulk() (least, most float64, ok bool) {
	const extreme = 0.002
	var below float64
	for value, share := range s.inOrder {
		if value > 0 && below < 1-extreme && below+share > extreme {
			least, most = cmp.Or(least, value), value
		}
		below += share
	}
	return least, most, least > 0
}

// shares returns the share of events in each bin. The bins at the ends also take those beyond them.
func (s spread) shares(place func(float64) float64) []float64 {
	bins := make([]float64, distributionBins)
	for value, share := range s.inOrder {
		bins[min(int(place(value)/100*distributionBins), distributionBins-1)] += share
	}
	return bins
}

// logTicks marks round numbers that are far enough apart for a narrow screen.
func logTicks(lo, hi float64, place func(float64) float64) (ticks []tick) {
	candidates := axis{lo, hi}.roundNumbers(4)
	if hi > 8*lo {
		candidates = nil
		for v := roundUp(lo); v <= hi; v = roundUp(1.5 * v) {
			candidates = append(candidates, v)
		}
	}
	for _, v := range candidates {
		if len(ticks) == 0 || place(v)-ticks[len(ticks)-1].At >= 24 {
			ticks = append(ticks, tick{place(v), compact(v)})
		}
	}
	return ticks
}
