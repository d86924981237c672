package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the experiments",
		Long:  "List the experiments. With --format json each also has its spec and its run's salt.",
		Args:  cobra.NoArgs,
	}
	format := formatFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		flags, err := st.Flags(ctx)
		if err != nil {
			return err
		}
		rows := listing{}
		for _, flag := range flags {
			switch tally, unreadable := st.Tally(ctx, flag, 0); {
			case unreadable == nil:
				r := report.Build(tally)
				rows = append(rows, listed{statusOf(tally.Run, ""), r.Units, r.Allocation, r.Metrics[0].Verdict, r.StartedAt, tally.Run.Salt, tally.Run.Spec})
			case !errors.Is(unreadable, store.ErrNotFound):
				err = errors.Join(err, unreadable) // one bad experiment does not hide the others
			}
		}
		if err != nil && len(rows) == 0 {
			return err
		}
		return errors.Join(show(cmd, *format, rows), err)
	})
	return cmd
}

type listed struct {
	status
	Units      report.Units    `json:"units"`
	Allocation float64         `json:"allocation"`
	Verdict    report.Verdict  `json:"verdict"`
	StartedAt  time.Time       `json:"started_at"`
	Salt       string          `json:"salt"`
	Spec       experiment.Spec `json:"spec"`
}

type listing []listed

func (rows listing) String() string {
	if len(rows) == 0 {
		return "No experiments. Start one with: clipsmt apply -f FILE"
	}
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "FLAG\tRUN\tSTATE\tUNITS\tALLOCATION\tMETRIC\tVERDICT")
	for _, r := range rows {
		fmt.Fprintf(w, "\n%s\t%d\t%s\t%d\t%.1f%%\t%s\t%s",
			r.Flag, r.Run, stateText(r.State, r.Serve), r.Units.Total(), 100*r.Allocation, r.Spec.Metrics[0].Name, r.Verdict)
	}
	_ = w.Flush() // a strings.Builder takes anything
	return text.String()
}
