package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate/grid"
)

func newSimulateGridCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "grid [GROUP...]",
		Short: "Rerun the scenarios behind the published evidence",
		Long: `Rerun the scenarios behind docs/evidence.md. The whole grid takes minutes.

The CSV form is docs/evidence.csv. It has a row for each scenario, which ends
with the command that reruns it. "clipsmt simulate --help" explains the measures.
Each is followed by its Monte Carlo error, in NAME_mc_error. Shares run from 0
to 1, and a cell is empty if its measure does not apply. lowest_allocation and
highest_allocation give the range of the segments' last allocations.

The JSON form has every measure. It and the text form also name the project's
own targets that a scenario falls short of.

Groups: ` + strings.Join(grid.Groups(), ", ") + `.`,
		ValidArgs: grid.Groups(),
		Args:      cobra.OnlyValidArgs,
	}
	var runs int
	var seed uint64
	repeatFlags(cmd, &runs, 2000, &seed)
	format := formatFlag(cmd, "csv")

	cmd.RunE = func(cmd *cobra.Command, groups []string) error {
		if err := checkRuns(runs); err != nil {
			return err
		}
		scenarios := slices.DeleteFunc(grid.Scenarios(), func(s grid.Scenario) bool {
			return len(groups) > 0 && !slices.Contains(groups, s.Group)
		})
		bar := progress.New(cmd.ErrOrStderr(), "simulating", int64(runs*len(scenarios)))
		rows, err := grid.Run(cmd.Context(), scenarios, runs, seed, func() { bar.Add(1) })
		bar.Close()
		if err != nil {
			return err
		}
		switch *format {
		case "json":
			return writeJSON(cmd.OutOrStdout(), rows)
		case "csv":
			return grid.WriteCSV(cmd.OutOrStdout(), rows)
		}
		return grid.WriteText(cmd.OutOrStdout(), rows)
	}
	return cmd
}
