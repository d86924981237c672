package main

import (
	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/plan"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Work out the units and days that an experiment needs",
		Long: `Work out the units and days that an experiment needs under the anytime
interval, beside a 50/50 test, and check the power by simulation.`,
		Example: `  clipsmt plan --baseline 5% --lift 10% --daily 8000
  clipsmt plan --baseline 3.20 --sd 18 --effect 0.25 --daily 8000`,
		Args: cobra.NoArgs,
	}
	var q plan.Question
	var lift float64
	flags := cmd.Flags()
	flags.Var(shareValue(&q.Baseline, 0), "baseline", "the control's rate, as 0.05 or 5%; with --sd, its mean")
	flags.Var(shareValue(&q.Effect, 0), "effect", "the smallest effect worth finding, as a difference from the baseline")
	flags.Var(shareValue(&lift, 0), "lift", "the same as a part of the baseline: 10% takes 5% to 5.5%")
	flags.Int64Var(&q.Daily, "daily", 0, "new `units` a day")
	flags.Float64Var(&q.SD, "sd", 0, "the standard deviation of a count or a sum, over all units and after its cap")
	flags.Float64Var(&q.TreatmentSD, "treatment-sd", 0, "the same under treatment, if it differs")
	flags.Var(shareValue(&q.Power, 0.8), "power", "the chance of finding that effect")
	flags.Var(shareValue(&q.Alpha, 0.05), "alpha", "the chance that the interval ever misses")
	repeatFlags(cmd, &q.Runs, 1000, &q.Seed)
	format := formatFlag(cmd)
	require(cmd, "baseline", "daily")
	cmd.MarkFlagsOneRequired("effect", "lift")
	cmd.MarkFlagsMutuallyExclusive("effect", "lift")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("lift") {
			q.Effect = lift * q.Baseline
		}
		if err := q.Validate(); err != nil {
			return usageError{err}
		}
		p, err := plan.Make(cmd.Context(), q)
		if err != nil {
			return err
		}
		if *format == "json" {
			return writeJSON(cmd.OutOrStdout(), p)
		}
		return p.WriteText(cmd.OutOrStdout())
	}
	return cmd
}
