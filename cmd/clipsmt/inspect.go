package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/inspect"
	"github.com/clipsmt/clipsmt/store"
)

func newInspectCommand() *cobra.Command {
	cmd := flagCommand("inspect FLAG ID", "Show what happened to one unit")
	cmd.Long = `Show one unit's arm, enrolment, segment, covariates, totals and open windows. For
a unit that is not enrolled, give the likely reasons. It changes nothing, and exits
with 0 either way. ID is the value of the spec's unit, by default the targeting key.`
	cmd.Example = "  clipsmt inspect new-checkout user-42"
	run, format := runFlag(cmd), formatFlag(cmd)
	takesUnit(cmd, func(ctx context.Context, st *store.Store, flag, id string) error {
		unit, err := inspect.Find(ctx, st, flag, run(), id)
		if err != nil {
			return err
		}
		return show(cmd, *format, unit)
	})
	return cmd
}
