package plan

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/internal/display"
)

// WriteText writes the plan for a person to read.
func (p Plan) WriteText(w io.Writer) error {
	change := fmt.Sprintf("%.6g to %.6g", p.Baseline, p.Baseline+p.Effect)
	if p.SD == 0 {
		change = fmt.Sprintf("%.6g%% to %.6g%%", 100*p.Baseline, 100*(p.Baseline+p.Effect))
	}
	fmt.Fprintf(w, "To find a change from %s with %.6g%% power, at alpha %g and %s a day:\n\n", change, 100*p.Power, p.Alpha, display.Units(p.Daily))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "test\tunits\tdays\tsimulated power\thalf of runs end by")
	for _, row := range []struct {
		name string
		Need
	}{
		{"centered, read at any time", p.Centered},
		{"50/50, read at any time", p.Balanced},
		{"50/50, read once at the end", p.FixedHorizon},
	} {
		power, median := display.Missing, row.Units
		if c := row.Simulated; c != nil {
			power, median = fmt.Sprintf("%.1f%% ± %.1f%%", 100*c.Power, 100*c.PowerError), int64(c.MedianUnits)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", row.name, display.Count(row.Units), display.Count(row.Days), power, display.Units(median))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintln(w)
	if saved := 1 - float64(p.Centered.Units)/float64(p.Balanced.Units); saved >= 0.02 {
		fmt.Fprintf(w, "Adapting the allocation saves %.0f%% of the units.\n", 100*saved)
	} else {
		fmt.Fprintln(w, "Adapting the allocation saves next to nothing here. A covariate can.")
	}
	_, err := fmt.Fprintf(w, "Add the metric's window, if it has one, to the days. In the spec, set:\n\nplanned_units: %d\n", p.PlannedUnits)
	return err
}
