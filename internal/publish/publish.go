// Package publish keeps the report in Redis current, and enforces guardrails.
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
	for {
		tally, err := st.Tally(ctx, flag, 0)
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
		return tally, st.Publish(ctx, tally, data)
	}
}
