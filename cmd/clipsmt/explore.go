package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/store"
)

func newExploreCommand() *cobra.Command {
	cmd := flagCommand("explore FLAG", "Show any metric by any attribute, after the fact")
	cmd.Long = `Score a run's units with the report's estimator, by group or on a metric that the
spec lacks. It works on a running or a stopped run, and stores nothing.

--by names a breakdown, the segments' attribute or a categorical covariate, or
else a column of the CSV file --units. --metric is written as in a spec, and
counts the rows of the CSV file --events, which is read as import reads it. It
may also name one of the spec's metrics. Either file may be - for standard input.

The results are exploratory: the more you ask, the likelier a false finding.`
	cmd.Example = `  clipsmt explore new-checkout --by country
  clipsmt explore new-checkout --by country --units users.csv --unit user_id
  clipsmt explore new-checkout --metric '{name: refunds, event: refund, kind: sum, max: 200}' --events refunds.csv --unit user_id --time at --value amount`
	var o explore.Options
	flags := cmd.Flags()
	flags.StringVar(&o.By, "by", "", "the `ATTRIBUTE` or column to group the units by")
	units := flags.String("units", "", "a `FILE` with a row for each unit, and the column --by")
	flags.StringVar(&o.UnitsKey, "units-key", "", "the `COLUMN` of --units that has each unit's id (default: --unit)")
	flags.StringArrayVar(&o.Metrics, "metric", nil, "a `METRIC` as a spec writes it, or the name of one of the spec's (repeatable; default: all of the spec's)")
	events := flags.String("events", "", "a `FILE` with a row for each of --metric's events")
	query := eventFlags(cmd)
	flags.BoolVar(&o.Force, "force", false, "go on though --events seems not to be what the options say")
	run, format, csvOut := runFlag(cmd), formatFlag(cmd, "csv", "markdown"), bomFlag(cmd)

	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) (err error) {
		if err := checkExploreFlags(cmd); err != nil {
			return err
		}
		o.Flag, o.Run, o.UnitsKey = args[0], run(), cmp.Or(o.UnitsKey, cmd.Flag("unit").Value.String())
		if *events != "" {
			if o.Query, err = query(); err != nil {
				return err
			}
			name, file, done, err := openTable(cmd, *events)
			if err != nil {
				return err
			}
			defer done()
			o.Events = &explore.File{Name: name, Reader: file}
		}
		if *units != "" {
			name, file, done, err := openTable(cmd, *units)
			if err != nil {
				return err
			}
			defer done()
			o.Units = &explore.File{Name: name, Reader: file}
		}
		result, err := runExplore(ctx, st, cmd.ErrOrStderr(), o)
		switch {
		case err != nil:
			return err
		case *format == "csv":
			return errors.Join(result.WriteCaveats(cmd.ErrOrStderr()), result.WriteCSV(csvOut()))
		case *format == "markdown":
			return result.WriteMarkdown(cmd.OutOrStdout())
		}
		return showPage(cmd, *format, result)
	})
	return cmd
}

// checkExploreFlags refuses a flag that lacks another, or that nothing would read.
func checkExploreFlags(cmd *cobra.Command) error {
	value := func(flag string) string { return cmd.Flag(flag).Value.String() }
	given := func(flag string) bool { return cmd.Flag(flag).Changed }
	for _, flag := range []string{"by", "units", "units-key", "events", "unit"} {
		if given(flag) && value(flag) == "" {
			return usagef("--%s is empty", flag)
		}
	}
	ofEvents := []string{"time", "value", "id", "where", "timezone", "date-order", "decimal", "force"}
	switch stray := slices.IndexFunc(ofEvents, given); {
	case stray >= 0 && !given("events"):
		return usagef("--%s needs --events FILE", ofEvents[stray])
	case given("events") && (!given("metric") || !given("unit") || !given("time")):
		return usagef("--events needs --metric, --unit and --time")
	case given("units") && (!given("by") || !given("unit") && !given("units-key")):
		return usagef("--units needs --unit and --by, which name its columns")
	case given("units-key") && !given("units"):
		return usagef("--units-key needs --units FILE")
	case given("unit") && !given("units") && !given("events"):
		return usagef("--unit needs --units FILE or --events FILE")
	case value("units") == "-" && value("events") == "-":
		return usagef("only one of --units and --events can be standard input")
	case value("bom") == "true" && value("format") != "csv":
		return usagef("--bom needs --format csv")
	}
	return nil
}

func runExplore(ctx context.Context, st *store.Store, stderr io.Writer, o explore.Options) (explore.Result, error) {
	steps := progress.NewSteps(stderr)
	defer steps.Close()
	o.Progress = steps.Show
	return explore.Explore(ctx, st, o)
}
