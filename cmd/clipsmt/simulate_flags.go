package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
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
