package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/store"
)

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FLAG FILE --event NAME --unit COLUMN --time COLUMN",
		Short: "Count a file of events as history or as outcomes",
		Long: `Count a CSV file of events, such as a table of orders (- reads standard input).
Rows from before the run began fill its history covariates. Rows from after a
unit's enrolment count as its outcomes.

The whole file is checked before anything is written. The command stops if the
rows seem to be of several events or currencies, to be parts of orders, or to
have counted already. No row is imported twice, so it may be repeated, and files
may overlap. If the app tracks the same events, pass --history-only.

It cannot be undone: try --dry-run first.`,
		Example: "  clipsmt import new-checkout orders.csv --event purchase --unit user_id --time created_at --value total --id order_id --history-only",
		Args:    arguments("FLAG", "FILE"),
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) == 1 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return completeFlag(cmd, args, typed)
		},
	}
	var o importer.Options
	flags := cmd.Flags()
	flags.StringVar(&o.Event, "event", "", "the `NAME` of the spec's event that each row is")
	query := eventFlags(cmd)
	require(cmd, "event", "unit", "time")
	flags.BoolVar(&o.HistoryOnly, "history-only", false, "pass over rows from the run's start on, as when the app tracks those itself")
	flags.BoolVar(&o.DryRun, "dry-run", false, "say what would become of each row, and write nothing")
	flags.BoolVar(&o.Force, "force", false, "go on though the file seems not to be what the options say")
	format := formatFlag(cmd)

	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) (err error) {
		o.Flag = args[0]
		if o.Query, err = query(); err != nil {
			return err
		}
		name, file, done, err := openTable(cmd, args[1])
		if err != nil {
			return err
		}
		defer done()
		if !o.DryRun {
			recordDecision(ctx, st, o.Flag)
		}
		summary, err := runImport(ctx, st, cmd.ErrOrStderr(), name, file, o)
		if err != nil {
			return err
		}
		if !o.DryRun {
			republish(cmd, st, o.Flag)
		}
		return show(cmd, *format, summary)
	})
	return cmd
}

func runImport(ctx context.Context, st *store.Store, stderr io.Writer, name string, file io.Reader, o importer.Options) (importer.Summary, error) {
	steps := progress.NewSteps(stderr)
	defer steps.Close()
	o.Progress = steps.Show
	return importer.Import(ctx, st, name, file, o)
}
