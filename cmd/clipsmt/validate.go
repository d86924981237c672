package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
)

func newValidateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate -f FILE|FOLDER",
		Short: "Check files of specs, without Redis",
		Long: `Check specs, and name the file, line, key and cure of each problem.
Warn, on standard error, of what is valid but probably not meant.
With --format json, print the specs with their defaults and the library's
metrics filled in.

` + folderHelp,
		Example: "  clipsmt validate -f experiments/\n  clipsmt validate -f library.yaml -f checkout.yaml",
		Args:    onlyFileFlags,
	}
	load := specFilesFlag(cmd)
	require(cmd, "file")
	format := formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		files, err := load()
		if err != nil {
			return err
		}
		specs := files.Specs
		warnOfDoubts(cmd, specs...)
		if *format == "json" {
			return writeJSON(cmd.OutOrStdout(), specs)
		}
		if files.Library != nil {
			if _, err := fmt.Fprintf(cmd.OutOrStdout(), "The library is valid (metrics %s)\n", strings.Join(files.Library, ", ")); err != nil {
				return err
			}
		}
		for _, s := range specs {
			metrics := make([]string, len(s.Metrics))
			for i, m := range s.Metrics {
				metrics[i] = m.Name
			}
			arms := s.Control.Type() + " arms"
			if s.TreatmentCount() > 1 {
				arms += ", treatments " + strings.Join(treatmentNames(s), ", ")
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s: valid (%s, design %s, metrics %s)\n", s.Flag, arms, s.Design, strings.Join(metrics, ", "))
			if err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

func warnOfDoubts(cmd *cobra.Command, specs ...experiment.Spec) {
	for _, s := range specs {
		for _, doubt := range s.Doubts() {
			warn(cmd, s.Flag, doubt.String())
		}
	}
}

// warn writes to standard error, which leaves a command's output as scripts expect it.
func warn(cmd *cobra.Command, flag, text string) {
	fmt.Fprintf(cmd.ErrOrStderr(), "clipsmt: warning: %s: %s\n", flag, text)
}
