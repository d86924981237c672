package main

import (
	"context"
	"math"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
	"github.com/clipsmt/clipsmt/experiment"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Work out an experiment's horizon, and the units and days that it takes",
		Long: `Work out the horizon that an experiment needs, and what it takes at most and on
average, beside a 50/50 test that is read once. Units go on enrolling while the
--window of the analysed ones closes. Units are judged in stages, so a run that
reaches its horizon may enrol up to 2% more.

Give the spec's --aim. For gain, give the --effect or --lift that is worth
finding. For no_harm, give the --margin: the power is then the chance of shipping
a change that has no effect. --margins takes the metrics to be independent and
equally hard, so describe the hardest. With --days, work out the smallest effect
or margin instead.

With --treatments, units are those of all arms together. The power is the chance
of shipping the one treatment that is as planned, if the others have no effect or,
for no_harm, do harm equal to the margin. For gain the plan counts on losers
being dropped, and gives the auto that does that. The classical test then has
equal arms and Bonferroni's correction. With --treatment-cost, spend is what the
enrolled units cost, in multiples of what a control does.

For a count or a sum, give its mean as --baseline, and add --sd. Outcomes are then
taken to have two values, so confirm the horizon of a heavy-tailed metric with
"clipsmt simulate --csv --horizon". For a ratio, take an earlier 50/50 report:
--baseline is the ratio, and --sd is se x sqrt(units) / 2.

The sizes come from numerical integration. Simulated runs only check the power,
so --runs and --seed change no size.

In the JSON form, with_horizon has the units, enrolled and days at most, in the
mean, in the mean_with_no_effect and, for no_harm, in the mean_at_margin.
fixed_horizon is the test that is read once. planned_units, centered and balanced
are for a run with no horizon. With a cost each has a spend, and spend_ratio is
the spend over that of an even split with the same precision.`,
		Example: `  clipsmt plan --aim gain --baseline 5% --lift 10% --daily 8000 --window 3d
  clipsmt plan --aim no_harm --baseline 5% --margin 10% --daily 8000 --window 3d
  clipsmt plan --aim no_harm --baseline 2% --margin 0.2pp --goal decrease --margins 3 --daily 8000
  clipsmt plan --aim gain --baseline 3.20 --sd 18 --effect 0.25 --daily 8000 --variance-removed 20%
  clipsmt plan --aim gain --baseline 5% --lift 10% --daily 8000 --treatments 3 --treatment-cost 10
  clipsmt plan --aim gain --baseline 5% --days 14 --daily 8000 --window 3d`,
		Args: cobra.NoArgs,
	}
	var q plan.Question
	var lift float64
	flags := cmd.Flags()
	aim := choiceFlag(cmd, "aim", "", "the spec's aim (default: a spec that has none)", string(experiment.Gain), string(experiment.NoHarm))
	flags.Var(shareValue(&q.Baseline, 0), "baseline", "the control's rate, as 0.05 or 5%; with --sd, its mean")
	flags.Var(shareValue(&q.Effect, 0), "effect", "the smallest effect worth finding, as a difference from the baseline; a fall is negative")
	flags.Var(shareValue(&lift, 0), "lift", "the same as a part of the baseline: 10% takes 5% to 5.5%")
	margin := flags.String("margin", "", "the `HARM` that is acceptable: 10% of the baseline, or an amount such as 0.002 or 0.2pp")
	flags.IntVar(&q.Margins, "margins", 0, "the number `N` of such margins that must all be met (default 1)")
	flags.IntVar(&q.Treatments, "treatments", 0, "the number `N` of treatments that share one control (default 1)")
	costFlag(cmd, &q.TreatmentCost)
	days := flags.Int64("days", 0, "find the smallest effect or margin that is decided within `N` days")
	goal := goalFlag(cmd, "with --days or --aim no_harm, the direction that is good")
	flags.TextVar(&q.Window, "window", experiment.Duration(0), "the metrics' longest window, as a `TIME` such as 3d")
	flags.Var(shareValue(&q.VarianceRemoved, 0), "variance-removed", "the share of the variance that covariates remove, as an earlier report gives it")
	flags.Int64Var(&q.Daily, "daily", 0, "new `units` a day")
	flags.Float64Var(&q.SD, "sd", 0, "the standard deviation of a count or a sum, over all units and after its cap")
	flags.Float64Var(&q.TreatmentSD, "treatment-sd", 0, "the same under treatment, if it differs")
	flags.Var(shareValue(&q.Power, 0.8), "power", "the chance of finding that effect, or of meeting every margin")
	flags.Var(shareValue(&q.Alpha, 0.05), "alpha", "the chance that the interval ever misses")
	repeatFlags(cmd, &q.Runs, plan.DefaultRuns, &q.Seed)
	flags.Lookup("runs").Usage += "; the default is less with --margins or --treatments"
	format := formatFlag(cmd)
	require(cmd, "baseline", "daily")
	cmd.MarkFlagsOneRequired("effect", "lift", "margin", "days")
	cmd.MarkFlagsMutuallyExclusive("effect", "lift", "margin", "days")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		q.Aim, q.Goal = experiment.Aim(*aim), goal()
		if err := refuseZero(cmd, "margins", "treatments", "treatment-cost"); err != nil {
			return err
		}
		if !flags.Changed("runs") {
			q.Runs = q.QuickRuns()
		}
		answer, validate := plan.Make, plan.Question.Validate
		switch {
		case flags.Changed("days") && *days < 1:
			return usagef("--days must be at least 1")
		case flags.Changed("days"):
			answer = func(ctx context.Context, q plan.Question) (plan.Plan, error) { return plan.Smallest(ctx, q, *days) }
			validate = plan.Question.ValidateForSmallest
		case flags.Changed("margin") && q.Aim != experiment.NoHarm:
			return usagef("--margin needs --aim no_harm")
		case flags.Changed("margin"):
			if q.Margin, err = experiment.ParseMargin(*margin); err != nil {
				return usagef("--margin: %v", err)
			}
		case q.Goal != "" && q.Aim != experiment.NoHarm:
			return usagef("--goal needs --days or --aim no_harm; for a fall, give a negative --effect or --lift")
		case flags.Changed("lift") && q.Baseline == 0 && q.SD > 0:
			return usagef("a share of a --baseline of 0 is 0; give --effect in place of --lift")
		case flags.Changed("lift"):
			q.Effect = lift * math.Abs(q.Baseline)
		}
		if err := validate(q); err != nil {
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
