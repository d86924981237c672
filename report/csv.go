package report

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// WriteCSV writes a row for each metric, overall and in each segment, and
// another for each provisional result. Numbers have full precision, and one
// that is not defined is empty. Text that a spreadsheet would run as a formula
// gets a leading apostrophe.
func (r Report) WriteCSV(w io.Writer) error {
	rows := [][]string{strings.Split("flag,run,state,generated_at,segment,allocation,metric,kind,goal,provisional,"+
		"units,control_units,treatment_units,control_mean,treatment_mean,ate,se,interval_lo,interval_hi,p_value,"+
		"lift,lift_lo,lift_hi,variance_ratio,variance_removed,verdict,reason,warnings,harm,decision,control_percentile,treatment_percentile", ",")}
	var warnings []string
	for _, warning := range r.Health.Warnings {
		warnings = append(warnings, warning.Code)
	}
	var harm string
	if r.Harm != nil {
		harm = r.Harm.Reason
	}
	add := func(s Segment, m Metric, provisional bool) {
		rows = append(rows, []string{
			display.Cell(r.Flag), strconv.Itoa(r.Run), string(r.State), r.GeneratedAt.Format(time.RFC3339),
			display.Cell(s.Name), number(&s.Allocation), display.Cell(m.Name), string(m.Kind), string(m.Goal), strconv.FormatBool(provisional),
			integer(m.Units), integer(m.Control.Units), integer(m.Treatment.Units), number(m.Control.Mean), number(m.Treatment.Mean),
			number(m.ATE), number(m.SE), bound(m.Interval, 0), bound(m.Interval, 1), number(m.PValue),
			number(m.Lift), bound(m.LiftInterval, 0), bound(m.LiftInterval, 1), number(m.VarianceRatio), number(m.VarianceRemoved),
			string(m.Verdict), display.Cell(m.Reason), strings.Join(warnings, " "), display.Cell(harm), string(r.Decision.Action),
			number(m.Control.Percentile), number(m.Treatment.Percentile),
		})
	}
	for _, s := range append([]Segment{{Allocation: r.Allocation, Metrics: r.Metrics}}, r.Segments...) {
		for _, m := range s.Metrics {
			add(s, m, false)
			if m.Provisional != nil {
				add(s, m.provisional(), true)
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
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
