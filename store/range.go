package store

import (
	"context"
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
)

// Under local assignment hosts answer from the range of a run's allocations, for as long
// as [ops.Lease] after they have seen that [Store.Revision] is unchanged. So a wider range
// is stored, then the revision is changed, and a lease later a stage may use it.

// leasesEnd also leaves time for the last units that were answered under a lease to reach Redis.
const leasesEnd = ops.Lease + ops.Gather + 50*time.Millisecond

func parseRange(fields hash, spec experiment.Spec) (r experiment.Range, err error) {
	if spec.Assignment != experiment.Local {
		return r, nil
	}
	r.Low, _ = parseFinite(fields["low"])
	r.High, _ = parseFinite(fields["high"])
	if !(0 < r.Low && r.Low <= r.High && r.High < 1) {
		return r, damaged("range of allocations", fields["low"]+" to "+fields["high"])
	}
	return r, nil
}

// confine keeps a plan to what every host's lease allows. It returns the range of which
// hosts should be told now, if any.
func confine(t experiment.Tally, plan []float64) (wider experiment.Range) {
	var had experiment.Range
	for _, stage := range t.Stages {
		had = had.With(stage.Allocation)
	}
	told := !t.ToldAt.IsZero()
	usable, known := had, told && t.At.Sub(t.ToldAt) >= leasesEnd
	if known {
		usable = t.Range
	}
	// A stage lies outside only if hosts have brought it back after Redis lost it.
	wider = t.Range.With(had.Low, had.High)
	// One move is made at a time, or a plan that kept drifting would never be used.
	if known && t.Run.State == experiment.Running {
		wider = wider.With(plan...)
	}
	for i, p := range plan {
		plan[i] = min(max(p, usable.Low), usable.High)
	}
	if told && wider == t.Range {
		return experiment.Range{}
	}
	return wider
}

// widen may be repeated, and is after a failure.
func (s *Store) widen(ctx context.Context, run experiment.Run, r experiment.Range) error {
	record := func(told string) error {
		_, err := s.run(ctx, widenScript, run.Spec.Flag, itoa(run.Number), run.Salt, ftoa(r.Low), ftoa(r.High), told)
		return err
	}
	err := record("0")
	if err == nil {
		err = s.changeRevision(ctx, run.Spec.Flag)
	}
	if err == nil {
		err = record(itoa(run.Revision))
	}
	if err != nil {
		return fmt.Errorf("tell hosts that the allocation of %q is to move: %w", run.Spec.Flag, err)
	}
	return nil
}
