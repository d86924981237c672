package provider

import (
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin"
)

// A liveRun applies one revision of a run's spec to evaluations.
type liveRun struct {
	plugin.Run
	arms *arms
	// undropped has control, and the treatments that have not been dropped.
	undropped experiment.ArmSet
	// overrides has the arm of each id in the spec's overrides.
	overrides map[string]experiment.Arm
	// standing is what the whole audience of a stopped run gets. Until then it is control, for units that cannot enrol.
	standing *decision
	share    share
	// settledAt is when no enrolment from before this revision is still on its way.
	settledAt  time.Time
	exclusions []*exclusion
	covariates []covariate
	breakdowns []breakdown
	// foldedSegments has each segment's value without its case and separators.
	foldedSegments map[string]bool
	// The next revision of the run takes these over.
	decisions *decisions
	paths     *[pathCount]atomic.Int64
	traffic   *traffic
	defaults  *defaultProbe
}

// localEnrolmentsArrive is time enough for every other host to learn of a change, and
// to deliver the units that it had answered locally.
const localEnrolmentsArrive = 2 * (ops.Lease + 2*ops.Gather)

// newLiveRun takes over the counts of before, the flag's last run or revision, which may be nil.
func newLiveRun(run *plugin.Run, before *liveRun) *liveRun {
	r := &liveRun{
		Run: *run, arms: newArms(run.Spec), overrides: run.Spec.OverriddenArms(),
		exclusions: newExclusions(run.Spec), covariates: newCovariates(run.Spec), breakdowns: newBreakdowns(run.Spec),
	}
	r.undropped = experiment.ArmSet(1<<len(r.arms.variants)-1) &^ run.Dropped()
	if run.Spec.Assignment == experiment.Local {
		r.settledAt = time.Now().Add(localEnrolmentsArrive)
	}
	if before == nil {
		r.paths, r.defaults = new([pathCount]atomic.Int64), new(defaultProbe)
	} else {
		r.paths, r.defaults = before.paths, before.defaults
	}
	if before == nil || before.Salt != run.Salt {
		r.decisions, r.traffic, r.share = newDecisions(run.Number), newTraffic(run.Spec), newShare(run, share{})
	} else {
		r.decisions, r.traffic, r.share = before.decisions, before.traffic, newShare(run, before.share)
		r.undropped &= before.undropped // a drop holds here even if Redis has lost it and cannot take it back
	}
	if s := run.Spec.Segments; s != nil {
		r.foldedSegments = foldAll(s.Values)
	}
	standing, _ := run.Served()
	r.standing = r.decisions.of(decisionKey{arm: standing})
	return r
}

// shown returns the arm whose value and name an arm's units get. That is control if the arm
// was dropped, unless the run has since been stopped and told to serve that very arm.
func (r *liveRun) shown(arm experiment.Arm) experiment.Arm {
	if r.undropped.Has(arm) || arm == r.standing.arm {
		return arm
	}
	return experiment.Control
}
