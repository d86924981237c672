package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/store"
)

func newDropCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drop FLAG NAME",
		Short: "End one of several treatments, and go on with the rest",
		Long: `End one of a run's several treatments. Its units get control from then on, and
new units go to the other arms. Its results stay in the report.

A drop cannot be undone. To end the last live treatment, stop the run.`,
		Example: "  clipsmt drop price p29",
		Args:    arguments("FLAG", "NAME"),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) == 1 {
				return completeTreatments(cmd, args[0]), cobra.ShellCompDirectiveNoFileComp
			}
			return completeFlag(cmd, args, typed)
		},
	}
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		head, err := st.Head(ctx, args[0], 0)
		if err != nil {
			return err
		}
		name := spelling(args[1], treatmentNames(head.Run.Spec))
		run, err := published(cmd, st, args[0], func() (experiment.Run, error) { return st.Drop(ctx, args[0], name) })
		if err != nil {
			return err
		}
		return show(cmd, *format, statusOf(run, "dropped "+name))
	})
	return cmd
}
