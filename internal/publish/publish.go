// Package publish keeps the report in Redis current, and does what it calls for: it records the first
// decision, stores notices, stops the run or drops a treatment for a guardrail, steps the ramp and carries out auto.
//
// Any number of processes may do this at once. Each change names the revision of the run that was
// judged, and Redis makes it only if the run is still at that revision.
package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Current publishes the report of a flag's current run, first stopping the run or dropping
// a treatment if a guardrail shows harm. It returns the tally that it published.
func Current(ctx context.Context, st *store.Store, flag string) (experiment.Tally, error) {
	j, err := run(ctx, st, flag, 0)
	return j.tally, err
}

// Drive is Current, and also steps the ramp and carries out auto if the report says that they are due.
func Drive(ctx context.Context, st *store.Store, flag string) (experiment.Tally, error) {
	for {
		// The decision is on record before it is carried out.
		j, err := run(ctx, st, flag, 0)
		switch r := j.report; {
		case err != nil:
		case r.Auto != nil && r.Auto.WaitingFor == report.ForHost:
			_, err = st.Conclude(ctx, j.tally.Run, j.conclusion())
		case r.Due() != nil:
			err = j.drop(ctx, st, r.Due()[0])
		case r.Ramp != nil && r.Ramp.WaitingFor == report.ForHost:
			lead := min(max(time.Duration(j.tally.Run.Spec.Ramp.Every)/20, ops.LeastLead), ops.GreatestLead)
			_, err = st.Advance(ctx, j.tally, lead, j.allIsWell(), j.decision)
		default:
			return j.tally, nil
		}
		if err != nil {
			return j.tally, err
		}
	}
}

// StepByHand ends the current step of a flag's ramp, whatever it waits for. It returns the report as it was before.
func StepByHand(ctx context.Context, st *store.Store, flag string) (report.Report, experiment.Run, error) {
	j, err := run(ctx, st, flag, 0)
	if err != nil {
		return report.Report{}, experiment.Run{}, err
	}
	after, err := st.Advance(ctx, j.tally, ops.LeastLead, "An operator did this.", j.decision)
	if before := j.tally.Run; err == nil && (after.Salt != before.Salt || after.Ramping() && after.Step().Share == before.Step().Share) {
		err = fmt.Errorf("experiment %q changed just now, so no step was taken; read its report, and try again", flag)
	}
	return j.report, after, err
}

// EveryRun is Current, and also records the first decision of each earlier run that
// lacks one. A run lacks it if a release of format 1 or 2 replaced the run.
func EveryRun(ctx context.Context, st *store.Store, flag string) error {
	current, err := Current(ctx, st, flag)
	for number := 1; number < current.Run.Number && err == nil; number++ {
		_, err = run(ctx, st, flag, number)
	}
	return err
}

// A judgement is a tally with its report.
type judgement struct {
	tally  experiment.Tally
	report report.Report
	// decision is the JSON of the report's.
	decision json.RawMessage
}

func read(ctx context.Context, st *store.Store, flag string, number int) (j judgement, err error) {
	if j.tally, err = st.Tally(ctx, flag, number); err != nil {
		return j, err
	}
	j.report = report.Build(j.tally)
	if j.decision, err = json.Marshal(j.report.Decision); err != nil {
		return j, fmt.Errorf("encode the decision of %q: %w", flag, err)
	}
	return j, nil
}

func run(ctx context.Context, st *store.Store, flag string, number int) (judgement, error) {
	for recorded := false; ; {
		j, err := read(ctx, st, flag, number)
		if err != nil {
			return j, err
		}
		r := j.report
		if due := r.Due(); due != nil && due[0].Harm != nil {
			if err := j.drop(ctx, st, due[0]); err != nil {
				return j, err
			}
			continue
		}
		if r.Harm != nil && r.State != experiment.Stopped {
			if _, err := st.Conclude(ctx, j.tally.Run, j.conclusion()); err != nil {
				return j, err
			}
			continue
		}
		data, err := json.Marshal(r)
		if err != nil {
			return j, fmt.Errorf("encode the report of %q: %w", flag, err)
		}
		isNew := j.tally.FirstDecision == nil && r.Decision.First != nil && !recorded
		j.tally.FirstDecision, j.tally.Worse = r.Decision.First, worseArms(r)
		if err := st.PublishWith(ctx, j.tally, data, string(r.Decision.Action), j.notices()); err != nil || !isNew {
			return j, err
		}
		// Another publisher may have recorded its decision first, so publish once more with the one that Redis has.
		recorded = true
	}
}

// conclusion returns the stop that carries out the report's decision.
func (j judgement) conclusion() store.Conclusion {
	r := j.report
	c := store.Conclusion{Serve: experiment.ServeControl, Why: "auto carried out the decision " + string(r.Decision.Action)}
	switch {
	case r.Harm != nil:
		c.Why, c.Harm = r.Harm.Reason, &r.Harm.Harm
	case r.Decision.Action == report.Ship:
		c.Serve = cmp.Or(experiment.Serve(r.Decision.Treatment), experiment.ServeTreatment)
	}
	c.Notices = []notice.Notice{j.decided(), j.stopped(c.Serve)}
	return c
}

// drop makes a drop that the report calls for.
func (j judgement) drop(ctx context.Context, st *store.Store, d experiment.Drop) error {
	why := "auto carried out the decision " + d.Action
	if d.Harm != nil {
		why = d.Harm.Reason
	}
	_, err := st.DropFor(ctx, j.tally.Run, d, why, j.dropped(d))
	return err
}
