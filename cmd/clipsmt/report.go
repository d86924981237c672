package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/dashboard"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/export"
	"github.com/clipsmt/clipsmt/internal/layout"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

func newReportCommand() *cobra.Command {
	cmd := flagCommand("report FLAG", "Show an experiment's decision, effects and intervals")
	cmd.Example = "  clipsmt report new-checkout\n  clipsmt report new-checkout --run 1 --format html > report.html"
	run, format := runFlag(cmd), formatFlag(cmd, "csv", "markdown", "html")
	full := cmd.Flags().Bool("full", false, "add the detail that text and Markdown leave out: p-values, open windows, dates and the audit trail")
	csvOut := bomFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		if bom, _ := cmd.Flags().GetBool("bom"); bom && *format != "csv" {
			return usagef("--bom needs --format csv")
		}
		tally, err := st.Tally(ctx, args[0], run())
		if err != nil {
			return err
		}
		switch w := cmd.OutOrStdout(); *format {
		case "csv":
			return report.Build(tally).WriteCSV(csvOut())
		case "markdown":
			return layout.Markdown(w, report.Build(tally).Outline(*full))
		case "html":
			log, _, err := st.Notices(ctx, args[0], "")
			if err != nil {
				return err
			}
			return dashboard.WriteHTML(w, tally, log)
		case "json":
			return writeJSON(w, report.Build(tally))
		default:
			sections := report.Build(tally).Outline(*full)
			if legend := &sections[len(sections)-1]; !*full {
				legend.Lines = append(legend.Lines, "For p-values, open windows and the effect by date, add --full.")
			}
			return layout.Text(w, sections)
		}
	})
	return cmd
}

func newExportCommand() *cobra.Command {
	cmd := flagCommand("export FLAG", "Write every unit as CSV")
	cmd.Long = `Write a row for each unit: unit, stage, arm, propensity (the probability of
treatment), enrolled_at, a column for each metric, and segment and covariate if
the spec has them. Plain means of these rows can mislead: weigh by propensity.

With several treatments, propensity is that of getting any of them. The row then
ends with chance, that of the unit's own arm, and chance_NAME for each treatment.`
	run, csvOut := runFlag(cmd), bomFlag(cmd)
	cmd.RunE = withStore(func(ctx context.Context, st *store.Store, args []string) error {
		head, err := st.Head(ctx, args[0], run())
		if err != nil {
			return err
		}
		return export.CSV(ctx, csvOut(), st, head.Run)
	})
	return cmd
}

// bomFlag adds --bom, and returns the function that gives where to write CSV.
// The mark goes out with the first write, so a command that fails prints nothing.
func bomFlag(cmd *cobra.Command) func() io.Writer {
	bom := cmd.Flags().Bool("bom", false, "begin the CSV with a byte-order mark, by which Excel knows that it is UTF-8")
	return func() io.Writer {
		if *bom {
			return unicode.UTF8BOM.NewEncoder().Writer(cmd.OutOrStdout())
		}
		return cmd.OutOrStdout()
	}
}
