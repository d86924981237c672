package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newRampCommand() *cobra.Command {
	cmd := flagCommand("ramp FLAG", "Take the next step of a run's ramp now")
	cmd.Long = `End the current step of a run's ramp, whatever it waits for. The next share of
the audience takes part within a second. In the last step this ends the ramp,
after which the run may ship. A share never falls again.`
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		before, run, err := publish.StepByHand(ctx, st, args[0])
		if err != nil {
			return err
		}
		if hold := before.Ramp.WaitingFor; hold != report.ForTime && hold != report.ForUnits && hold != report.ForHost {
			warn(cmd, args[0], "this overruled the report, which said: "+before.Ramp.Reason)
		}
		republish(cmd, st, args[0])
		share := run.Step().Share
		result := "ramped to " + display.Part(share)
		if before.Ramp.NextShare == nil {
			result = fmt.Sprintf("ended the ramp at %s", display.Part(share))
		}
		return show(cmd, *format, rampStatus{statusOf(run, result), share})
	})
	return cmd
}

type rampStatus struct {
	status
	Share float64 `json:"share"`
}
