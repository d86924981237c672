package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/store"
)

// changes makes cmd change a run, and print its state afterwards.
func changes(cmd *cobra.Command, change func(st *store.Store, ctx context.Context, flag string) (experiment.Run, error)) *cobra.Command {
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		run, err := published(cmd, st, args[0], func() (experiment.Run, error) { return change(st, ctx, args[0]) })
		if err != nil {
			return err
		}
		result := ""
		if run.Pruned {
			result = "pruned"
		}
		return show(cmd, *format, statusOf(run, result))
	})
	return cmd
}

// published makes a change to a flag's current run, and publishes its report before and after, except in a dry run.
func published(cmd *cobra.Command, st *store.Store, flag string, change func() (experiment.Run, error)) (experiment.Run, error) {
	if dryRun, _ := cmd.Flags().GetBool("dry-run"); dryRun { // false for a command that lacks the flag
		return change()
	}
	recordDecision(cmd.Context(), st, flag)
	run, err := change()
	if err == nil {
		republish(cmd, st, flag)
	}
	return run, err
}

func newPauseCommand() *cobra.Command {
	cmd := flagCommand("pause FLAG", "Stop enrolling, and keep counting outcomes")
	cmd.Long = `While a run is paused nobody enrols. Enrolled units keep their arm, others in
the audience get control, and outcomes still count.`
	return changes(cmd, func(st *store.Store, ctx context.Context, flag string) (experiment.Run, error) {
		run, err := st.Pause(ctx, flag)
		if err != nil {
			return run, err
		}
		if open := findOpenWindows(ctx, st, flag); open.costs != nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "clipsmt: %s: the last window closes at %s\n", flag, display.Time(open.until))
		}
		return run, nil
	})
}

func newResumeCommand() *cobra.Command {
	return changes(flagCommand("resume FLAG", "Let a paused run enrol again"), (*store.Store).Resume)
}

func newStopCommand() *cobra.Command {
	cmd := flagCommand("stop FLAG --serve control|treatment|flag|NAME", "End a run, and say what its audience gets")
	cmd.Long = `Freeze a run's outcomes, and give its whole audience control, the treatment, or
the flag's own answer. --serve has no default, because the flag's own answer is
usually the treatment, which may have lost. Stop again to serve something else.
One of several treatments is served by its NAME.

A window that is open then never closes, so its unit is never in the headline.
stop warns of that first, and of serving a treatment that was dropped. On a
terminal it then waits 10 seconds for Ctrl-C. It never waits with --serve
control, which may be urgent.`
	dryRun := cmd.Flags().Bool("dry-run", false, "say what open windows would cost, and change nothing")
	yes := cmd.Flags().BoolP("yes", "y", false, "do not wait")
	typed := serveFlag(cmd)
	return changes(cmd, func(st *store.Store, ctx context.Context, flag string) (experiment.Run, error) {
		serve, drop, err := typed.resolve(ctx, st, flag)
		if err != nil {
			return experiment.Run{}, err
		}
		if drop != nil {
			warn(cmd, flag, "this gives the whole audience a dropped treatment. "+display.Plain(display.Drop(*drop)))
		}
		open := findOpenWindows(ctx, st, flag)
		open.warn(cmd, flag, "stop")
		if *dryRun {
			head, err := st.Head(ctx, flag, 0)
			return head.Run, err
		}
		if (open.costs != nil || drop != nil) && !*yes && serve != experiment.ServeControl {
			if err := allowSecondThoughts(cmd); err != nil {
				return experiment.Run{}, err
			}
		}
		return st.Stop(ctx, flag, serve)
	})
}

func newRestartCommand() *cobra.Command {
	cmd := flagCommand("restart FLAG [-f FILE|FOLDER]", "Start a new run, with a new spec or the same")
	cmd.Long = `Stop the current run and start the next, with a new salt, so that every unit is
assigned afresh. Earlier runs stay readable with --run.

Without -f the new run has the same spec as the last. With -f it has the flag's
spec in those files, and the library's metrics as they now are.

` + folderHelp
	load := specFileFlag(cmd)
	return changes(cmd, func(st *store.Store, ctx context.Context, flag string) (experiment.Run, error) {
		specs, err := load()
		if err != nil {
			return experiment.Run{}, err
		}
		if specs == nil {
			head, err := st.Head(ctx, flag, 0)
			if err != nil {
				return experiment.Run{}, err
			}
			specs = []experiment.Spec{head.Run.Spec}
		}
		i := slices.IndexFunc(specs, func(s experiment.Spec) bool { return s.Flag == flag })
		if i < 0 {
			return experiment.Run{}, fmt.Errorf("%s has no spec for flag %q", cmd.Flag("file").Value, flag)
		}
		warnOfDoubts(cmd, specs[i])
		warnOfOlderReleases(cmd, st, []step{{spec: specs[i], result: created}})
		findOpenWindows(ctx, st, flag).warn(cmd, flag, "restart")
		warnOfUncheckedEviction(cmd, st)
		run, err := st.Restart(ctx, specs[i])
		if err == nil {
			warnOfOverrides(cmd, st, run, nil)
		}
		return run, err
	})
}
