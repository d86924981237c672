package plan

import (
	"fmt"
	"io"
	"math"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// WriteText writes the plan for a person to read.
func (p Plan) WriteText(w io.Writer) error {
	p.writeQuestion(w)
	if err := p.writeTable(w); err != nil {
		return err
	}
	p.writeNotes(w)
	return p.writeKeys(w)
}

// change puts an effect into words, as in "5% to 5.5%".
func (p Plan) change(effect float64) string {
	if p.binary() {
		return fmt.Sprintf("%.6g%% to %.6g%%", 100*p.Baseline, 100*(p.Baseline+effect))
	}
	return fmt.Sprintf("%.6g to %.6g", p.Baseline, p.Baseline+effect)
}

func (p Plan) writeQuestion(w io.Writer) {
	switch {
	case p.WithinDays > 0 && p.noHarm():
		fmt.Fprintf(w, "The smallest margin that %s can meet is %s.\n", days(p.WithinDays), p.spelledMargin())
	case p.WithinDays > 0 && p.Baseline != 0:
		fmt.Fprintf(w, "The smallest change that %s can find is from %s, a lift of %+.3g%%.\n", days(p.WithinDays), p.change(p.Effect), 100*p.Effect/math.Abs(p.Baseline))
	case p.WithinDays > 0:
		fmt.Fprintf(w, "The smallest change that %s can find is from %s.\n", days(p.WithinDays), p.change(p.Effect))
	}
	task, traffic := "find a change from "+p.change(p.Effect), " and "+display.Units(p.Daily)+" a day"
	if p.noHarm() {
		task = "rule out a change from " + p.change(p.harm())
	}
	if p.metrics() > 1 {
		task += fmt.Sprintf(" in each of %d metrics", p.metrics())
	}
	if p.treatments() > 1 {
		task += fmt.Sprintf(" for one of %d treatments", p.treatments())
	}
	if p.Window > 0 {
		traffic = fmt.Sprintf(", %s a day and a window of %v", display.Units(p.Daily), p.Window.Short())
	}
	fmt.Fprintf(w, "To %s with %.6g%% power, at alpha %g%s:\n\n", task, 100*p.Power, p.Alpha, traffic)
}

func (p Plan) writeTable(w io.Writer) error {
	table, h := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), p.WithHorizon
	row := func(name string, n Need) {
		if fmt.Fprintf(table, "%s\t%s\t%s\t%s", name, display.Count(n.Units), display.Count(n.Enrolled), display.Count(n.Days)); p.TreatmentCost > 0 {
			fmt.Fprint(table, "\t", amount(n.Spend))
		}
		fmt.Fprintln(table)
	}
	if fmt.Fprint(table, "\tunits analysed\tunits enrolled\tdays"); p.TreatmentCost > 0 {
		fmt.Fprint(table, "\tspend")
	}
	fmt.Fprintln(table)
	row("at most", h.Need)
	if !p.noHarm() {
		row("mean, with that change", h.Mean)
	}
	row("mean, with no change", h.MeanWithNoEffect)
	if p.noHarm() {
		row("mean, with that harm", *h.MeanAtMargin)
	}
	row("classical test, always", p.FixedHorizon)
	return table.Flush()
}

func (p Plan) writeNotes(w io.Writer) {
	classical := "is split 50/50 and read once"
	if fmt.Fprintln(w); p.treatments() > 1 {
		classical = "has equal arms and Bonferroni's correction, and is read once"
		p.writeRivals(w)
	}
	if p.TreatmentCost > 0 {
		p.writeSpend(w)
	}
	if fmt.Fprintf(w, "The classical test %s. ", classical); p.Window > 0 {
		fmt.Fprintf(w, "If it stops enrolling at its size, it enrols only %s.\n", display.Count(p.FixedHorizon.Units))
	} else {
		fmt.Fprintln(w, "Add --window to count the wait for outcomes.")
	}
	runs, check := "with that change", p.WithHorizon.Simulated
	if p.noHarm() {
		runs = "with no change"
	}
	ended := "ended in ship"
	if p.treatments() > 1 {
		ended = "shipped that treatment"
	}
	fmt.Fprintf(w, "In simulation, %.0f%% ± %.1f%% of %s runs %s %s.\n", 100*check.Power, 100*check.PowerError, display.Count(int64(p.Runs)), runs, ended)
	if float64(check.Power) < p.Power-4*math.Sqrt(p.Power*(1-p.Power)/float64(p.Runs)) {
		fmt.Fprintln(w, "That is clearly short of the power. A warning may hold such runs back: check the spec with clipsmt validate.")
	}
	switch saved := 1 - float64(p.Centered.Units)/float64(p.Balanced.Units); {
	case p.TreatmentCost > 0:
	case saved >= 0.02:
		fmt.Fprintf(w, "Adapting the allocation saves %.0f%% of the units.\n", 100*saved)
	case p.VarianceRemoved == 0:
		fmt.Fprintln(w, "Adapting the allocation saves next to nothing here. A covariate can: see --variance-removed.")
	}
	if float64(p.Horizon) > 1.3*float64(p.FixedHorizon.Units)*(1-p.VarianceRemoved)*p.lengthenedByCost() {
		fmt.Fprintln(w, "An interval needs a least number of outcomes, which lengthens this horizon.")
		if p.planned().control.nonZero() < 1 && !p.binary() {
			fmt.Fprintln(w, "That assumes as few non-zero outcomes as the mean and --sd allow. To try a shorter one on your data, use simulate --csv --horizon.")
		}
	}
	if p.VarianceRemoved > 0 {
		fmt.Fprintf(w, "Covariates are taken to remove %.6g%% of the variance. The classical test has none.\n", 100*p.VarianceRemoved)
	}
	fmt.Fprintf(w, "A run with no horizon would need %s, as its planned_units.\n", display.Units(p.PlannedUnits))
}

