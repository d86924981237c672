package report

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// Build computes the report of a tally.
func Build(t experiment.Tally) Report {
	all, leader := compareAll(t)
	rivals := rivalsOf(t, all, leader)
	leader.allowFor(rivals)

	// Put the decisions into words.
	leader.explain()
	for _, other := range rivals {
		other.explainAsRival()
	}
	r := leader.Report
	if rivals != nil {
		r.takeIn(t, leader, rivals)
		r.addRivals(rivals)
	}
	r.Decision.Notes = slices.Concat(r.Decision.Notes, r.afterStop())
	r.Enrolment, r.Spend, r.Ramp = leader.run.periods(), leader.run.spend(r.Units), leader.ramp(rivals)
	r.Todo = r.todo(leader.run, leader.ruling.standing)
	return r
}

// A scoredRun is a tally of two arms, with the scores of its units.
type scoredRun struct {
	experiment.Tally
	spec *experiment.Spec
	// treatment has no name if it is the spec's only one. drop is nil unless it has been dropped.
	treatment experiment.Variant
	drop      *experiment.Drop
	all       score.Cohort
	// now is the time up to which events were counted.
	now time.Time
	// closings is nil without a horizon.
	closings []score.Closing
	// percentileChecks has those that have been made, by metric. They are the same at every look.
	percentileChecks map[int]Check
}

func newScoredRun(t experiment.Tally, treatment experiment.Variant, drop *experiment.Drop) *scoredRun {
	spec, histograms := &t.Run.Spec, t.Histograms
	if drop != nil {
		histograms = nil // control's has taken in later units, so the two no longer cover the same time
	}
	run := &scoredRun{
		Tally: t, spec: spec, treatment: treatment, drop: drop,
		all: score.All(spec, t.Stages, histograms...), now: score.ObservedUntil(&t), percentileChecks: map[int]Check{},
	}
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
		Replaced: t.Replaced, Owner: spec.Owner, Tags: spec.Tags, Stages: len(t.Stages), Alpha: spec.Alpha, PlannedUnits: spec.PlannedUnits,
		Horizon: spec.Horizon, MinDuration: spec.MinDuration,
		Arms: ArmValues{spec.Control, t.treatment.Value}, Leader: t.treatment.Name, Audience: display.Audience(spec),
		StartedAt: t.Run.StartedAt.UTC(), GeneratedAt: t.At.UTC(),
		Audit: auditOf(t.Tally),
	}
	if spec.Covariate != nil {
		r.Covariate = spec.Covariate.Attribute
	}
	for _, p := range spec.Covariates {
		r.Covariates = append(r.Covariates, p.String())
	}

	segments := segmentsOf(t.spec, t.Stages)
	r.Units, r.Allocation = pool(segments)
	if spec.Segments != nil {
		r.Segments = segments
	}
	return r
}

func auditOf(t experiment.Tally) []experiment.Change {
	audit := append([]experiment.Change{}, t.Audit...)
	for i, c := range audit {
		audit[i].At = c.At.UTC()
	}
	return audit
}

// segmentsOf returns each segment's units and allocation.
func segmentsOf(spec *experiment.Spec, stages []experiment.Stage) (segments []Segment) {
	for _, name := range spec.SegmentNames() {
		segments = append(segments, Segment{Name: name, Allocation: spec.NeymanDesign().Next(neyman.Arms{})})
	}
	for i := range stages {
		segments[stages[i].Segment].add(&stages[i])
	}
	return segments
}

func (s *Segment) add(stage *experiment.Stage) {
	s.Units.Control += stage.Metrics[0].Control.N
	s.Units.Treatment += stage.Metrics[0].Treatment.N
	if s.Allocation = stage.Allocation; stage.Others != nil {
		// That is the chance of this treatment, against control. A report gives the chance of any treatment.
		s.Allocation = 1 - (1-stage.Allocation)*(1-stage.Others.Chance)
	}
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
