package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/store"
)

// openStore does not connect, so it succeeds while Redis is down.
func openStore(cmd *cobra.Command) (*store.Store, error) {
	url := redisURL(cmd)
	if url == "" {
		return nil, usagef("%s needs the Redis that holds the experiments: pass --redis URL or set CLIPSMT_REDIS_URL", cmd.Name())
	}
	st, err := store.Open(url)
	if err != nil {
		return nil, usageError{err}
	}
	return st, nil
}

// withStore makes a command's RunE from a function that needs Redis.
func withStore(f func(ctx context.Context, st *store.Store, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		st, err := openStore(cmd)
		if err != nil {
			return err
		}
		return errors.Join(f(cmd.Context(), st, args), st.Close())
	}
}

// flagCommand returns a command whose one argument is a flag with an experiment.
func flagCommand(use, short string) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, Args: arguments("FLAG"), ValidArgsFunction: completeFlag}
}

// arguments requires one argument for each name.
func arguments(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return fmt.Errorf("%s needs %s", cmd.Name(), names[len(args)])
		case len(args) > len(names):
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

func completeFlag(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	var flags []string
	if st, err := openStore(cmd); err == nil {
		ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
		defer cancel()
		if len(args) == 0 {
			flags, _ = st.Flags(ctx) // a shell has nowhere to show an error
		}
		_ = st.Close()
	}
	return flags, cobra.ShellCompDirectiveNoFileComp
}

// runFlag adds --run, which is 0 for the current run.
func runFlag(cmd *cobra.Command) func() int {
	n := cmd.Flags().Uint16("run", 0, "the run's `number` (default: the current run)")
	return func() int { return int(*n) }
}

// A status is a run in brief, as the commands that change one print it.
type status struct {
	Flag   string           `json:"flag"`
	Run    int              `json:"run"`
	State  experiment.State `json:"state"`
	Serve  experiment.Serve `json:"serve,omitempty"`
	Result string           `json:"result,omitempty"`
}

func statusOf(run experiment.Run, result string) status {
	return status{run.Spec.Flag, run.Number, run.State, run.Serve, result}
}

func (s status) String() string {
	text := fmt.Sprintf("run %d is %s", s.Run, display.State(s.State, s.Serve))
	if s.Result != "" {
		text = s.Result + "; " + text
	}
	return s.Flag + ": " + text
}

// recordDecision must come before a change to a flag's current run. It publishes the report, so that
// a decision which the change would undo is on record even if no app runs. It neither ramps nor
// carries out auto, which the change may be meant to prevent, and it never stands in the way of the change.
// If it fails, the change or the republish after it fails too, and says why.
func recordDecision(ctx context.Context, st *store.Store, flag string) {
	_, _ = publish.Current(ctx, st, flag)
}

// republish brings the report in Redis up to date after a change, and does what that report
// calls for. The change has been made whatever happens here, so a failure is only a warning.
func republish(cmd *cobra.Command, st *store.Store, flag string) {
	if _, err := publish.Drive(cmd.Context(), st, flag); err != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "clipsmt: the report in Redis is out of date: %v\n", err)
	}
}

// show prints a result as JSON, or as its text.
func show[T fmt.Stringer](cmd *cobra.Command, format string, result T) error {
	if format == "json" {
		return writeJSON(cmd.OutOrStdout(), result)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), result)
	return err
}

// showPage is show for a result that writes its own text.
func showPage[T interface{ WriteText(io.Writer) error }](cmd *cobra.Command, format string, result T) error {
	if format == "json" {
		return writeJSON(cmd.OutOrStdout(), result)
	}
	return result.WriteText(cmd.OutOrStdout())
}
