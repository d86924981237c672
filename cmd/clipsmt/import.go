package main

import (
	"context"
	"io"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // for --timezone on a machine that has no zones

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/internal/textfile"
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
	flags.StringVar(&o.Query.Unit, "unit", "", "the `COLUMN` that has each unit's id, as the app sends it")
	flags.StringVar(&o.Query.Time, "time", "", "the `COLUMN` that has each event's date or time")
	require(cmd, "event", "unit", "time")
	flags.StringVar(&o.Query.Value, "value", "", "the `COLUMN` that has each event's value")
	flags.StringVar(&o.Query.ID, "id", "", "the `COLUMN` that has each event's own id (default: rows are known by unit, time and value)")
	where := flags.StringArray("where", nil, "take only rows with this `COLUMN=VALUE` (repeatable: any of a column's values, in every column)")
	zone := flags.String("timezone", "", "the `ZONE` of times that name none, such as Europe/Paris or +05:30 (default UTC)")
	order := choiceFlag(cmd, "date-order", "", "how to read 03/04/26 (default: worked out)", "dmy", "mdy", "ymd")
	decimal := choiceFlag(cmd, "decimal", "", "the file's decimal mark (default: worked out)", string(table.Point), string(table.Comma))
	flags.BoolVar(&o.HistoryOnly, "history-only", false, "pass over rows from the run's start on, as when the app tracks those itself")
	flags.BoolVar(&o.DryRun, "dry-run", false, "say what would become of each row, and write nothing")
	flags.BoolVar(&o.Force, "force", false, "go on though the file seems not to be what the options say")
	format := formatFlag(cmd)

	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) (err error) {
		o.Flag, o.Query.Order, o.Query.Decimal = args[0], table.DateOrder(*order), table.Mark(*decimal)
		if o.Query.Zone, err = parseZone(*zone); err != nil {
			return err
		}
		for _, condition := range *where {
			column, value, ok := strings.Cut(condition, "=")
			// Without this, a!=b would be read as asking for b.
			if !ok || strings.HasSuffix(column, "!") || strings.HasSuffix(column, "<") || strings.HasSuffix(column, ">") {
				return usagef("--where %q is not COLUMN=VALUE; repeat it for each value to take", condition)
			}
			o.Query.Where = append(o.Query.Where, table.Condition{Column: column, Value: value})
		}
		if err := o.Query.Validate(); err != nil {
			return usageError{err}
		}
		name, file := "stdin", cmd.InOrStdin()
		if args[1] != "-" {
			f, err := textfile.Open(args[1], textfile.NoLimit)
			if err != nil {
				return err
			}
			defer f.Close() //nolint:errcheck // it was only read
			name, file = args[1], f
		}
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

// parseZone returns nil for "". It refuses a name such as EST, whose users mostly mean a place that also has summer time.
func parseZone(name string) (*time.Location, error) {
	if name == "" {
		return nil, nil
	}
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if t, err := time.Parse(layout, name); err == nil {
			_, offset := t.Zone()
			return time.FixedZone(name, offset), nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil || slices.Contains([]string{"EST", "MST"}, name) {
		return nil, usagef("--timezone %q is unknown or ambiguous; give a place, such as America/New_York, or an offset, such as -05:00", name)
	}
	return zone, nil
}
