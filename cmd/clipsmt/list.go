package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the experiments, and what to do about each",
		Long: `List the experiments: those that need a person, then those that are running, then
those that are done. With --format json they are in order of name, and each also has
its spec and its run's salt.
--owner and --tag ignore case. A run must have one of the owners, and all the tags.`,
		Example: "  clipsmt list --owner payments --tag checkout",
		Args:    cobra.NoArgs,
	}
	var filter agenda.Filter
	all, format := cmd.Flags().Bool("all", false, "list earlier runs too"), formatFlag(cmd)
	cmd.Flags().StringArrayVar(&filter.Owners, "owner", nil, "list only the runs of this `owner`; may be repeated")
	cmd.Flags().StringSliceVar(&filter.Tags, "tag", nil, "list only the runs with this `tag`; may be repeated")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		flags, err := st.Flags(ctx)
		if err != nil {
			return err
		}
		var rows []listed
		var unread []agenda.Item
		for _, flag := range flags {
			runs, unreadable := listRuns(ctx, st, flag, *all)
			// One bad experiment does not hide the others.
			if rows = append(rows, runs...); unreadable != nil && !errors.Is(unreadable, store.ErrNotFound) {
				err, unread = errors.Join(err, unreadable), append(unread, agenda.Unreadable(flag, unreadable))
			}
			for _, t := range warnOfLostRuns(cmd, st, flag) {
				unread = append(unread, agenda.Lost(t))
			}
		}
		switch {
		case err != nil && rows == nil:
			return err
		case *format == "json":
			chosen := slices.DeleteFunc(append([]listed{}, rows...), func(r listed) bool { return !filter.Picks(r.item) })
			return errors.Join(writeJSON(cmd.OutOrStdout(), chosen), err)
		}
		items := unread
		for _, r := range rows {
			items = append(items, r.item)
		}
		return errors.Join(writeList(cmd.OutOrStdout(), items, filter), err)
	})
	return cmd
}

func writeList(w io.Writer, items []agenda.Item, filter agenda.Filter) error {
	none := "No experiment matches. To see their owners and tags, run: clipsmt list"
	if len(items) == 0 {
		none = "No experiments. Start one with: clipsmt apply -f FILE"
	}
	if items = slices.DeleteFunc(items, func(i agenda.Item) bool { return !filter.Picks(i) }); len(items) == 0 {
		_, err := fmt.Fprintln(w, none)
		return err
	}
	agenda.Sort(items)
	return agenda.WriteText(w, items)
}

// listRuns returns a flag's current run and, if asked, the earlier ones, latest first.
func listRuns(ctx context.Context, st *store.Store, flag string, all bool) (rows []listed, err error) {
	for number := 0; ; {
		tally, err := st.Tally(ctx, flag, number)
		if err != nil {
			return rows, err
		}
		run, r := tally.Run, report.Build(tally)
		rows = append(rows, listed{
			statusOf(run, ""), r.Owner, r.Tags, r.Decision, r.Todo, r.Leader, r.Harm, r.Units, r.Allocation, r.Metrics[0].Verdict, r.StartedAt, run.Salt, run.Spec, agenda.Of(run, &r),
		})
		if number = run.Number - 1; number == 0 || !all {
			return rows, nil
		}
	}
}

type listed struct {
	status
	Owner      string          `json:"owner,omitempty"`
	Tags       []string        `json:"tags,omitempty"`
	Decision   report.Decision `json:"decision"`
	Todo       *report.Todo    `json:"todo,omitempty"`
	Leader     string          `json:"leader,omitempty"`
	Harm       *report.Harm    `json:"harm,omitempty"`
	Units      report.Units    `json:"units"`
	Allocation float64         `json:"allocation"`
	Verdict    report.Verdict  `json:"verdict"`
	StartedAt  time.Time       `json:"started_at"`
	Salt       string          `json:"salt"`
	Spec       experiment.Spec `json:"spec"`

	item agenda.Item
}
