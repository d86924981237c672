package main

import (
	"bufio"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/store"
)

func newDeleteCommand() *cobra.Command {
	cmd := flagCommand("delete FLAG", "Delete an experiment with all its runs")
	cmd.Long = `Delete an experiment with all its runs and reports. From then on everyone gets
the flag's own answer, which is usually the treatment, and hosts discard the
writes that they still hold. It works however damaged the experiment is.`
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		if !*yes {
			if err := confirm(cmd, "deleted", fmt.Sprintf("Delete every run of %q, and give everyone the flag's own answer?", args[0])); err != nil {
				return err
			}
		}
		if err := st.Delete(ctx, args[0]); err != nil {
			return err
		}
		warnOfLostRuns(cmd, st, args[0])
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s: deleted\n", args[0])
		return err
	})
	return cmd
}

// confirm asks a question. done is what would have been done after a yes.
func confirm(cmd *cobra.Command, done, question string) error {
	fmt.Fprint(cmd.ErrOrStderr(), question, " [y/N] ")
	answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n') // no answer is a no
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer != "y" && answer != "yes" {
		return fmt.Errorf("nothing was %s; answer y, or pass --yes", done)
	}
	return nil
}

func newPruneCommand() *cobra.Command {
	cmd := flagCommand("prune FLAG", "Free a stopped run's unit records, and keep its report")
	cmd.Long = `Free a stopped run's unit records, which are nearly all of its memory. Its report
stays, but it can no longer be exported or verified: export or back it up first.`
	run := runFlag(cmd)
	return changes(cmd, func(st *store.Store, ctx context.Context, flag string) (experiment.Run, error) {
		return st.Prune(ctx, flag, run())
	})
}

func newForgetCommand() *cobra.Command {
	cmd := flagCommand("forget FLAG ID", "Erase a unit from every run, and correct the sums")
	cmd.Long = `Erase the unit with this id from every run of an experiment, and take it out of
the sums. Its imported history goes too, enrolled or not. A unit that
is evaluated again later may enrol again.`
	format := formatFlag(cmd)
	takesUnit(cmd, func(ctx context.Context, st *store.Store, flag, id string) error {
		// This is recordDecision for every run, since forget changes them all. A failure must not prevent an erasure.
		_ = publish.EveryRun(ctx, st, flag)
		runs, err := st.Forget(ctx, flag, id)
		if err != nil {
			return err
		}
		republish(cmd, st, flag)
		warnOfOverriddenID(cmd, st, flag, id)
		return show(cmd, *format, affectedRuns{Flag: flag, Runs: append([]int{}, runs...), done: "erased the unit from", none: "no run has that unit"})
	})
	return cmd
}

// warnOfOverriddenID names the runs whose specs have an id as it was written.
func warnOfOverriddenID(cmd *cobra.Command, st *store.Store, flag, id string) {
	var runs []int
	for number := 0; ; {
		head, err := st.Head(cmd.Context(), flag, number)
		if err != nil {
			warn(cmd, flag, "could not check the overrides of every run for that id: "+err.Error())
			break
		}
		if _, ok := head.Run.Spec.OverriddenArms()[id]; ok {
			runs = slices.Insert(runs, 0, head.Run.Number)
		}
		if number = head.Run.Number - 1; number == 0 {
			break
		}
	}
	if runs != nil {
		warn(cmd, flag, fmt.Sprintf("the id itself is still stored, in the overrides of run %s; apply a spec without it, or, for an earlier run, delete the experiment", listOf(runs)))
	}
}

// affectedRuns lists the runs of a flag that a command acted on.
type affectedRuns struct {
	Flag string `json:"flag"`
	Runs []int  `json:"runs"`
	// done says what the command did to them, and none is the text if there are no runs.
	done, none string
}

func (a affectedRuns) String() string {
	if len(a.Runs) == 0 {
		return a.Flag + ": " + a.none
	}
	return a.Flag + ": " + a.done + " run " + listOf(a.Runs)
}

func listOf(numbers []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", ", ")
}
