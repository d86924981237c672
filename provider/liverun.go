package provider

import (
	"maps"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin"
)

// The flag metadata that an experiment adds to the existing provider's.
const (
	// AllocationKey is the probability of treatment with which the unit enrolled, a float64.
	// Under local assignment a returning unit may get the current one instead.
	AllocationKey = "clipsmt.allocation"
	// RunKey is the run's number, an int64. It is 0 while when_unknown serves control.
	RunKey = "clipsmt.run"
)

// A liveRun applies one revision of a run's spec to evaluations.
type liveRun struct {
	plugin.Run
	// held is what the audience gets when the run is stopped, or paused for those not in it.
	held *decision
	// settledAt is when no enrolment from before this revision is still on its way.
	settledAt  time.Time
	exclusions []*exclusion
	covariates []covariate
	// foldedSegments has each segment's value without its case and separators.
	foldedSegments map[string]bool
	// These outlive revisions.
	decisions *decisions
	paths     *[pathCount]atomic.Int64
	traffic   *traffic
	defaults  *defaultProbe
}

// localEnrolmentsArrive is time enough for every other host to learn of a change, and
// to deliver the units that it had answered locally.
const localEnrolmentsArrive = 2 * (ops.Lease + 2*ops.Gather)

func newLiveRun(run *plugin.Run, before *liveRun) *liveRun {
	r := &liveRun{Run: *run, exclusions: newExclusions(run.Spec), covariates: newCovariates(run.Spec)}
	if run.Spec.Unit == experiment.TargetingKey {
		r.Spec.Unit = experiment.TargetingKey // a key at the address of OpenFeature's own needs no comparing
	}
	if run.Spec.Assignment == experiment.Local {
		r.settledAt = time.Now().Add(localEnrolmentsArrive)
	}
	if before == nil {
		r.paths, r.defaults = new([pathCount]atomic.Int64), new(defaultProbe)
	} else {
		r.paths, r.defaults = before.paths, before.defaults
	}
	if before == nil || before.Salt != run.Salt {
		r.decisions, r.traffic = newDecisions(run.Number), newTraffic()
	} else {
		r.decisions, r.traffic = before.decisions, before.traffic
	}
	if s := run.Spec.Segments; s != nil {
		r.foldedSegments = foldAll(s.Values)
	}
	var held decisionKey
	if run.Serve == experiment.ServeTreatment {
		held.arm = experiment.Treatment
	}
	r.held = r.decisions.of(held)
	return r
}

// addedTo returns the existing provider's metadata with the decision's. The map is
// new, because that provider may share its own, and our caller may write into ours.
func (d *decision) addedTo(existing openfeature.FlagMetadata) openfeature.FlagMetadata {
	m := make(openfeature.FlagMetadata, len(existing)+2)
	maps.Copy(m, existing)
	if m[RunKey] = d.runValue; d.enrolled() {
		m[AllocationKey] = d.allocationValue
	}
	return m
}
