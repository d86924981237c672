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
		Long: `Rerun the scenarios behind docs/evidence.md, and name the targets that each
falls short of. The JSON form has every measure and each scenario's own command.

Groups: ` + strings.Join(grid.Groups(), ", ") + `.`,
		ValidArgs: grid.Groups(),
		Args:      cobra.OnlyValidArgs,
	}
	var runs int
	var seed uint64
	repeatFlags(cmd, &runs, 2000, &seed)
	format := formatFlag(cmd)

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
		if *format == "json" {
			return writeJSON(cmd.OutOrStdout(), rows)
		}
		return grid.WriteText(cmd.OutOrStdout(), rows)
	}
	return cmd
}
