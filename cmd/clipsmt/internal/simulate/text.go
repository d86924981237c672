package simulate

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/experiment"
)

// WriteText writes the result for a person to read.
func (r Result) WriteText(w io.Writer) error {
	fmt.Fprintf(w, "%s, %d units, %d runs, seed %d. True effect %.4g. ± is the Monte Carlo error.\n\n", r.Design, r.Units, r.Runs, r.Seed, r.Effect)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	number := func(name string, v, se Number, note string) {
		value := "undefined"
		if v.Finite() {
			value = fmt.Sprintf("%.5g ± %.2g", v, se)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", name, value, note)
	}
	share := func(name string, v, se Number, note string) {
		fmt.Fprintf(table, "%s\t%.1f%% ± %.1f%%\t%s\n", name, 100*v, 100*se, note)
	}
	e := r.Error
	if d := r.Decisions; d != nil {
		ship, revert, review := "of runs", "of runs showed the treatment to be worse", "of runs had too little data, or were spoiled by a warning"
		if r.Aim == experiment.NoHarm {
			ship, revert, review = "of runs met the margin", "of runs showed harm beyond it", "of runs could not meet it, or were spoiled by a warning"
		}
		if r.Horizon > 0 {
			ship += fmt.Sprintf(", by a horizon of %d units", r.Horizon)
		}
		share("ship", d.Ship, e.Decisions.Ship, ship)
		if r.Horizon > 0 && r.Aim != experiment.NoHarm {
			share("no gain", d.NoGain, e.Decisions.NoGain, "of runs were hopeless, or reached it")
		}
		share("revert", d.Revert, e.Decisions.Revert, revert)
		if d.Review > 0 {
			share("review", d.Review, e.Decisions.Review, review)
		}
		if d.Wait > 0 {
			share("wait", d.Wait, e.Decisions.Wait, "of runs were undecided when their units ran out")
		}
		fmt.Fprintf(table, "units to a decision\t%.0f ± %.0f\tthe headline's mean; the median is %.0f\n", d.MeanUnits, e.Decisions.MeanUnits, d.MedianUnits)
		fmt.Fprintf(table, "  enrolled by then\t%.0f ± %.0f\twith those whose window is open\n", d.MeanEnrolled, e.Decisions.MeanEnrolled)
		if e.Decisions.MeanShipEstimate.Finite() {
			number("estimate at a ship", d.MeanShipEstimate, e.Decisions.MeanShipEstimate, "the mean of the effect that the report then quotes")
		}
	}
	ratio := "over a 50/50 difference in means"
	if r.BestRatio.Finite() {
		ratio += fmt.Sprintf("; this estimator's best is %.4g", r.BestRatio)
	}
	number("variance ratio", r.VarianceRatio, e.VarianceRatio, ratio)
	number("scaled variance", r.ScaledVariance, e.ScaledVariance, "units x the estimate's variance")
	number("  empirical", r.EmpiricalVariance, e.EmpiricalVariance, "the same, from the scatter of the runs")
	number("  reported", r.ReportedVariance, e.ReportedVariance, "the same, from the runs' standard errors")
	number("Neyman regret", r.NeymanRegret, e.NeymanRegret, "variance beyond the oracle's, summed over units")
	number("bias", r.Bias, e.Bias, "mean estimate less the true effect")
	if r.Committed > 0 {
		share("committed", r.Committed, e.Committed, "of runs gave one arm all remaining units")
		number("scaled MSE", r.ScaledMSE, e.ScaledMSE, "units x the mean squared error")
	}
	for i, allocation := range r.Allocations {
		name := "last allocation"
		if len(r.Allocations) > 1 {
			name += fmt.Sprint(", segment ", i+1)
		}
		number(name, allocation, e.Allocations[i], fmt.Sprintf("the best is %.4g", r.BestAllocations[i]))
	}
	share("had an interval", r.HadInterval, e.HadInterval, "of runs had enough data for one")
	share("ever missed", r.EverMiss, e.EverMiss, fmt.Sprintf("of runs; alpha is %g", r.Alpha))
	if r.SegmentEverMiss.Finite() {
		share("  in a segment", r.SegmentEverMiss, e.SegmentEverMiss, "of runs, in any of the segments")
	}
	share("  for the lift", r.LiftEverMiss, e.LiftEverMiss, "of runs, by the lift's interval")
	share("ever higher", r.EverHigher, e.EverHigher, "of runs showed the treatment to be higher")
	share("ever lower", r.EverLower, e.EverLower, "of runs showed it to be lower")
	if r.Stopped.Finite() {
		share("stopped", r.Stopped, e.Stopped, "of runs, by the guardrail")
		number("harmed", r.Harmed, e.Harmed, "treated units had an outcome by then")
	}
	if r.MedianUnitsToVerdict.Finite() {
		fmt.Fprintf(table, "units to a verdict\t%.0f\tthe median\n", r.MedianUnitsToVerdict)
	}
	return table.Flush()
}
