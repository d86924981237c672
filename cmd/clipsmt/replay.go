package main

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/replay"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/table"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/embedded"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newReplayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE.csv --arm COLUMN --control VALUE --treatment VALUE --outcome COLUMN",
		Short: "Rerun a finished A/B test adaptively",
		Long: `Rerun a finished A/B test adaptively, from a file with one row for each unit
(- reads standard input). Each new unit's outcome is drawn from the rows of the
arm it is given, through an OpenFeature client, the provider, the plugin and Redis.

Repeat --treatment to compare up to 7 with one control, under the file's names
for them. A replay drops none of them.

The metric is binary if every outcome is 0 or 1, and otherwise a sum whose bounds
cover all the outcomes. With --horizon it has a window of 5 seconds, which the
replay waits out. Ctrl-C prints the report so far, and exits with 1.

The JSON form has the report's fields, and the file's own result under table:
each arm's n and mean, their difference as ate, the rows that were skipped as
empty or left out as other_arms, and the outcomes that --max capped. With several
treatments, comparisons has each one's, and treatment has all their rows.

Without a Redis URL it uses the embedded Redis, and stores nothing. With one, the
experiment stays there, and its units have the ids 0, 1, 2 and so on.`,
		Example: `  clipsmt replay test.csv --arm group --control old --treatment new --outcome spend --max 500
  clipsmt replay test.csv --arm group --control old --treatment new --outcome bought --aim no_harm --margin 10%
  clipsmt replay prices.csv --arm price --control 19 --treatment 24 --treatment 29 --outcome spend`,
		Args: arguments("FILE.csv"),
	}
	var q table.Query
	var o replay.Options
	flags := cmd.Flags()
	flags.StringVar(&q.Arm, "arm", "", "the `COLUMN` that has each unit's arm")
	flags.StringVar(&q.Control, "control", "", "the control's `VALUE` in that column")
	flags.StringArrayVar(&q.Treatments, "treatment", nil, "the treatment's `VALUE` in that column (repeatable)")
	flags.StringVar(&q.Outcome, "outcome", "", "the `COLUMN` that has each unit's outcome")
	require(cmd, "arm", "control", "treatment", "outcome")
	flags.StringArrayVar(&q.Covariates, "covariate", nil, "a `COLUMN` of numbers or a few values, known before the test, that predicts the outcome (repeatable)")
	flags.StringVar(&q.Segment, "segment", "", "a `COLUMN`, known before the test, to segment by")
	flags.Float64Var(&q.Max, "max", 0, "cap each outcome at `X`, in the replay and in the file's own means")
	decimal := choiceFlag(cmd, "decimal", "", "the file's decimal mark (default: worked out)", string(table.Point), string(table.Comma))
	flags.Int64Var(&o.Units, "units", 0, "enrol `N` units (default: the horizon, or else one for each usable row)")
	flags.Int64Var(&o.Horizon, "horizon", 0, "reach a decision by `N` units")
	goal := goalFlag(cmd, "the direction in which the outcome is better")
	var aim aimFlags
	aim.add(cmd)
	flags.StringVar(&o.Flag, "flag", "", "the new experiment's `NAME` (default: a fresh one)")
	flags.Uint64Var(&o.Seed, "seed", 0, "draw the units with seed `N`; their arms stay random (default: random)")
	design := choiceFlag(cmd, "design", string(neyman.Centered), "allocation rule", string(neyman.Centered), string(neyman.Paper), string(neyman.Fixed))
	describe := flags.Bool("describe", false, "print the file's own result, and run nothing")
	format := formatFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case flags.Changed("units") && (o.Units < 1 || o.Units > 1e15):
			return usagef("--units must be from 1 to 1e15")
		case flags.Changed("horizon") && (o.Horizon < 1 || o.Horizon > 1e15):
			return usagef("--horizon must be from 1 to 1e15")
		case flags.Changed("max") && !(q.Max > 0):
			return usagef("--max must be above 0")
		case *aim.aim == string(experiment.NoHarm) && aim.margin == "":
			return usagef("--aim no_harm needs --margin, the harm that is acceptable, such as 10%% or 0.2pp")
		case *aim.aim != string(experiment.NoHarm) && aim.margin != "":
			return usagef("--margin needs --aim no_harm")
		case !flags.Changed("seed"):
			o.Seed = rand.Uint64()
		}
		q.Decimal, o.Design, o.Goal = table.Mark(*decimal), neyman.Rule(*design), goal()
		// A script may pass --covariate "" for none.
		q.Covariates = slices.DeleteFunc(q.Covariates, func(column string) bool { return column == "" })
		if err := q.Validate(); err != nil {
			return usageError{err}
		}
		t, err := loadTable(cmd, args[0], q)
		if err != nil {
			return err
		}
		for _, doubt := range t.Doubts {
			fmt.Fprintln(cmd.ErrOrStderr(), "Note:", doubt)
		}
		if o.Aim, o.Margin, err = aim.read(t.Metric().Kind == experiment.Binary); err != nil {
			return err
		}
		result := replay.Result{Table: t.Summary()}
		if !*describe {
			plan, invalid := replay.NewPlan(t, q, o)
			if invalid != nil {
				return usageError{invalid}
			}
			var r report.Report
			if r, err = runReplay(cmd, plan); err != nil && !errors.Is(err, replay.ErrInterrupted) {
				return err
			}
			r.Decision.Next, r.Todo = "", nil // nobody is served by a replay
			for i := range r.Comparisons {
				r.Comparisons[i].Decision.Next = ""
			}
			result.Report = &r
		}
		return errors.Join(showPage(cmd, *format, result), err)
	}
	return cmd
}

func loadTable(cmd *cobra.Command, path string, q table.Query) (*table.Table, error) {
	if path == "-" {
		return table.Read("stdin", cmd.InOrStdin(), q)
	}
	return table.Load(path, q)
}

func runReplay(cmd *cobra.Command, plan *replay.Plan) (r report.Report, err error) {
	stderr, url := cmd.ErrOrStderr(), redisURL(cmd)
	for _, note := range plan.Notes {
		fmt.Fprintln(stderr, "Note:", note)
	}
	kept := url != ""
	if !kept {
		var stop func()
		if url, stop, err = embedded.Start(); err != nil {
			return r, err
		}
		defer stop()
	}
	st, err := store.Open(url)
	if err != nil {
		return r, usageError{err}
	}
	if kept {
		warnOfUncheckedEviction(cmd, st)
	}
	if err := errors.Join(plan.Create(cmd.Context(), st), st.Close()); err != nil {
		return r, err
	}
	if kept {
		fmt.Fprintf(stderr, "Stored in Redis as the experiment %q, for clipsmt report, export and delete.\n", plan.Spec.Flag)
	} else {
		fmt.Fprintln(stderr, "Using the embedded Redis, whose data ends with this command; pass --redis URL to keep it.")
	}
	bar := progress.New(stderr, "units", plan.Spec.PlannedUnits)
	defer bar.Close()
	logger := slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	return plan.Run(cmd.Context(), url, logger, bar.Add)
}
