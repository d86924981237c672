package explore

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

const csvHeader = "flag,run,by,group,metric,kind,goal,treatment,provisional,units,control_units,treatment_units," +
	"control_mean,treatment_mean,control_percentile,treatment_percentile,ate,se,interval_lo,interval_hi,p_value,lift,lift_lo,lift_hi," +
	"groups_differ_p,verdict,reason,warnings"

// WriteCSV writes a row for each metric and treatment, over all units and in each group, and
// another for each provisional result. Its cells are written as those of the report's CSV are.
func (r Result) WriteCSV(w io.Writer) error {
	groups, by := []Group{{Metrics: r.Metrics}}, ""
	if r.Split != nil {
		groups, by = append(groups, r.Groups...), r.By
	}
	var codes []string
	for _, warning := range r.Warnings {
		codes = append(codes, warning.Code)
	}
	rows := [][]string{strings.Split(csvHeader, ",")}
	add := func(group string, m Metric, provisional bool) {
		rows = append(rows, []string{
			display.Cell(r.Flag), strconv.Itoa(r.Run), display.Cell(by), display.Cell(group),
			display.Cell(m.Name), string(m.Kind), string(m.Goal), display.Cell(m.Variant), strconv.FormatBool(provisional),
			display.IntegerCell(m.Units), display.IntegerCell(m.Control.Units), display.IntegerCell(m.Treatment.Units),
			display.NumberCell(m.Control.Mean), display.NumberCell(m.Treatment.Mean), display.NumberCell(m.Control.Percentile), display.NumberCell(m.Treatment.Percentile),
			display.NumberCell(m.ATE), display.NumberCell(m.SE), display.BoundCell(m.Interval, 0), display.BoundCell(m.Interval, 1), display.NumberCell(m.PValue),
			display.NumberCell(m.Lift), display.BoundCell(m.LiftInterval, 0), display.BoundCell(m.LiftInterval, 1),
			display.NumberCell(m.GroupsDifferP), string(m.Verdict), display.Cell(m.Reason), strings.Join(codes, " "),
		})
	}
	for _, g := range groups {
		for _, m := range g.Metrics {
			if add(g.Name, m, false); m.Provisional != nil {
				add(g.Name, m.WithOpenWindows(), true)
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}
