package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Measure a design's variance, bias and coverage on simulated traffic",
		Long: `Run an experiment many times in memory, with the plugin's own statistics, and
measure its variance, its bias and how often its interval ever misses.

An arm's outcomes are one of:
  0.05 or 5%                                      1 at that rate, and else 0
  ` + simulate.LognormalExample + `   a capped amount at that rate
  a value of the --arm column, with --csv         that arm's rows, resampled

Repeat --control and --treatment to give each segment its own.

For several treatments, name each, as in --treatment p24=5.5%, once for each
segment. With --csv, repeat --treatment beside one --control. Such runs need a
--horizon, and drop their losers as auto: [revert, no_gain] does. Their JSON form
has only decision, mean_ship_effect (the true effect of what shipped) and
comparisons: each treatment's effect, ship, dropped and mean_units.

The designs centered and fixed are the plugin's, and use the AIPW estimator. The
others use aHT. paper adapts after every unit, or in stages with --horizon or
--aim. Its baselines are clipogd, etc (explore, then commit), balanced and the
oracle neyman.

With --horizon or --aim, each run gets the first decision that its report shows.
With either of those or --goal, centered does not favour an arm once it is shown
to be worse, as in a real run. Without them, neither arm counts as worse.

The JSON form has these measures. Their standard errors are under the same names
in monte_carlo_error. A number that is infinite or undefined is null.
  scaled_variance     units x the estimate's variance, from conditional variances
  empirical_variance  the same, from the scatter of the runs' estimates
  reported_variance   the same, from the runs' own standard errors
  variance_ratio      scaled_variance over that of a 50/50 difference in means;
                      best_ratio is what an oracle would reach
  spend_ratio         with --treatment-cost, the spend over that test's, for the
                      same variance
  neyman_regret       variance beyond the oracle's, summed over units
  bias, scaled_mse    the mean error, and units x the mean squared error
  allocations         each segment's last allocation
  harmed              treated units with an outcome when --guardrail stops the run
  decision            the share of runs for each decision, and the units by then;
                      mean_enrolled adds those whose window is open, and
                      mean_ship_estimate is the effect that a ship then quotes;
                      mean_spend and mean_even_spend are the report's spend

The other measures are the shares of runs in which:
  had_interval        there was enough data for an interval
  ever_miss           the interval missed the true effect at some look
  lift_ever_miss      the lift's interval did
  segment_ever_miss   some segment's interval did
  ever_disagreed      only one of the effect's and the lift's intervals held zero
  ever_higher         the interval lay wholly above zero at some look
  ever_lower          it lay wholly below zero
  stopped             --guardrail stopped the run
  committed           one arm got all the remaining units`,
		Example: `  clipsmt simulate --control 0.2% --treatment 3% --units 20000 --runs 2000
  clipsmt simulate --control 5% --treatment 5.5% --horizon 71500
  clipsmt simulate --control 5% --treatment 5% --aim no_harm --margin 10% --horizon 71500
  clipsmt simulate --control 5% --treatment p24=5.5% --treatment p29=5% --aim gain --horizon 120000
  clipsmt simulate --control 5% --treatment 5% --treatment-cost 10
  clipsmt simulate --control 3.125% --treatment 50% --design paper --format json
  clipsmt simulate --csv test.csv --arm group --control A --treatment B --outcome spend --max 500`,
		Args: cobra.NoArgs,
	}
	var c simulate.Config
	var arms simulatedArms
	var designs []string
	for _, d := range simulate.Designs {
		designs = append(designs, string(d))
	}
	flags := cmd.Flags()
	arms.addFlags(cmd)
	flags.Int64Var(&c.Units, "units", 20000, "units in each run; with --horizon the default is a little more than that")
	flags.Int64Var(&c.Horizon, "horizon", 0, "end each run with a decision by so many `units`")
	goal := goalFlag(cmd, "the direction that is better")
	var aim aimFlags
	aim.add(cmd)
	repeatFlags(cmd, &c.Runs, 1000, &c.Seed)
	design := choiceFlag(cmd, "design", string(simulate.Centered), "how to allocate", designs...)
	flags.Int64Var(&c.Delay, "delay", 0, "each outcome arrives after so many more `units` have enrolled")
	flags.Int64Var(&c.TreatmentDelay, "treatment-delay", 0, "the same in `units` for the treatment, if it differs")
	shape := choiceFlag(cmd, "delay-shape", string(simulate.FixedDelay), "how delays are spread, up to that many units; exponential has a quarter of that as its scale",
		string(simulate.FixedDelay), string(simulate.UniformDelay), string(simulate.ExponentialDelay))
	flags.IntVar(&c.Events, "events", 1, "an amount arrives in `N` equal parts, each after its own delay")
	flags.Var(shareValue(&c.HeavyFirst, 0), "heavy-first", "heavy users enrol first: rates fall as the share still to enrol, to this power")
	flags.BoolVar(&c.Guardrail, "guardrail", false, "watch the outcome as a harm, and measure when a guardrail would stop the run")
	flags.Var(shareValue(&c.Drift, 1), "drift", "rates change linearly, to this many times their first value")
	flags.Var(shareValue(&c.Correlation, 0), "correlation", "add a covariate with this correlation to the outcome")
	flags.Var(shareValue(&c.Allocation, 0), "allocation", "fixed's probability of treatment (default 0.5)")
	flags.Var(shareValue(&c.MinAllocation, 0), "min-allocation", "centered's lower bound (default 0.05)")
	flags.Var(shareValue(&c.MaxAllocation, 0), "max-allocation", "centered's upper bound (default 0.95)")
	flags.Var(shareValue(&c.ClippingExponent, 0), "clipping-exponent", "how fast paper relaxes its clipping (default 1/3)")
	costFlag(cmd, &c.TreatmentCost)
	flags.Var(shareValue(&c.Alpha, 0.05), "alpha", "the chance that the interval may ever miss")
	flags.Int64Var(&c.PlannedUnits, "planned-units", 10000, "where the open-ended interval is tightest")
	flags.Int64Var(&c.LookEvery, "look-every", 0, "without --horizon, look at the interval at least every so many `units` (default: at each 0.2% more)")
	format := formatFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		err = refuseZero(cmd, "drift", "allocation", "min-allocation", "max-allocation", "clipping-exponent", "alpha", "planned-units", "look-every", "max", "events", "treatment-delay", "horizon", "treatment-cost")
		if err != nil {
			return err
		}
		c.Design, c.DelayShape, c.Covariate = simulate.Design(*design), simulate.DelayShape(*shape), flags.Changed("correlation")
		if c.Goal = goal(); c.Horizon > 0 && !flags.Changed("units") {
			c.Units = simulate.PastHorizon(c.Horizon)
		}
		if c.Segments, c.Names, err = arms.segments(cmd); err != nil {
			return err
		}
		if c.Aim, c.Margin, err = aim.read(c.Binary()); err != nil {
			return err
		}
		if err := c.Validate(); err != nil {
			return usageError{err}
		}
		bar := progress.New(cmd.ErrOrStderr(), "simulating", int64(c.Runs))
		var result interface{ WriteText(io.Writer) error }
		if done := func() { bar.Add(1) }; c.Names == nil {
			result, err = simulate.Run(cmd.Context(), c, done)
		} else {
			result, err = simulate.RunSeveral(cmd.Context(), c, done)
		}
		bar.Close()
		if err != nil {
			return err
		}
		return showPage(cmd, *format, result)
	}
	cmd.AddCommand(newSimulatePaperCommand(), newSimulateGridCommand())
	return cmd
}
