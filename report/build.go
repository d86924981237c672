package report

import (
	"iter"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Build computes the report of a tally.
func Build(t experiment.Tally) Report {
	spec := t.Run.Spec
	names := spec.SegmentNames()
	r := Report{
		Flag: spec.Flag, Run: t.Run.Number, State: t.Run.State, Serve: t.Run.Serve, Design: spec.Design,
		Stages: len(t.Stages), Alpha: spec.Alpha, PlannedUnits: spec.PlannedUnits,
		StartedAt: t.Run.StartedAt.UTC(), GeneratedAt: t.At.UTC(),
		Audit: append([]experiment.Change{}, t.Audit...),
	}
	for i, c := range r.Audit {
		r.Audit[i].At = c.At.UTC()
	}
	if spec.Covariate != nil {
		r.Covariate = spec.Covariate.Attribute
	}

	segments := make([]Segment, len(names))
	for i, name := range names {
		segments[i] = Segment{Name: name, Allocation: spec.NeymanDesign().Next(neyman.Arms{})}
	}
	for _, stage := range t.Stages {
		segments[stage.Segment].add(stage)
	}
	r.Units, r.Allocation = pool(segments)

	var everyone scores
	for i, m := range spec.Metrics {
		all := scoreStages(t.Stages, i, len(names), nil)
		closed := all
		if m.Window > 0 {
			cutoff := observedUntil(t).Add(-time.Duration(m.Window))
			closed = scoreStages(t.Stages, i, len(names), &cutoff)
		}
		everyone = merge(all...)
		r.Metrics = append(r.Metrics, newJudge(t.Run, m, 1).metric(merge(closed...), everyone))
		for s := range segments {
			segments[s].Metrics = append(segments[s].Metrics, newJudge(t.Run, m, len(names)).metric(merge(closed[s]), merge(all[s])))
		}
	}
	if spec.Segments != nil {
		r.Segments = segments
	}
	r.Harm = harm(t)
	r.Health = health(t, everyone[neyman.AIPW], r.Metrics)
	return r
}

// observedUntil returns the time up to which events were counted: a window
// that was open when the run stopped never closes.
func observedUntil(t experiment.Tally) time.Time {
	if t.Run.State == experiment.Stopped {
		return t.Run.ChangedAt
	}
	return t.At
}

func (s *Segment) add(stage experiment.Stage) {
	s.Units.Control += stage.Metrics[0].Control.N
	s.Units.Treatment += stage.Metrics[0].Treatment.N
	s.Allocation = stage.Allocation
}

// pool returns the units of all segments and their average allocation.
func pool(segments []Segment) (units Units, allocation float64) {
	for _, s := range segments {
		units.Control += s.Units.Control
		units.Treatment += s.Units.Treatment
	}
	if units.Total() == 0 {
		return units, segments[0].Allocation
	}
	for _, s := range segments {
		allocation += s.Allocation * (float64(s.Units.Total()) / float64(units.Total()))
	}
	return units, allocation
}

// scores holds one set of units under every estimator.
type scores [3]neyman.Scores

// scorers scores one segment under every estimator.
type scorers [3]neyman.Scorer

func (s *scorers) add(stage neyman.Stage) {
	for e := range s {
		s[e].Estimator = neyman.Estimator(e)
		s[e].Add(stage)
	}
}

// stagesOf yields one metric's stages, with their segments. With a cutoff, a
// segment ends before its first stage in which a unit enrolled later than that.
func stagesOf(stages []experiment.Stage, metric int, cutoff *time.Time) iter.Seq2[int, neyman.Stage] {
	return func(yield func(int, neyman.Stage) bool) {
		ended := map[int]bool{}
		for _, stage := range stages {
			if cutoff != nil && stage.LastAt.After(*cutoff) {
				ended[stage.Segment] = true
			}
			if !ended[stage.Segment] && !yield(stage.Segment, neyman.Stage{Allocation: stage.Allocation, Arms: stage.Metrics[metric]}) {
				return
			}
		}
	}
}

// scoreStages scores one metric by segment. The cutoff is as in stagesOf.
func scoreStages(stages []experiment.Stage, metric, segments int, cutoff *time.Time) []scorers {
	out := make([]scorers, segments)
	for segment, stage := range stagesOf(stages, metric, cutoff) {
		out[segment].add(stage)
	}
	return out
}

func merge(segments ...scorers) (all scores) {
	for i := range segments {
		for e := range all {
			all[e].Merge(segments[i][e].Scores())
		}
	}
	return all
}
