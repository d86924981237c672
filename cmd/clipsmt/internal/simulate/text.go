package simulate

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// WriteText writes the result for a person to read.
func (r Result) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s, %d units, %d runs, seed %d. True effect %.4g. ± is the Monte Carlo error.\n\n", r.Design, r.Units, r.Runs, r.Seed, r.Effect)
	t, e := newSheet(w), r.Error
	if r.Decisions != nil {
		t.decisions(r.Setup, r.Decisions, e.Decisions)
	}
	ratio := "over a 50/50 difference in means"
	if r.BestRatio.Finite() {
		ratio += fmt.Sprintf("; this estimator's best is %.4g", r.BestRatio)
	}
	t.number("variance ratio", r.VarianceRatio, e.VarianceRatio, ratio)
	if r.TreatmentCost > 0 {
		t.number("spend ratio", r.SpendRatio, e.SpendRatio, "over that test's, for the same variance")
	}
	t.number("scaled variance", r.ScaledVariance, e.ScaledVariance, "units x the estimate's variance")
	t.number("  empirical", r.EmpiricalVariance, e.EmpiricalVariance, "the same, from the scatter of the runs")
	t.number("  reported", r.ReportedVariance, e.ReportedVariance, "the same, from the runs' standard errors")
	t.number("Neyman regret", r.NeymanRegret, e.NeymanRegret, "variance beyond the oracle's, summed over units")
	t.number("bias", r.Bias, e.Bias, "mean estimate less the true effect")
	if r.Committed > 0 {
		t.share("committed", r.Committed, e.Committed, "of runs gave one arm all remaining units")
		t.number("scaled MSE", r.ScaledMSE, e.ScaledMSE, "units x the mean squared error")
	}
	for i, allocation := range r.Allocations {
		name := "last allocation"
		if len(r.Allocations) > 1 {
			name += fmt.Sprint(", segment ", i+1)
		}
		t.number(name, allocation, e.Allocations[i], fmt.Sprintf("the best is %.4g", r.BestAllocations[i]))
	}
	t.share("had an interval", r.HadInterval, e.HadInterval, "of runs had enough data for one")
	t.share("ever missed", r.EverMiss, e.EverMiss, fmt.Sprintf("of runs; alpha is %g", r.Alpha))
	if r.SegmentEverMiss.Finite() {
		t.share("  in a segment", r.SegmentEverMiss, e.SegmentEverMiss, "of runs, in any of the segments")
	}
	t.share("  for the lift", r.LiftEverMiss, e.LiftEverMiss, "of runs, by the lift's interval")
	t.share("ever higher", r.EverHigher, e.EverHigher, "of runs showed the treatment to be higher")
	t.share("ever lower", r.EverLower, e.EverLower, "of runs showed it to be lower")
	if r.Stopped.Finite() {
		t.share("stopped", r.Stopped, e.Stopped, "of runs, by the guardrail")
		t.number("harmed", r.Harmed, e.Harmed, "treated units had an outcome by then")
	}
	if r.MedianUnitsToVerdict.Finite() {
		fmt.Fprintf(t, "units to a verdict\t%.0f\tthe median\n", r.MedianUnitsToVerdict)
	}
	return t.Flush()
}

// WriteText writes the result for a person to read.
func (s Several) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s, %d treatments, %d units, %d runs, seed %d. Losers are dropped. ± is the Monte Carlo error.\n\n", s.Design, len(s.Comparisons), s.Units, s.Runs, s.Seed)
	t := newSheet(w)
	if t.decisions(s.Setup, s.Decisions, s.Error.Decisions); s.Error.MeanShipEffect.Finite() {
		t.number("true effect at a ship", s.MeanShipEffect, s.Error.MeanShipEffect, "the mean for the treatment that shipped")
	}
	fmt.Fprintln(t, "\ntreatment\ttrue effect\tshipped\tdropped\tits units")
	for i, c := range s.Comparisons {
		e := s.Error.Comparisons[i]
		fmt.Fprintf(t, "%s\t%.4g\t%s\t%s\t%.0f ± %.0f\n", display.Plain(c.Treatment), c.Effect, percent(c.Ship, e.Ship), percent(c.Dropped, e.Dropped), c.MeanUnits, e.MeanUnits)
	}
	return t.Flush()
}

// A sheet lines up rows of a name, a value and a note.
type sheet struct{ *tabwriter.Writer }

func newSheet(w io.Writer) sheet { return sheet{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (t sheet) number(name string, v, se Number, note string) {
	value := "undefined"
	if v.Finite() {
		value = fmt.Sprintf("%.5g ± %.2g", v, se)
	}
	fmt.Fprintf(t, "%s\t%s\t%s\n", name, value, note)
}

func (t sheet) share(name string, v, se Number, note string) {
	fmt.Fprintf(t, "%s\t%s\t%s\n", name, percent(v, se), note)
}

func percent(v, se Number) string { return fmt.Sprintf("%.1f%% ± %.1f%%", 100*v, 100*se) }

// decisions writes the rows of some measures, whose errors are in e.
func (t sheet) decisions(r Setup, d, e *Decisions) {
	ship, revert, review := "of runs", "of runs showed the treatment to be worse", "of runs had too little data, or were spoiled by a warning"
	if r.Aim == experiment.NoHarm {
		ship, revert, review = "of runs met the margin", "of runs showed harm beyond it", "of runs could not meet it, or were spoiled by a warning"
	}
	if r.Horizon > 0 {
		ship += fmt.Sprintf(", by a horizon of %d units", r.Horizon)
	}
	t.share("ship", d.Ship, e.Ship, ship)
	if r.Horizon > 0 && r.Aim != experiment.NoHarm {
		t.share("no gain", d.NoGain, e.NoGain, "of runs were hopeless, or reached it")
	}
	t.share("revert", d.Revert, e.Revert, revert)
	if d.Review > 0 {
		t.share("review", d.Review, e.Review, review)
	}
	if d.Wait > 0 {
		t.share("wait", d.Wait, e.Wait, "of runs were undecided when their units ran out")
	}
	fmt.Fprintf(t, "units to a decision\t%.0f ± %.0f\tthe headline's mean; the median is %.0f\n", d.MeanUnits, e.MeanUnits, d.MedianUnits)
	fmt.Fprintf(t, "  enrolled by then\t%.0f ± %.0f\twith those whose window is open\n", d.MeanEnrolled, e.MeanEnrolled)
	if e.MeanShipEstimate.Finite() {
		t.number("estimate at a ship", d.MeanShipEstimate, e.MeanShipEstimate, "the mean of the effect that the report then quotes")
	}
	if r.TreatmentCost > 0 {
		note := "in multiples of what a control costs"
		if d.MeanEvenSpend.Finite() {
			note += fmt.Sprintf("; as precise an even split spends %.0f", d.MeanEvenSpend)
		}
		fmt.Fprintf(t, "spend by then\t%.0f ± %.0f\t%s\n", d.MeanSpend, e.MeanSpend, note)
	}
}
