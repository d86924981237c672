package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/progress"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate/paper"
)

func newSimulatePaperCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "paper --out DIR",
		Short: "Repeat the ClipSMT paper's experiments, as figures and CSV",
		Long: `Repeat the ClipSMT paper's two experiments: the variance of five designs on nine
instances, and the length of the clipping phase against the paper's bound. Also
draw regret against log T. It takes a few minutes; --quick takes seconds.`,
		Args: cobra.NoArgs,
	}
	study := paper.Full()
	out := cmd.Flags().String("out", "", "write into this `folder`, replacing the files of an earlier study")
	quick := cmd.Flags().Bool("quick", false, fmt.Sprintf("use %d runs and fewer values of T", paper.Quick().Runs))
	repeatFlags(cmd, &study.Runs, study.Runs, &study.Seed)
	format := formatFlag(cmd)
	require(cmd, "out")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *quick {
			study.Horizons = paper.Quick().Horizons
			if !cmd.Flags().Changed("runs") {
				study.Runs = paper.Quick().Runs
			}
		}
		if err := checkRuns(study.Runs); err != nil {
			return err
		}
		if err := os.MkdirAll(*out, 0o777); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		bar := progress.New(cmd.ErrOrStderr(), "simulating", study.Steps())
		results, err := study.Run(cmd.Context(), func() { bar.Add(1) })
		bar.Close()
		if err != nil {
			return err
		}
		// The results took minutes, so they are printed even if saving fails.
		if err := showPage(cmd, *format, results); err != nil {
			return err
		}
		paths, err := results.Save(*out)
		for _, path := range paths {
			fmt.Fprintln(cmd.ErrOrStderr(), "wrote", path)
		}
		return err
	}
	return cmd
}
