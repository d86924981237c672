package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/experiment"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Work out an experiment's horizon, and the days that it takes",
		Long: `Work out the horizon that an experiment needs, and the units and days that it
takes at most and on average, beside a 50/50 test that is read once. Simulated
runs check the power, and raise the horizon if they fall clearly short. With
--days, work out the smallest effect instead.

For a count or a sum, give its mean as --baseline, and add --sd. The simulated
outcomes are then 0 or one amount, so confirm the horizon of a heavy-tailed
metric with "clipsmt simulate --csv --horizon". For a ratio, take an earlier
50/50 report: --baseline is the ratio, and --sd is se x sqrt(units) / 2.

In the JSON form, with_horizon has the units and days at most, in the mean, and
in the mean_with_no_effect. fixed_horizon is the test that is read once.
planned_units, centered and balanced are for a run with no horizon.`,
		Example: `  clipsmt plan --baseline 5% --lift 10% --daily 8000
  clipsmt plan --baseline 3.20 --sd 18 --effect 0.25 --daily 8000 --variance-removed 20%
  clipsmt plan --baseline 5% --days 14 --daily 8000`,
		Args: cobra.NoArgs,
	}
	var q plan.Question
	var lift float64
	flags := cmd.Flags()
	flags.Var(shareValue(&q.Baseline, 0), "baseline", "the control's rate, as 0.05 or 5%; with --sd, its mean")
	flags.Var(shareValue(&q.Effect, 0), "effect", "the smallest effect worth finding, as a difference from the baseline; a fall is negative")
	flags.Var(shareValue(&lift, 0), "lift", "the same as a part of the baseline: 10% takes 5% to 5.5%")
	days := flags.Int64("days", 0, "find the smallest effect whose horizon fills within `N` days")
	goal := goalFlag(cmd, "with --days, the direction of that effect")
	flags.Var(shareValue(&q.VarianceRemoved, 0), "variance-removed", "the share of the variance that covariates remove, as an earlier report gives it")
	flags.Int64Var(&q.Daily, "daily", 0, "new `units` a day")
	flags.Float64Var(&q.SD, "sd", 0, "the standard deviation of a count or a sum, over all units and after its cap")
	flags.Float64Var(&q.TreatmentSD, "treatment-sd", 0, "the same under treatment, if it differs")
	flags.Var(shareValue(&q.Power, 0.8), "power", "the chance of finding that effect")
	flags.Var(shareValue(&q.Alpha, 0.05), "alpha", "the chance that the interval ever misses")
	repeatFlags(cmd, &q.Runs, 1000, &q.Seed)
	format := formatFlag(cmd)
	require(cmd, "baseline", "daily")
	cmd.MarkFlagsOneRequired("effect", "lift", "days")
	cmd.MarkFlagsMutuallyExclusive("effect", "lift", "days")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		answer := plan.Make
		switch {
		case flags.Changed("days") && *days < 1:
			return usagef("--days must be at least 1")
		case flags.Changed("days"):
			// Any effect that the baseline allows will do, to give the direction.
			if q.Effect = 1e-9 * q.Baseline; goal() == experiment.Decrease {
				q.Effect = -q.Effect
			}
			answer = func(ctx context.Context, q plan.Question) (plan.Plan, error) { return plan.Smallest(ctx, q, *days) }
		case goal() != "":
			return usagef("--goal needs --days; for a fall, give a negative --effect or --lift")
		case flags.Changed("lift"):
			q.Effect = lift * q.Baseline
		}
		if err := q.Validate(); err != nil {
			return usageError{err}
		}
		p, err := answer(cmd.Context(), q)
		if err != nil {
			return err
		}
		return showPage(cmd, *format, p)
	}
	return cmd
}
