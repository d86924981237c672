// Package publish keeps the report in Redis current, enforces guardrails, and puts each run's first decision on record.
package publish

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// Current publishes the report of a flag's current run, first stopping the run
// if a guardrail shows harm. It returns the tally that it published.
func Current(ctx context.Context, st *store.Store, flag string) (experiment.Tally, error) {
	return run(ctx, st, flag, 0)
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

func run(ctx context.Context, st *store.Store, flag string, number int) (experiment.Tally, error) {
	for recorded := false; ; {
		tally, err := st.Tally(ctx, flag, number)
		if err != nil {
			return tally, err
		}
		r := report.Build(tally)
		if r.Harm != nil && r.State != experiment.Stopped {
			if _, err := st.StopFor(ctx, tally.Run, r.Harm.Harm); err != nil {
				return tally, err
			}
			continue
		}
		data, err := json.Marshal(r)
		if err != nil {
			return tally, fmt.Errorf("encode the report of %q: %w", flag, err)
		}
		isNew := tally.FirstDecision == nil && r.Decision.First != nil && !recorded
		tally.FirstDecision, tally.Worse = r.Decision.First, worseArms(r)
		if err := st.Publish(ctx, tally, data); err != nil || !isNew {
			return tally, err
		}
		// Another publisher may have recorded its decision first, so publish once more with the one that Redis has.
		recorded = true
	}
}
