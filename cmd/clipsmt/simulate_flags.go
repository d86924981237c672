package main

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A shareFlag is a finite number that may be written as a percentage.
type shareFlag float64

func shareValue(v *float64, preset float64) *shareFlag {
	*v = preset
	return (*shareFlag)(v)
}

func (s *shareFlag) String() string { return strconv.FormatFloat(float64(*s), 'g', -1, 64) }
func (s *shareFlag) Type() string   { return "number" }

func (s *shareFlag) Set(text string) error {
	v, err := simulate.ParseNumber(text)
	*s = shareFlag(v)
	return err
}

// goalFlag adds --goal, and returns the function that gives it, or "" if it was left out.
func goalFlag(cmd *cobra.Command, usage string) func() experiment.Goal {
	goal := choiceFlag(cmd, "goal", string(experiment.Increase), usage, string(experiment.Increase), string(experiment.Decrease))
	return func() experiment.Goal {
		if !cmd.Flags().Changed("goal") {
			return ""
		}
		return experiment.Goal(*goal)
	}
}

func costFlag(cmd *cobra.Command, cost *float64) {
	cmd.Flags().Var(shareValue(cost, 0), "treatment-cost", "what a treated unit costs over what a control does, as in a spec")
}

// aimFlags holds --aim and --margin, for a command with one outcome.
type aimFlags struct {
	aim    *string
	margin string
}

func (a *aimFlags) add(cmd *cobra.Command) {
	a.aim = choiceFlag(cmd, "aim", "", "what the treatment must show to ship", string(experiment.Gain), string(experiment.NoHarm))
	cmd.Flags().StringVar(&a.margin, "margin", "", "the `harm` that is acceptable: 10% of control's mean, or an amount such as 0.002 or 0.2pp")
}

// read returns their values. binary says that the outcome is a rate.
func (a *aimFlags) read(binary bool) (aim experiment.Aim, margin neyman.Margin, err error) {
	aim = experiment.Aim(*a.aim)
	if a.margin == "" {
		return aim, margin, nil
	}
	switch margin, err = experiment.ParseMargin(a.margin); {
	case err != nil:
		err = usagef("--margin: %w", err)
	case margin.Absolute+margin.Relative <= 0:
		err = usagef("--margin must be above 0 whatever the goal")
	case !binary && strings.HasSuffix(strings.ToLower(a.margin), "pp"):
		err = usagef("--margin is in percentage points, which only a rate has; give an amount, or a share of control's mean such as 10%%")
	}
	return aim, margin, err
}

// repeatFlags adds the flags of a command that simulates.
func repeatFlags(cmd *cobra.Command, runs *int, preset int, seed *uint64) {
	cmd.Flags().IntVar(runs, "runs", preset, "simulated runs")
	cmd.Flags().Uint64Var(seed, "seed", 1, "the same seed gives the same result, on any number of cores")
}

func checkRuns(runs int) error {
	if runs < 2 || runs > simulate.MaxRuns {
		return usagef("--runs must be from 2 to %d", simulate.MaxRuns)
	}
	return nil
}

// refuseZero is for flags whose zero would silently stand for their default.
func refuseZero(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "0" {
			return usagef("--%s must be above 0", name)
		}
	}
	return nil
}
