package dashboard

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/report"
)

// A treatmentsView is a table of several treatments, with the sentences that explain it.
type treatmentsView struct {
	Header []string
	Rows   []treatmentRow
	Legend []string
}

type treatmentRow struct {
	report.Comparison
	Cells []string
	// Served is the percentage of the run's time for which the treatment was served.
	Served float64
}

// newTreatmentsView returns nil unless there are several.
func newTreatmentsView(run experiment.Run, r report.Report) *treatmentsView {
	table, legend := r.SideBySide()
	if table == nil {
		return nil
	}
	v, x := &treatmentsView{Header: table[0], Legend: legend}, newTimeline(r.StartedAt, r.GeneratedAt)
	if r.State == experiment.Stopped {
		x = newTimeline(r.StartedAt, run.ChangedAt)
	}
	for i, c := range r.Comparisons {
		row := treatmentRow{c, table[i+1], 100}
		if c.DroppedAt != nil {
			row.Served = x.at(*c.DroppedAt)
		}
		v.Rows = append(v.Rows, row)
	}
	return v
}
