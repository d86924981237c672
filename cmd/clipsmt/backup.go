package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/clipsmt/clipsmt/store"
)

func newBackupCommand() *cobra.Command {
	cmd := flagCommand("backup FLAG [-o FILE]", "Save an experiment with all its runs")
	cmd.Long = `Save an experiment with all its runs, to a file or to standard output. It may
run under traffic. The file holds each run's salt: guard it as you do Redis.`
	cmd.Example = "  clipsmt backup new-checkout -o new-checkout.backup"
	out := cmd.Flags().StringP("out", "o", "-", "`FILE` to write, or - for standard output")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		backup := func(w io.Writer) error { return st.Backup(ctx, args[0], w) }
		if *out != "-" {
			return writeWhole(*out, backup)
		}
		if f, ok := cmd.OutOrStdout().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
			return usagef("a backup is not text: pass -o FILE, or redirect it")
		}
		return backup(cmd.OutOrStdout())
	})
	return cmd
}

// writeWhole replaces a file only once all of the new one is on disk.
func writeWhole(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; use - for standard output", path)
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Recreate an experiment from a backup",
		Long: `Recreate an experiment from a backup, or from standard input if FILE is -. The
whole backup is checked before anything is written. Every unit keeps its arm, and
hosts deliver the writes that they have kept.

The flag must have no experiment, or only a first run that was started in place
of the lost one: by anyone while hosts wait for that, or by an app within the
last day. Such a run is deleted.`,
		Args: arguments("FILE"),
	}
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		in := cmd.InOrStdin()
		if args[0] != "-" {
			f, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = f.Close() }()
			in = f
		}
		run, err := st.Restore(ctx, in)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		warnOfUncheckedEviction(cmd, st)
		if t, err := st.Tally(ctx, run.Spec.Flag, 0); err == nil && len(t.Audit) > 0 {
			if last := t.Audit[len(t.Audit)-1]; last.Action == "restore" && last.Detail != "" {
				warn(cmd, run.Spec.Flag, "restored "+last.Detail+", which is deleted")
			}
		}
		warnOfLostRuns(cmd, st, run.Spec.Flag)
		republish(cmd, st, run.Spec.Flag)
		return show(cmd, *format, statusOf(run, "restored"))
	})
	return cmd
}
