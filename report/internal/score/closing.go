package score

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/neyman"
)

// ObservedUntil returns the time up to which events were counted. A window
// that was open when the run stopped never closes.
func ObservedUntil(t *experiment.Tally) time.Time {
	if t.Run.State == experiment.Stopped {
		return t.Run.ChangedAt
	}
	return t.At
}

// A Closing is a stage, and the time from which its first metric's sums are final.
type Closing struct {
	*experiment.Stage
	At time.Time
}

// Closings returns the stages that have units, in the order in which they close.
// A stage closes once it can take no more units, their windows have closed, and
// its segment's earlier stages have closed. So every open stage comes after all the closed ones.
func Closings(t *experiment.Tally) []Closing {
	type segment struct {
		units int64
		// roomy is the place in all, counted from 1, of the segment's latest stage if that is not full.
		roomy int
	}
	segments, window := make([]segment, len(t.Run.Spec.SegmentNames())), time.Duration(t.Run.Spec.Metrics[0].Window)
	var all []Closing
	for i := range t.Stages {
		stage := &t.Stages[i]
		s := &segments[stage.Segment]
		if s.roomy > 0 {
			if c := &all[s.roomy-1]; stage.OpenedAt.Before(c.At) {
				c.At = Later(c.LastAt.Add(window), stage.OpenedAt)
			}
			s.roomy = 0
		}
		c := Closing{stage, stage.LastAt.Add(window)}
		if c.Units() == 0 {
			continue
		}
		if c.Units() < neyman.StageSize(s.units) {
			c.At, s.roomy = Later(c.At, expiry(&t.Run, stage)), len(all)+1
		}
		all, s.units = append(all, c), s.units+c.Units()
	}
	latest := make([]time.Time, len(segments))
	for i, c := range all {
		latest[c.Segment] = Later(latest[c.Segment], c.At)
		all[i].At = latest[c.Segment]
	}
	slices.SortStableFunc(all, func(a, b Closing) int { return a.At.Compare(b.At) })
	return all
}

// expiry returns when a stage is too old to take units, as [experiment.Spec.MaxStageAge] describes.
func expiry(run *experiment.Run, stage *experiment.Stage) time.Time {
	return stage.OpenedAt.Add(max(run.Spec.MaxStageAge(), stage.OpenedAt.Sub(run.StartedAt)/(ops.StageAgeParts-1)))
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
