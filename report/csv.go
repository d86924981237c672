package report

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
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
		header, spend = header+",spend,even_split_spend", []string{number(&r.Spend.Total), number(r.Spend.EvenSplit)}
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
		display.Cell(s.Name), number(&s.Allocation), display.Cell(m.Name), string(m.Kind), string(m.Goal), strconv.FormatBool(provisional),
		integer(m.Units), integer(m.Control.Units), integer(m.Treatment.Units), number(m.Control.Mean), number(m.Treatment.Mean),
		number(m.ATE), number(m.SE), bound(m.Interval, 0), bound(m.Interval, 1), number(m.PValue),
		number(m.Lift), bound(m.LiftInterval, 0), bound(m.LiftInterval, 1), number(m.VarianceRatio), number(m.VarianceRemoved),
		string(m.Verdict), display.Cell(m.Reason), strings.Join(warnings, " "), display.Cell(harm), string(c.Decision.Action),
		number(m.Control.Percentile), number(m.Treatment.Percentile),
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
		number(gap.ATE), bound(gap.Interval, 0), bound(gap.Interval, 1),
	}
}

func integer(n int64) string { return strconv.FormatInt(n, 10) }

func number(v *float64) string {
	if v == nil {
		return ""
	}
	return strconv.FormatFloat(*v, 'g', -1, 64)
}

func bound(i *neyman.Interval, end int) string {
	if i == nil {
		return ""
	}
	return number(&i[end])
}
