package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// Build computes the report of a tally.
func Build(t experiment.Tally) Report {
	run := newScoredRun(t)
	r := run.describe()

	// Judge the metrics. The standing says which units the headlines may cover.
	s := run.standing(nil)
	var latest []Metric
	for i := range t.Run.Spec.Metrics {
		run.addResults(&r, i, s.look)
		latest = append(latest, run.latest(r.Metrics[i], i, s))
	}
	r.Enrolment, r.Harm = run.periods(), run.harm()

	// Warn, let guardrails, warnings and later evidence overrule the standing, and put that into words.
	r.Health = run.health(r.Units, r.Metrics)
	u := r.overrule(run, s, latest)
	r.Decision = r.decide(run, u)
	r.Decision.Quote = quoteOf(latest[0].Result, s)
	r.Decision.First, r.Decision.Summary = r.first(run, u), r.summary(latest[0])
	r.Decision.Reason, r.Decision.Notes, r.Decision.Next = r.explain(run, u)
	r.Ramp, r.Auto = r.ramp(run), r.auto(run)
	return r
}

// A scoredRun is a tally with the scores of its units.
type scoredRun struct {
	experiment.Tally
	spec *experiment.Spec
	all  score.Cohort
	// now is the time up to which events were counted.
	now time.Time
	// closings is nil without a horizon.
	closings []score.Closing
	// percentileChecks has those that have been made, by metric. They are the same at every look.
	percentileChecks map[int]Check
}

func newScoredRun(t experiment.Tally) *scoredRun {
	spec := &t.Run.Spec
	run := &scoredRun{Tally: t, spec: spec, all: score.All(spec, t.Stages, t.Histograms...), now: score.ObservedUntil(&t), percentileChecks: map[int]Check{}}
	if spec.Horizon > 0 {
		run.closings = score.Closings(&t)
	}
	return run
}

// closed returns the part of a cohort whose windows for a metric have closed. That is all of it for a metric with no window, or a percentile.
func (t *scoredRun) closed(c score.Cohort, metric int) score.Cohort {
	if m := &t.spec.Metrics[metric]; judge.Closes(m) {
		return c.EnrolledBy(t.now.Add(-time.Duration(m.Window)))
	}
	return c
}

// describe returns the parts of the report that need no scores.
func (t *scoredRun) describe() Report {
	spec := *t.spec
	r := Report{
		Flag: spec.Flag, Aim: spec.Aim, Description: spec.Description, Run: t.Run.Number, State: t.Run.State, Serve: t.Run.Serve, Design: spec.Design,
		Stages: len(t.Stages), Alpha: spec.Alpha, PlannedUnits: spec.PlannedUnits,
		Horizon: spec.Horizon, MinDuration: spec.MinDuration,
		Arms: ArmValues{spec.Control, spec.Treatment}, Audience: display.Audience(spec),
		StartedAt: t.Run.StartedAt.UTC(), GeneratedAt: t.At.UTC(),
		Audit: append([]experiment.Change{}, t.Audit...),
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
	for _, stage := range t.all.Stages {
		segments[stage.Segment].add(stage)
	}
	r.Units, r.Allocation = pool(segments)
	if spec.Segments != nil {
		r.Segments = segments
	}
	return r
}

func (s *Segment) add(stage *experiment.Stage) {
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
