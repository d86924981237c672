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
	if p.WithinDays > 0 {
		fmt.Fprintf(w, "The smallest change that %s can find is from %s, a lift of %+.3g%%.\n", days(p.WithinDays), change, 100*p.Effect/p.Baseline)
	}
	fmt.Fprintf(w, "To find a change from %s with %.6g%% power, at alpha %g and %s a day:\n\n", change, 100*p.Power, p.Alpha, display.Units(p.Daily))
	table, h, once := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), p.WithHorizon, p.FixedHorizon.text()
	fmt.Fprintln(table, "units and days\twith a horizon\t50/50, read once")
	fmt.Fprintf(table, "at most\t%s\t%s\n", h.text(), once)
	fmt.Fprintf(table, "mean, with that change\t%s\t%s\n", h.Mean.text(), once)
	fmt.Fprintf(table, "mean, with no change\t%s\t%s\n", h.MeanWithNoEffect.text(), once)
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(w, "\nIn simulation, %.1f%% ± %.1f%% of the runs with that change ended in ship.\n", 100*h.Simulated.Power, 100*h.Simulated.PowerError)
	switch saved := 1 - float64(p.Centered.Units)/float64(p.Balanced.Units); {
	case saved >= 0.02:
		fmt.Fprintf(w, "Adapting the allocation saves %.0f%% of the units.\n", 100*saved)
	case p.VarianceRemoved == 0:
		fmt.Fprintln(w, "Adapting the allocation saves next to nothing here. A covariate can: see --variance-removed.")
	}
	if float64(p.Horizon) > 1.3*float64(p.FixedHorizon.Units)*(1-p.VarianceRemoved) {
		fmt.Fprintln(w, "An interval needs a least number of outcomes, which lengthens this horizon.")
		if p.SD > 0 {
			fmt.Fprintln(w, "That assumes as few non-zero outcomes as the mean and --sd allow. To try a shorter one on your data, use simulate --csv --horizon.")
		}
	}
	if p.VarianceRemoved > 0 {
		fmt.Fprintf(w, "Covariates are taken to remove %.6g%% of the variance. The test that is read once has none.\n", 100*p.VarianceRemoved)
	}
	fmt.Fprintf(w, "A run with no horizon would need %s, as its planned_units.\n", display.Units(p.PlannedUnits))
	_, err := fmt.Fprintf(w, "Add the metrics' longest window to the days. In the spec, give the first metric a window, and set:\n\nhorizon: %d\n", p.Horizon)
	return err
}

func (n Need) text() string { return display.Count(n.Units) + " in " + days(n.Days) }

func days(n int64) string {
	if n == 1 {
		return "1 day"
	}
	return display.Count(n) + " days"
}