// writeRivals says what the plan takes the other treatments to do.
func (p Plan) writeRivals(w io.Writer) {
	fmt.Fprintf(w, "Units are those of all %d arms. Control gets about %.0f%% of them, and each treatment has alpha %.3g.\n",
		1+p.treatments(), 100*(1-p.treated(neyman.Centered, float64(p.Horizon))), p.Alpha/float64(p.treatments()))
	if !p.drops() {
		fmt.Fprintln(w, "The plan takes the other treatments to do that harm. It does not count on any being dropped.")
		return
	}
	fmt.Fprintln(w, "The plan takes the other treatments to change nothing. The horizon and the means count on losers being dropped, by the auto below.")
	fmt.Fprintf(w, "If none is dropped, this horizon has about %.0f%% power.\n", 100*follow(p.looks(p.planned(), float64(p.Horizon)), 1).power())
}

func (p Plan) writeSpend(w io.Writer) {
	mean := p.WithHorizon.Mean.Spend
	fmt.Fprintf(w, "Spend is in multiples of what a control costs. About %.0f%% of the units are treated, at a cost of %g each.\n",
		100*p.treated(neyman.Centered, float64(p.Horizon)), p.TreatmentCost)
	fmt.Fprintf(w, "That spends %.2f of what an even split does for the same precision: a mean of %s, and not %s.\n", p.SpendRatio, amount(mean), amount(roundUp(mean/p.SpendRatio)))
}

// amount spells a spend, which may be too large for an integer.
func amount(spend float64) string {
	if spend >= largest {
		return fmt.Sprintf("%.3g", spend)
	}
	return display.Count(int64(spend))
}

// writeKeys lists every key that the plan relies on, unless it has its default value.
func (p Plan) writeKeys(w io.Writer) error {
	metrics := "the first metric"
	if p.metrics() > 1 {
		metrics = fmt.Sprintf("each of the %d metrics", p.metrics())
	}
	var keys, metricKeys string
	if p.Aim != "" {
		keys += fmt.Sprintf("aim: %s\n", p.Aim)
	}
	if p.Alpha != (experiment.Spec{}).WithDefaults().Alpha {
		keys += fmt.Sprintf("alpha: %g\n", p.Alpha)
	}
	keys += fmt.Sprintf("horizon: %d\n", p.Horizon)
	if p.drops() {
		keys += fmt.Sprintf("auto: [%s, %s]\n", experiment.AutoRevert, experiment.AutoNoGain)
	}
	if p.TreatmentCost > 0 {
		keys += fmt.Sprintf("treatment_cost: %s\n", display.Amount(p.TreatmentCost))
	}
	if p.Window > 0 {
		metricKeys += fmt.Sprintf("window: %v\n", p.Window.Short())
	}
	if p.goal() != experiment.Increase {
		metricKeys += fmt.Sprintf("goal: %s\n", p.goal())
	}
	if p.noHarm() {
		metricKeys += fmt.Sprintf("margin: %s\n", p.spelledMargin())
	}
	if metricKeys != "" {
		keys += fmt.Sprintf("\nOn %s, set:\n\n%s", metrics, metricKeys)
	}
	lead := "In the spec, set"
	if p.Window == 0 {
		lead = "In the spec, give " + metrics + " a window, and set"
	}
	_, err := fmt.Fprintf(w, "\n%s:\n\n%s", lead, keys)
	return err
}

// spelledMargin returns the margin as a spec has it.
func (p Plan) spelledMargin() string {
	switch {
	case p.Margin.Relative != 0:
		return fmt.Sprintf("%.12g%%", 100*p.Margin.Relative)
	case p.binary():
		return fmt.Sprintf("%.12gpp", 100*p.Margin.Absolute)
	}
	return fmt.Sprintf("%.12g", p.Margin.Absolute)
}

func days(n int64) string {
	if n == 1 {
		return "1 day"
	}
	return display.Count(n) + " days"
}
