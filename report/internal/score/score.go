// Package score is the first step of a report. It turns a run's stages into scores.
//
// A report needs the scores of many sets of units: all of them, those whose windows
// have closed, those that a look or a guardrail covers, and each segment's. Every such
// [Cohort] has the first few stages of each segment, so one pass over the stages serves all.
package score

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A Cohort is a set of units that consists of the first few stages of each segment.
// Cohorts that come from one call of [All] share their work, so only one goroutine may use them.
type Cohort struct {
	Stages []*experiment.Stage
	Units  int64
	// LastAt is when the latest of the units enrolled.
	LastAt time.Time
	// lengths counts, for each segment, those of Stages that have units.
	lengths []int
	sheet   *sheet
}

// A sheet has the scoring that a run's cohorts share.
type sheet struct {
	estimator neyman.Estimator
	// bySegment has the stages that have units.
	bySegment [][]*experiment.Stage
	tracks    map[trackKey]*track
	// gained says that some metric does not cover every stage.
	gained bool
	// These are for percentiles, which are compared by histograms and not by scores.
	metrics     []experiment.Metric
	histograms  []experiment.Histogram
	percentiles map[percentileKey]*neyman.Scores
}

// All returns the cohort of all the stages. Nothing is scored until it is asked for. Only percentiles need the histograms.
func All(spec *experiment.Spec, stages []experiment.Stage, histograms ...experiment.Histogram) Cohort {
	s := &sheet{
		estimator: spec.NeymanDesign().Estimator(), bySegment: make([][]*experiment.Stage, len(spec.SegmentNames())), tracks: map[trackKey]*track{},
		metrics: spec.Metrics, histograms: histograms, percentiles: map[percentileKey]*neyman.Scores{},
	}
	all := Cohort{sheet: s}.Empty()
	for i := range stages {
		stage := &stages[i]
		s.gained = s.gained || stage.Lacking > 0
		if all.Add(stage); stage.Units() > 0 {
			s.bySegment[stage.Segment] = append(s.bySegment[stage.Segment], stage)
		}
	}
	return all
}

// Empty returns a cohort of the same run that has no stages yet.
func (c Cohort) Empty() Cohort {
	return Cohort{lengths: make([]int, len(c.sheet.bySegment)), sheet: c.sheet}
}

// Add takes in a stage, which must be the next of its segment. Earlier copies of c become invalid, but not clones.
func (c *Cohort) Add(stage *experiment.Stage) {
	c.Stages = append(c.Stages, stage)
	if n := stage.Units(); n > 0 {
		c.Units, c.LastAt = c.Units+n, Later(c.LastAt, stage.LastAt)
		c.lengths[stage.Segment]++
	}
}

// Clone returns a copy that stays as it is when c grows. Nothing may be added to it.
func (c Cohort) Clone() Cohort {
	c.lengths = slices.Clone(c.lengths)
	return c
}

// Segment returns the cohort's units in one segment.
func (c Cohort) Segment(segment int) Cohort {
	part := c.Empty()
	for _, stage := range c.Stages {
		if stage.Segment == segment {
			part.Add(stage)
		}
	}
	return part
}

// EnrolledBy ends each segment before its first stage in which a unit enrolled after the cutoff.
func (c Cohort) EnrolledBy(cutoff time.Time) Cohort {
	part, ended := c.Empty(), make([]bool, len(c.lengths))
	for _, stage := range c.Stages {
		if ended[stage.Segment] = ended[stage.Segment] || stage.LastAt.After(cutoff); !ended[stage.Segment] {
			part.Add(stage)
		}
	}
	return part
}

// Uncovered counts the units that enrolled before a metric joined the run. Its scores leave them out.
func (c Cohort) Uncovered(metric int) (units int64) {
	if !c.sheet.gained {
		return 0
	}
	for _, stage := range c.Stages {
		if !stage.Covers(metric) {
			units += stage.Units()
		}
	}
	return units
}

// Scores returns a metric's scores under the estimator of the run's design.
func (c Cohort) Scores(metric int) *neyman.Scores { return c.ScoresBy(c.sheet.estimator, metric) }

// ScoresBy returns a metric's scores under any estimator.
func (c Cohort) ScoresBy(e neyman.Estimator, metric int) *neyman.Scores {
	if c.sheet.metrics[metric].Kind == experiment.Percentile {
		return c.percentile(metric)
	}
	scorers := make([]*neyman.Scorer, 0, experiment.MaxSegments+1)
	for segment, length := range c.lengths {
		if length == 0 {
			continue
		}
		key := trackKey{e, metric, segment}
		if c.sheet.tracks[key] == nil {
			c.sheet.tracks[key] = &track{scorer: neyman.Scorer{Estimator: e}, saved: []neyman.Scorer{{Estimator: e}}}
		}
		scorers = append(scorers, c.sheet.tracks[key].score(c.sheet.bySegment[segment][:length], metric))
	}
	return new(neyman.Pool(scorers...))
}

type trackKey struct {
	estimator       neyman.Estimator
	metric, segment int
}

// A track scores one metric in one segment, under one estimator.
type track struct {
	// scorer has had the first so many stages.
	scorer neyman.Scorer
	stages int
	// saved[i] is the scorer as it was after i × saveEvery stages. A cohort that ends sooner than
	// the last one resumes from there. To save it after every stage would take too much memory.
	saved []neyman.Scorer
}

const saveEvery = 32

// score returns the scorer of a segment's first few stages. It is valid until the next call.
func (t *track) score(stages []*experiment.Stage, metric int) *neyman.Scorer {
	if i := min(len(stages)/saveEvery, len(t.saved)-1); t.stages > len(stages) || t.stages < i*saveEvery {
		t.scorer, t.stages = t.saved[i], i*saveEvery
	}
	for _, stage := range stages[t.stages:] {
		if stage.Covers(metric) {
			t.scorer.AddJoint(stage.Of(metric), stage.JointOf(metric))
		}
		if t.stages++; t.stages == len(t.saved)*saveEvery {
			t.saved = append(t.saved, t.scorer)
		}
	}
	return &t.scorer
}
