package publish

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// worseArms returns, for each segment, the arms that a report shows to be worse on its
// first metric: in that segment, over all units, or when the run was first decided.
// Provisional results do not count, since an arm whose outcomes come later only seems worse.
func worseArms(r report.Report) []experiment.WorseArms {
	first := r.Metrics[0]
	overall := []*neyman.Interval{first.Interval, r.Decision.Interval}
	if r.Decision.First != nil {
		overall = append(overall, r.Decision.First.Interval)
	}
	if r.Segments == nil {
		return []experiment.WorseArms{shownBy(overall, first.Goal)}
	}
	var worse []experiment.WorseArms
	for _, s := range r.Segments {
		worse = append(worse, shownBy(append(slices.Clip(overall), s.Metrics[0].Interval), first.Goal))
	}
	return worse
}

// shownBy returns the arms that any of some intervals of the effect shows to be worse.
func shownBy(intervals []*neyman.Interval, goal experiment.Goal) (w experiment.WorseArms) {
	for _, i := range intervals {
		switch {
		case i == nil || i.Contains(0):
		case (i[0] > 0) == (goal == experiment.Increase):
			w.Control = true
		default:
			w.Treatment = true
		}
	}
	return w
}
