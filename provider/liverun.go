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
	// standing is what the whole audience of a stopped run gets. Until then it is control, for units that cannot enrol.
	standing *decision
	share    share
	// settledAt is when no enrolment from before this revision is still on its way.
	settledAt  time.Time
	exclusions []*exclusion
	covariates []covariate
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
	r := &liveRun{Run: *run, exclusions: newExclusions(run.Spec), covariates: newCovariates(run.Spec)}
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
	}
	if s := run.Spec.Segments; s != nil {
		r.foldedSegments = foldAll(s.Values)
	}
	var standing decisionKey
	if run.Serve == experiment.ServeTreatment {
		standing.arm = experiment.Treatment
	}
	r.standing = r.decisions.of(standing)
	return r
}
