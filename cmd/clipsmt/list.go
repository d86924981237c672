package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the experiments, and what to do about each",
		Long: `List the experiments. With --format json each also has its spec and its run's salt.
--owner and --tag ignore case. A run must have one of the owners, and all the tags.`,
		Example: "  clipsmt list --owner payments --tag checkout",
		Args:    cobra.NoArgs,
	}
	all, format := cmd.Flags().Bool("all", false, "list earlier runs too"), formatFlag(cmd)
	owners := cmd.Flags().StringArray("owner", nil, "list only the runs of this `owner`; may be repeated")
	tags := cmd.Flags().StringSlice("tag", nil, "list only the runs with this `tag`; may be repeated")
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, _ []string) error {
		flags, err := st.Flags(ctx)
		if err != nil {
			return err
		}
		rows := listing{}
		for _, flag := range flags {
			runs, unreadable := listRuns(ctx, st, flag, *all)
			warnOfLostRuns(cmd, st, flag)
			// One bad experiment does not hide the others.
			if rows = append(rows, runs...); !errors.Is(unreadable, store.ErrNotFound) {
				err = errors.Join(err, unreadable)
			}
		}
		if err != nil && len(rows) == 0 {
			return err
		}
		chosen := slices.DeleteFunc(slices.Clone(rows), func(r listed) bool { return !r.matches(*owners, *tags) })
		if len(chosen) == 0 && len(rows) > 0 && *format == "text" {
			_, unwritten := fmt.Fprintln(cmd.OutOrStdout(), "No experiment matches. To see their owners and tags, run: clipsmt list")
			return errors.Join(unwritten, err)
		}
		return errors.Join(show(cmd, *format, chosen), err)
	})
	return cmd
}

func (r listed) matches(owners, tags []string) bool {
	has := func(list []string, word string) bool {
		return slices.ContainsFunc(list, func(item string) bool { return strings.EqualFold(strings.TrimSpace(item), strings.TrimSpace(word)) })
	}
	return (len(owners) == 0 || has(owners, r.Owner)) && !slices.ContainsFunc(tags, func(tag string) bool { return !has(r.Tags, tag) })
}

// listRuns returns a flag's current run and, if asked, the earlier ones, latest first.
func listRuns(ctx context.Context, st *store.Store, flag string, all bool) (rows listing, err error) {
	for number := 0; ; {
		tally, err := st.Tally(ctx, flag, number)
		if err != nil {
			return rows, err
		}
		run, r := tally.Run, report.Build(tally)
		rows = append(rows, listed{statusOf(run, ""), r.Owner, r.Tags, r.Decision, r.Leader, r.Harm, r.Units, r.Allocation, r.Metrics[0].Verdict, r.StartedAt, run.Salt, run.Spec, r.Label(), r.NeedsAttention()})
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
	Leader     string          `json:"leader,omitempty"`
	Harm       *report.Harm    `json:"harm,omitempty"`
	Units      report.Units    `json:"units"`
	Allocation float64         `json:"allocation"`
	Verdict    report.Verdict  `json:"verdict"`
	StartedAt  time.Time       `json:"started_at"`
	Salt       string          `json:"salt"`
	Spec       experiment.Spec `json:"spec"`

	label          string
	needsAttention bool
}

type listing []listed

func (rows listing) String() string {
	if len(rows) == 0 {
		return "No experiments. Start one with: clipsmt apply -f FILE"
	}
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(w, "FLAG\tRUN\tSTATE\tUNITS\tALLOCATION\tDECISION\tPROGRESS\tMETRIC\tVERDICT")
	described := slices.ContainsFunc(rows, func(r listed) bool { return r.Owner != "" || len(r.Tags) > 0 })
	if described {
		fmt.Fprint(w, "\tOWNER\tTAGS")
	}
	var news string
	for _, r := range rows {
		metric, verdict, progress := r.Spec.Metrics[0].Name, string(r.Verdict), display.Missing
		if r.Harm != nil {
			metric, verdict = r.Harm.Metric, "worse (guardrail)"
		}
		if r.Leader != "" {
			verdict += " for " + r.Leader
		}
		if r.Decision.Progress != nil {
			progress = fmt.Sprintf("%.0f%%", math.Floor(100**r.Decision.Progress))
		}
		news += r.news()
		fmt.Fprintf(w, "\n%s\t%d\t%s\t%d\t%.1f%%\t%s\t%s\t%s\t%s",
			r.Flag, r.Run, display.State(r.State, r.Serve), r.Units.Total(), 100*r.Allocation, r.label, progress, metric, verdict)
		if described {
			fmt.Fprintf(w, "\t%s\t%s", display.Plain(cmp.Or(r.Owner, "-")), display.Plain(cmp.Or(strings.Join(r.Tags, ","), "-")))
		}
	}
	_ = w.Flush() // a strings.Builder takes anything
	return news + text.String()
}

// news explains a decision that somebody has yet to act on, and any guardrail's stop.
func (r listed) news() string {
	d := r.Decision
	if !r.needsAttention {
		return ""
	}
	news := fmt.Sprintf("%s, run %d: %s. %s\n", r.Flag, r.Run, r.label, display.Plain(d.Reason))
	for _, note := range d.Notes {
		news += "  " + display.Plain(note) + "\n"
	}
	if d.Next != "" {
		news += "  Next: " + d.Next + "\n"
	}
	return news + "\n"
}
