package report

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
)

// WriteCSV writes a row for each metric, overall and in each segment, and
// another for each provisional result. With several treatments it does so for
// each, and more columns say which. Numbers have full precision, and one
// that is not defined is empty. Text that a spreadsheet would run as a formula
// gets a leading apostrophe.
func (r Report) WriteCSV(w io.Writer) error {
	header := "flag,run,state,generated_at,segment,allocation,metric,kind,goal,provisional," +
		"units,control_units,treatment_units,control_mean,treatment_mean,ate,se,interval_lo,interval_hi,p_value," +
		"lift,lift_lo,lift_hi,variance_ratio,variance_removed,verdict,reason,warnings,harm,decision,control_percentile,treatment_percentile"
	comparisons := r.Comparisons
	if comparisons == nil {
		comparisons = []Comparison{{Metrics: r.Metrics, Segments: r.Segments, Harm: r.Harm, Decision: r.Decision}}
	} else {
		header += ",treatment,treatment_state,dropped_at,leader,gap,gap_lo,gap_hi"
	}
	var spend []string
	if r.Spend != nil {
		header, spend = header+",spend,even_split_spend", []string{display.NumberCell(&r.Spend.Total), display.NumberCell(r.Spend.EvenSplit)}
	}
	rows := [][]string{strings.Split(header, ",")}
	for _, c := range comparisons {
		for i, s := range append([]Segment{{Allocation: r.Allocation, Metrics: c.Metrics}}, c.Segments...) {
			for j, m := range s.Metrics {
				// The gap is over all segments, and on the first metric's closed windows.
				rows = append(rows, slices.Concat(r.resultCells(c, s, m, false), r.treatmentCells(c, i == 0 && j == 0), spend))
				if m.Provisional != nil {
					rows = append(rows, slices.Concat(r.resultCells(c, s, m.provisional(), true), r.treatmentCells(c, false), spend))
				}
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func (r Report) resultCells(c Comparison, s Segment, m Metric, provisional bool) []string {
	shared := slices.DeleteFunc(slices.Clone(r.Health.Warnings), func(w Warning) bool { return w.Treatment != "" })
	var warnings []string
	for _, warning := range append(shared, c.Warnings...) {
		warnings = append(warnings, warning.Code)
	}
	var harm string
	if c.Harm != nil {
		harm = c.Harm.Reason
	}
	return []string{
		display.Cell(r.Flag), strconv.Itoa(r.Run), string(r.State), r.GeneratedAt.Format(time.RFC3339),
		display.Cell(s.Name), display.NumberCell(&s.Allocation), display.Cell(m.Name), string(m.Kind), string(m.Goal), strconv.FormatBool(provisional),
		display.IntegerCell(m.Units), display.IntegerCell(m.Control.Units), display.IntegerCell(m.Treatment.Units), display.NumberCell(m.Control.Mean), display.NumberCell(m.Treatment.Mean),
		display.NumberCell(m.ATE), display.NumberCell(m.SE), display.BoundCell(m.Interval, 0), display.BoundCell(m.Interval, 1), display.NumberCell(m.PValue),
		display.NumberCell(m.Lift), display.BoundCell(m.LiftInterval, 0), display.BoundCell(m.LiftInterval, 1), display.NumberCell(m.VarianceRatio), display.NumberCell(m.VarianceRemoved),
		string(m.Verdict), display.Cell(m.Reason), strings.Join(warnings, " "), display.Cell(harm), string(c.Decision.Action),
		display.NumberCell(m.Control.Percentile), display.NumberCell(m.Treatment.Percentile),
	}
}

// treatmentCells returns none for a run's only treatment.
func (r Report) treatmentCells(c Comparison, withGap bool) []string {
	if r.Comparisons == nil {
		return nil
	}
	var droppedAt string
	if c.DroppedAt != nil {
		droppedAt = c.DroppedAt.Format(time.RFC3339)
	}
	var gap Gap
	if withGap && c.VersusLeader != nil {
		gap = *c.VersusLeader
	}
	return []string{
		display.Cell(c.Treatment), string(c.State), droppedAt, strconv.FormatBool(c.Treatment == r.Leader),
		display.NumberCell(gap.ATE), display.BoundCell(gap.Interval, 0), display.BoundCell(gap.Interval, 1),
	}
}
