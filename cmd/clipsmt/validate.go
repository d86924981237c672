package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
)

func newValidateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate -f FILE",
		Short: "Check a file of specs, without Redis",
		Long: `Check a file of specs, and name the line, key and cure of each problem.
Warn, on standard error, of what is valid but probably not meant.
With --format json, print the specs with their defaults filled in.`,
		Example: "  clipsmt validate -f experiments.yaml",
		Args:    cobra.NoArgs,
	}
	load := specFileFlag(cmd)
	require(cmd, "file")
	format := formatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		specs, err := load()
		if err != nil {
			return err
		}
		warnOfDoubts(cmd, specs...)
		if *format == "json" {
			return writeJSON(cmd.OutOrStdout(), specs)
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

// specFileFlag adds -f, --file and returns the function that loads it. That
// returns no specs if the flag was not given; require(cmd, "file") forbids it.
func specFileFlag(cmd *cobra.Command) func() ([]experiment.Spec, error) {
	var path onePath
	cmd.Flags().VarP(&path, "file", "f", "YAML `FILE` of specs, or - for standard input")
	cobra.CheckErr(cmd.MarkFlagFilename("file", "yaml", "yml", "json"))
	return func() ([]experiment.Spec, error) {
		switch path {
		case "":
			return nil, nil
		case "-":
			return experiment.Read("stdin", cmd.InOrStdin())
		}
		return experiment.Load(string(path))
	}
}

// A onePath refuses a second value, which would silently replace the first.
type onePath string

func (p *onePath) String() string { return string(*p) }
func (p *onePath) Type() string   { return "string" }

func (p *onePath) Set(path string) error {
	switch {
	case path == "":
		return errors.New("name a file, or - for standard input")
	case *p != "":
		return errors.New("give one file; separate several specs in it with ---")
	}
	*p = onePath(path)
	return nil
}
