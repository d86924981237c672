package score

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// percentileKey has a bit for each segment that is covered.
type percentileKey struct {
	metric   int
	segments uint32
}

// percentile compares a percentile over all the units of each segment in which the cohort has any.
// Histograms are not kept by stage, so it cannot leave out a segment's later units.
func (c Cohort) percentile(metric int) *neyman.Scores {
	key := percentileKey{metric: metric}
	for segment, length := range c.lengths {
		key.segments |= uint32(min(length, 1)) << segment
	}
	if s := c.sheet.percentiles[key]; s != nil {
		return s
	}
	covers, s := func(segment int) bool { return c.lengths[segment] > 0 }, new(neyman.Scores)
	var stages []neyman.Stage
	for segment, all := range c.sheet.bySegment {
		for i := 0; covers(segment) && i < len(all); i++ {
			if all[i].Covers(metric) {
				stages = append(stages, all[i].Of(metric))
				s.Count(all[i].Of(metric))
			}
		}
	}
	var bands [2][]neyman.Band
	for _, h := range c.sheet.histograms {
		if h.Metric == metric && covers(h.Segment) {
			bands[h.Arm] = append(bands[h.Arm], h.Bands...)
		}
	}
	s.Percentiles = neyman.ComparePercentiles(c.sheet.metrics[metric].Percentile, stages, bands[experiment.Control], bands[experiment.Treatment])
	c.sheet.percentiles[key] = s
	return s
}
