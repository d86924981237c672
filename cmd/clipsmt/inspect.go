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
	cmd.Args = arguments("FLAG", "ID")
	run, format := runFlag(cmd), formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		unit, err := inspect.Find(ctx, st, args[0], run(), args[1])
		if err != nil {
			return err
		}
		return show(cmd, *format, unit)
	})
	return cmd
}
