package report

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
)

// InGroup returns a treatment's result on one metric, for a tally that has only one of so many
// groups of a run's units. It is corrected for their number, as a segment's is, and takes no account of a horizon.
//
// Deprecated: Only clipsmt's own packages need this.
func InGroup(t experiment.Tally, metric int, treatment experiment.Arm, groups int) Metric {
	run := scoredPair(t, experiment.Control, treatment)
	test := judge.OpenEnded(run.spec, metric, groups)
	return run.metric(metric, test, run.closed(run.all, metric), test, run.all)
}
