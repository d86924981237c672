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
// Of several treatments, any live one may show either.
func worseArms(r report.Report) []experiment.WorseArms {
	live := slices.DeleteFunc(slices.Clone(r.Comparisons), func(c report.Comparison) bool { return c.State == report.Dropped })
	if r.Comparisons == nil {
		live = []report.Comparison{{Metrics: r.Metrics, Segments: r.Segments, Decision: r.Decision}}
	}
	worse := make([]experiment.WorseArms, max(1, len(r.Segments)))
	for i := range worse {
		var intervals []*neyman.Interval
		for _, c := range live {
			if intervals = append(intervals, c.Metrics[0].Interval, c.Decision.Interval); c.Segments != nil {
				intervals = append(intervals, c.Segments[i].Metrics[0].Interval)
			}
			if first := r.Decision.First; first != nil && first.Treatment == c.Treatment {
				intervals = append(intervals, first.Interval)
			}
		}
		worse[i] = shownBy(intervals, r.Metrics[0].Goal)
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
