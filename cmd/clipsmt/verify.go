package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/store"
)

func newVerifyCommand() *cobra.Command {
	cmd := flagCommand("verify FLAG", "Recompute the sums from the unit records")
	cmd.Long = `Recompute every stage's sums from the unit records, and name each difference.
Under traffic, a stage that is written to during the scan has only its number of
units checked, and the part of a percentile's histogram that is written to is skipped.`
	run, format := runFlag(cmd), formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		v, err := st.Verify(ctx, args[0], run())
		if err != nil {
			return err
		}
		if err := show(cmd, *format, verification(v)); err != nil || len(v.Differences) == 0 {
			return err
		}
		return fmt.Errorf("%d sums differ from the unit records, so the report cannot be trusted; run clipsmt doctor, then restore a backup or restart", len(v.Differences))
	})
	return cmd
}

type verification store.Verification

func (v verification) String() string {
	var text strings.Builder
	for _, d := range v.Differences {
		fmt.Fprintf(&text, "%s: %s is %v, but the units add up to %v\n", d.Where, d.Sum, d.Stored, d.Recomputed)
	}
	fmt.Fprintf(&text, "%s, run %d: %d units in %d stages, %d differences", v.Flag, v.Run, v.Units, v.Stages, len(v.Differences))
	if v.Moving > 0 {
		fmt.Fprintf(&text, "\n%d stages were written to meanwhile, and had only their number of units checked.", v.Moving)
	}
	return text.String()
}
