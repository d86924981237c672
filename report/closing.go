package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A closing is a stage, and the time from which its first metric's sums are final.
type closing struct {
	experiment.Stage
	at time.Time
}

func (c closing) units() int64 { return c.Metrics[0].Units() }

// closings returns the stages that have units, in the order in which they close.
// A stage closes once it can take no more units, their windows have closed, and
// its segment's earlier stages have. So one that is still open comes after all that are not.
func closings(t experiment.Tally) []closing {
	type segment struct {
		units int64
		// roomy is its latest closing, counted from 1, if that stage is not full.
		roomy int
	}
	segments, window := make([]segment, len(t.Run.Spec.SegmentNames())), time.Duration(t.Run.Spec.Metrics[0].Window)
	var all []closing
	for _, stage := range t.Stages {
		s := &segments[stage.Segment]
		if s.roomy > 0 {
			if c := &all[s.roomy-1]; stage.OpenedAt.Before(c.at) {
				c.at = later(c.LastAt.Add(window), stage.OpenedAt)
			}
			s.roomy = 0
		}
		c := closing{stage, stage.LastAt.Add(window)}
		if c.units() == 0 {
			continue
		}
		if c.units() < neyman.StageSize(s.units) {
			c.at, s.roomy = later(c.at, expiry(t.Run, stage)), len(all)+1
		}
		all, s.units = append(all, c), s.units+c.units()
	}
	latest := make([]time.Time, len(segments))
	for i, c := range all {
		latest[c.Segment] = later(latest[c.Segment], c.at)
		all[i].at = latest[c.Segment]
	}
	slices.SortStableFunc(all, func(a, b closing) int { return a.at.Compare(b.at) })
	return all
}

// expiry returns when a stage is too old to take units, as [experiment.Spec.MaxStageAge] describes.
func expiry(run experiment.Run, stage experiment.Stage) time.Time {
	const ageParts = 200
	return stage.OpenedAt.Add(max(run.Spec.MaxStageAge(), stage.OpenedAt.Sub(run.StartedAt)/(ageParts-1)))
}
