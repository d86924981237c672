package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// openWindows is what stopping a run now would cost.
type openWindows struct {
	// costs has a line for each metric that would lose units.
	costs []string
	// until is when the last window closes, if nobody else enrols.
	until time.Time
}

// findOpenWindows finds none in a run that it cannot read, so that it never
// stands in the way of a stop. The change that follows reports its own errors.
func findOpenWindows(ctx context.Context, st *store.Store, flag string) (open openWindows) {
	t, err := st.Tally(ctx, flag, 0)
	if err != nil || t.Run.State == experiment.Stopped {
		return open
	}
	var latest time.Time
	for _, stage := range t.Stages {
		if stage.LastAt.After(latest) {
			latest = stage.LastAt
		}
	}
	var longest experiment.Duration
	r := report.Build(t)
	if r.Decision.ReachedAt != nil {
		return open // the units that decided are all in
	}
	for _, m := range r.Metrics {
		if m.Provisional == nil {
			continue
		}
		waiting := m.Provisional.Units - m.Units
		own := min(waiting, unitsWithin(t, m.Window))
		if own > 0 {
			longest = max(longest, m.Window)
			open.costs = append(open.costs, fmt.Sprintf("the %s window of %s is still open for %s of %s, which a stop keeps out of its headline for good",
				m.Window.Short(), m.Name, display.Count(own), display.Units(m.Provisional.Units)))
		}
		// Under a horizon, a unit enters every headline only once its first metric is final.
		first := r.Metrics[0]
		if more := min(waiting, unitsWithin(t, first.Window)) - own; m.ToHorizon && more > 0 {
			open.costs = append(open.costs, fmt.Sprintf("the headline of %s waits for the %s window of %s, so a stop also keeps out %s whose %s window has closed",
				m.Name, first.Window.Short(), first.Name, display.Units(more), m.Window.Short()))
		}
	}
	// Rounded up, since times are shown to the second.
	open.until = latest.Add(time.Duration(longest) + time.Second).Truncate(time.Second)
	return open
}

// unitsWithin counts the units of the stages in which a window of this length is still open.
func unitsWithin(t experiment.Tally, window experiment.Duration) (units int64) {
	for _, stage := range t.Stages {
		if stage.LastAt.Add(time.Duration(window)).After(t.At) {
			units += stage.Metrics[0].Units()
		}
	}
	return units
}

// warn says the cost, and what avoids it. then is the command that would stop the run.
func (open openWindows) warn(cmd *cobra.Command, flag, then string) {
	for _, cost := range open.costs {
		warn(cmd, flag, cost)
	}
	if open.costs != nil {
		warn(cmd, flag, fmt.Sprintf("to have every unit in the headline, pause first, wait until %s, and then %s", display.Time(open.until), then))
	}
}

// secondThoughts is how long a person has to interrupt a costly stop.
const secondThoughts = 10 * time.Second

// allowSecondThoughts waits if a person is watching. A question would hang the
// scripts that are run from a terminal.
func allowSecondThoughts(cmd *cobra.Command) error {
	if f, ok := cmd.ErrOrStderr().(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
		return nil
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "Stopping in %s. Press Ctrl-C to leave the run as it is; --yes skips this wait.\n", secondThoughts)
	select {
	case <-time.After(secondThoughts):
		return nil
	case <-cmd.Context().Done():
		return errors.New("interrupted; the run was not stopped")
	}
}
