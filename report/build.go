package report

import (
	"iter"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// Build computes the report of a tally.
func Build(t experiment.Tally) Report {
	spec := t.Run.Spec
	r := Report{
		Flag: spec.Flag, Description: spec.Description, Run: t.Run.Number, State: t.Run.State, Serve: t.Run.Serve, Design: spec.Design,
		Stages: len(t.Stages), Alpha: spec.Alpha, PlannedUnits: spec.PlannedUnits,
		Horizon: spec.Horizon, MinDuration: spec.MinDuration,
		Arms: ArmValues{spec.Control, spec.Treatment}, Audience: display.Audience(spec),
		StartedAt: t.Run.StartedAt.UTC(), GeneratedAt: t.At.UTC(),
		Enrolment: periods(t), Audit: append([]experiment.Change{}, t.Audit...),
	}
	for i, c := range r.Audit {
		r.Audit[i].At = c.At.UTC()
	}
	if spec.Covariate != nil {
		r.Covariate = spec.Covariate.Attribute
	}
	for _, p := range spec.Covariates {
		r.Covariates = append(r.Covariates, p.String())
	}

	var segments []Segment
	for _, name := range spec.SegmentNames() {
		segments = append(segments, Segment{Name: name, Allocation: spec.NeymanDesign().Next(neyman.Arms{})})
	}
	for _, stage := range t.Stages {
		segments[stage.Segment].add(stage)
	}
	r.Units, r.Allocation = pool(segments)
	if spec.Segments != nil {
		r.Segments = segments
	}

	var s standing
	if spec.Horizon > 0 {
		s = walk(t, nil)
	}
	headlines := make([]neyman.Scores, len(spec.Metrics))
	var everyone scores
	for i := range spec.Metrics {
		headlines[i], everyone = r.addMetric(t, i, s.stages)
	}
	if spec.Horizon == 0 {
		s = standingNow(t, r.Metrics, headlines)
	}
	r.Harm = harm(t)
	r.Health = health(t, everyone[neyman.AIPW], r.Metrics)
	r.Decision = r.decide(t, s)
	return r
}

// addMetric adds a metric's results, overall and by segment. decisive has the
// stages that a horizon lets a headline cover. It returns the scores of the
// headline, and those of all units.
func (r *Report) addMetric(t experiment.Tally, metric int, decisive []experiment.Stage) (neyman.Scores, scores) {
	spec, segments := t.Run.Spec, len(t.Run.Spec.SegmentNames())
	m, stages, toHorizon := spec.Metrics[metric], t.Stages, endsAtHorizon(spec, metric)
	if toHorizon {
		stages = decisive
	}
	all := scoreStages(t.Stages, metric, segments, nil)
	closed := all
	if m.Window > 0 {
		closed = scoreStages(stages, metric, segments, new(observedUntil(t).Add(-time.Duration(m.Window))))
	}
	headline, everyone := merge(closed...), merge(all...)
	open := newJudge(t.Run, metric, 1)
	j := open
	if toHorizon {
		j = decisionJudge(t.Run, metric, lastStep(decisive, headline[0].Totals.Units()))
	}
	r.Metrics = append(r.Metrics, j.metric(headline, open, everyone))
	r.Metrics[metric].ToHorizon = toHorizon
	bySegment := newJudge(t.Run, metric, segments)
	for s := range r.Segments {
		r.Segments[s].Metrics = append(r.Segments[s].Metrics, bySegment.metric(merge(closed[s]), bySegment, merge(all[s])))
	}
	return headline[j.estimator], everyone
}

// lastStep returns the share of the first so many units that their last stage has.
func lastStep(stages []experiment.Stage, units int64) float64 {
	var before int64
	for _, stage := range stages {
		n := stage.Metrics[0].Units()
		if before += n; before >= units {
			return float64(n) / float64(before)
		}
	}
	return 0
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

func (s *scorers) add(stage *experiment.Stage, metric int) {
	joint := stage.JointOf(metric)
	for e := range s {
		s[e].Estimator = neyman.Estimator(e)
		s[e].AddJoint(sumsOf(stage, metric), joint)
	}
}

func sumsOf(stage *experiment.Stage, metric int) neyman.Stage {
	return neyman.Stage{Allocation: stage.Allocation, Arms: stage.Metrics[metric]}
}

// segmentScorers scores each segment under one estimator.
type segmentScorers []neyman.Scorer

func newSegmentScorers(spec experiment.Spec, e neyman.Estimator) segmentScorers {
	return slices.Repeat(segmentScorers{{Estimator: e}}, len(spec.SegmentNames()))
}

func (s segmentScorers) add(stages []experiment.Stage, metric int, cutoff *time.Time) {
	for stage := range stagesOf(stages, cutoff) {
		s[stage.Segment].AddJoint(sumsOf(stage, metric), stage.JointOf(metric))
	}
}

func (s segmentScorers) pooled() neyman.Scores {
	var buffer [experiment.MaxSegments + 1]*neyman.Scorer
	all := buffer[:0]
	for i := range s {
		all = append(all, &s[i])
	}
	return neyman.Pool(all...)
}

// stagesOf yields the stages. With a cutoff, a segment ends before its first
// stage in which a unit enrolled later than that.
func stagesOf(stages []experiment.Stage, cutoff *time.Time) iter.Seq[*experiment.Stage] {
	return func(yield func(*experiment.Stage) bool) {
		ended := map[int]bool{}
		for i := range stages {
			stage := &stages[i]
			if cutoff != nil && stage.LastAt.After(*cutoff) {
				ended[stage.Segment] = true
			}
			if !ended[stage.Segment] && !yield(stage) {
				return
			}
		}
	}
}

// scoreStages scores one metric by segment. The cutoff is as in stagesOf.
func scoreStages(stages []experiment.Stage, metric, segments int, cutoff *time.Time) []scorers {
	out := make([]scorers, segments)
	for stage := range stagesOf(stages, cutoff) {
		out[stage.Segment].add(stage, metric)
	}
	return out
}

func merge(segments ...scorers) (all scores) {
	one := make([]*neyman.Scorer, len(segments))
	for e := range all {
		for i := range segments {
			one[i] = &segments[i][e]
		}
		all[e] = neyman.Pool(one...)
	}
	return all
}
