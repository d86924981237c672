package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/store"
)

func newAbandonCommand() *cobra.Command {
	cmd := flagCommand("abandon FLAG", "Give up the runs that Redis has lost")
	cmd.Long = `When Redis lacks a run that nobody deleted, hosts go on serving its arms and keep
its writes, until it is restored. This says that it is not coming back: they
discard those writes, and follow whatever Redis has for the flag. Runs that are
in Redis stay as they are.`
	yes, format := cmd.Flags().BoolP("yes", "y", false, "do not ask"), formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		lost, err := st.Lost(ctx, args[0])
		if err == nil && len(lost) > 0 && !*yes {
			err = confirm(cmd, "abandoned", fmt.Sprintf("Make hosts discard their writes to run %s of %q?", listOf(numbersOf(lost)), args[0]))
		}
		if err == nil && len(lost) > 0 {
			lost, err = st.Abandon(ctx, args[0])
		}
		if err != nil {
			return err
		}
		return show(cmd, *format, affectedRuns{Flag: args[0], Runs: numbersOf(lost), done: "abandoned", none: "no host waits for a lost run"})
	})
	return cmd
}

func numbersOf(lost []store.Trace) []int {
	numbers := make([]int, len(lost))
	for i, t := range lost {
		numbers[i] = t.Run.Number
	}
	return numbers
}

// warnOfLostRuns tells of the runs that hosts still wait for, beside what a command has shown or done, and returns them.
func warnOfLostRuns(cmd *cobra.Command, st *store.Store, flag string) []store.Trace {
	lost, _ := st.Lost(cmd.Context(), flag) // the command's own calls report a Redis in trouble
	for _, t := range lost {
		warn(cmd, flag, t.Err().Error())
	}
	return lost
}
