package experiment

import (
	"slices"
	"time"
)

// joiningFormat is the first format whose hosts can share a run that has gained metrics.
const joiningFormat = 3

// A Joining is the addition of metrics to a live run. They cover the units of the stages that opened from then on.
type Joining struct {
	// Metric is the index of the first that was added, and Stage that of the first stage which they cover.
	Metric int       `json:"metric"`
	Stage  int       `json:"stage"`
	At     time.Time `json:"at"`
}

// JoiningOf returns how a metric joined the run. That is the zero Joining if the run began with it.
func (r Run) JoiningOf(metric int) Joining {
	for _, j := range slices.Backward(r.Joinings) {
		if j.Metric <= metric {
			return j
		}
	}
	return Joining{}
}

// Lacking returns how many of the spec's metrics do not cover a stage. They are the last ones.
func (r Run) Lacking(stage int) int {
	for _, j := range r.Joinings {
		if stage < j.Stage {
			return len(r.Spec.Metrics) - j.Metric
		}
	}
	return 0
}

// Covers reports whether a metric covers the stage's units. If not, its sums there mean nothing.
func (s *Stage) Covers(metric int) bool { return metric < len(s.Metrics)-s.Lacking }

// Covered returns the stages that a metric covers. The result may be the same slice.
//
// Deprecated: Only clipsmt's own packages need this.
func Covered(stages []Stage, metric int) []Stage {
	// Stages are in order of opening, so those that lack it come first.
	for len(stages) > 0 && !stages[0].Covers(metric) {
		stages = stages[1:]
	}
	return stages
}

// Format returns the oldest stored format whose readers all obey the run.
func (r Run) Format() int {
	if r.Joinings != nil {
		return max(r.Spec.Format(), joiningFormat)
	}
	return r.Spec.Format()
}
