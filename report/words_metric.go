package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/warn"
)

// This file puts a metric's result into words.

// Summary returns the verdict as a sentence for a person. Its wording may
// change; programs should read Verdict.
//
// Deprecated: Only clipsmt's own packages need this.
func (m Metric) Summary() string {
	if m.ATE == nil || m.Interval == nil {
		return fmt.Sprintf("Too little data to judge: %s.", m.Reason)
	}
	scale := m.Scale()
	if m.Verdict == Inconclusive {
		return fmt.Sprintf("No clear difference: the treatment may lower %s by up to %s, or raise it by up to %s.",
			m.Name, scale.Size(m.Interval[0]), scale.Size(m.Interval[1]))
	}
	verb := "raises"
	if *m.ATE < 0 {
		verb = "lowers"
	}
	// Without a closed window, outcomes that only come sooner look like more of them.
	var caveat string
	if m.Window == 0 || m.Kind == experiment.Percentile || m.Provisional != nil && *m.Provisional == m.Result {
		caveat = " so far"
	}
	return fmt.Sprintf("The treatment is %s: it %s %s by about %s%s.", m.Verdict, verb, m.Name, scale.Size(*m.ATE), caveat)
}

// change says what the treatment does to a metric that has an interval.
func (m Metric) change() string {
	scale, interval, lifts := m.Scale(), *m.Interval, m.LiftInterval
	// Control's mean is not known exactly, so only lifts can be compared with a relative margin.
	if m.MarginIsRelative && lifts != nil {
		scale, interval, lifts = display.LiftScale(*lifts), *lifts, nil
	}
	if interval.Contains(0) {
		return fmt.Sprintf("may lower %s by up to %s, or raise it by up to %s", m.Name, scale.Size(interval[0]), scale.Size(interval[1]))
	}
	verb := "raises"
	if interval[1] < 0 {
		verb = "lowers"
	}
	change := fmt.Sprintf("%s %s by %s", verb, m.Name, scale.Between(interval))
	if lifts != nil {
		change += " (" + display.LiftScale(*lifts).Between(*lifts) + ")"
	}
	if m.Window == 0 || m.Kind == experiment.Percentile {
		change += " so far"
	}
	return change
}

// againstMargin returns a clause to follow [Metric.change], or "" if nothing is shown about a margin.
func (m Metric) againstMargin() string {
	switch m.MarginVerdict {
	case Met:
		return ", so any harm is within its margin of " + m.statedMargin()
	case Exceeded:
		return ", which is beyond its margin of " + m.statedMargin()
	}
	return ""
}

// statedMargin returns the margin as the spec has it.
func (m Metric) statedMargin() string {
	if m.MarginIsRelative {
		return m.Scale().Margin(neyman.Margin{Relative: m.RelativeMargin})
	}
	return m.Scale().Margin(neyman.Margin{Absolute: m.Margin})
}

// MarginInWords returns the margin as the spec has it, and then its other reading if that is known. The wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (m Metric) MarginInWords() string {
	switch {
	case m.Margin == 0 || m.RelativeMargin == 0:
		return m.statedMargin()
	case m.MarginIsRelative:
		return m.statedMargin() + " (about " + m.Scale().Size(m.Margin) + ")"
	}
	return m.statedMargin() + " (about " + display.Share(m.RelativeMargin) + " of control's " + m.levelName() + ")"
}

// levelName says what the arms are compared by.
func (m Metric) levelName() string {
	if m.Kind == experiment.Percentile {
		return display.Percentile(m.Percentile)
	}
	return "mean"
}

// lacking says what scores that are not ready for an interval still need.
func lacking(test judge.Test, s *neyman.Scores) string {
	m := test.Metric
	totals, isRatio, binary := s.Totals, m.Kind == experiment.Ratio, m.Kind == experiment.Binary
	have := totals.Informative(binary)
	armUnits, need := test.Needs(totals)
	switch {
	case totals.Units() == 0:
		return "no unit has enrolled"
	case s.Percentiles != nil:
		return fmt.Sprintf("each arm needs %s, from %d units or more; control has %s from %s, and treatment %s from %s",
			display.Events(s.Percentiles.EventsNeeded()), neyman.MinArmUnits, display.Count(int64(totals.Control.Sum)), display.Count(totals.Control.NonZero),
			display.Count(int64(totals.Treatment.Sum)), display.Count(totals.Treatment.NonZero))
	case min(totals.Control.N, totals.Treatment.N) < armUnits:
		return fmt.Sprintf("each arm needs %d units; control has %s and treatment %s", armUnits, display.Count(totals.Control.N), display.Count(totals.Treatment.N))
	case isRatio && min(s.Denominator.Control.NonZero, s.Denominator.Treatment.NonZero) == 0:
		return fmt.Sprintf("each arm needs units with a non-zero %s", m.Denominator)
	case isRatio && have < need:
		return fmt.Sprintf("%d units are needed with a non-zero %s, and as many with a non-zero %s; there are %d", need, m.Numerator, m.Denominator, have)
	case have < need && have < totals.Informative(false):
		return fmt.Sprintf("%d units without the event are needed; there are %d", need, have)
	case have < need:
		return fmt.Sprintf("%d units with a non-zero outcome are needed; there are %d", need, have)
	}
	return "the outcomes do not vary"
}

// lackingWindows rewords the Reason of a headline that leaves out units whose windows are open.
func (m Metric) lackingWindows(state experiment.State) string {
	switch {
	case m.Units == 0 && state == experiment.Stopped:
		return fmt.Sprintf("the run stopped before any unit's %s window closed", m.Window.Short())
	case m.Units == 0:
		return fmt.Sprintf("no unit's %s window has closed", m.Window.Short())
	}
	return fmt.Sprintf("among units whose %s window has closed, %s", m.Window.Short(), m.Reason)
}

// Clamping returns a sentence for a person about the named metric's capped and
// floored units or values, or "" if none are known. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (h OutcomeHealth) Clamping(metric string) string {
	i := slices.IndexFunc(h.ByMetric, func(m MetricHealth) bool { return m.Metric == metric })
	if i < 0 {
		return ""
	}
	m := h.ByMetric[i]
	var parts []string
	say := func(verb string, bound float64, control, treatment int64) {
		if control+treatment > 0 {
			parts = append(parts, fmt.Sprintf("%s at %s: %s in control and %s in treatment.", verb, display.Amount(bound), display.Units(control), display.Count(treatment)))
		}
	}
	sayOfEvents := func(what string, control, treatment int64) {
		if control+treatment > 0 {
			parts = append(parts, fmt.Sprintf("%s: %s in control and %s in treatment.", what, display.Events(control), display.Count(treatment)))
		}
	}
	say("Capped", m.Max, m.Control.Capped, m.Treatment.Capped)
	say("Floored", m.Min, m.Control.Floored, m.Treatment.Floored)
	sayOfEvents("Left out, beyond max_events", m.Control.BeyondMaxEvents, m.Treatment.BeyondMaxEvents)
	sayOfEvents("Negative or below 1e-9, and counted as 0", m.Control.TooLow, m.Treatment.TooLow)
	sayOfEvents("Above 1e15, and counted as that", m.Control.TooHigh, m.Treatment.TooHigh)
	if parts != nil && h.ByMetricPartial {
		parts = append(parts, warn.PartialCounts)
	}
	return strings.Join(parts, " ")
}

// Traits says what kind of metric this is. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (m Metric) Traits() string {
	traits := []string{string(m.Kind), "higher is better"}
	switch m.Kind {
	case experiment.Ratio:
		traits[0] = m.Numerator + " over " + m.Denominator
	case experiment.Percentile:
		traits[0] = fmt.Sprintf("%s of up to %s a unit", m.levelName(), display.Events(m.MaxEvents))
	}
	if m.Goal == experiment.Decrease {
		traits[1] = "lower is better"
	}
	add := func(trait string, has bool) {
		if has {
			traits = append(traits, trait)
		}
	}
	add("of "+m.Value, m.Value != "")
	add(m.Only, m.Only != "")
	add("after "+m.After.Short(), m.After > 0)
	add(m.Window.Short()+" window", m.Window > 0)
	add("guardrail", m.Guardrail)
	add("margin "+m.statedMargin(), m.hasMargin())
	add("informational", m.Informational)
	if m.Since != nil {
		traits = append(traits, "units since "+display.Time(*m.Since))
	}
	return strings.Join(traits, ", ")
}

// AdjustedFor names the covariates in a few words, which may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) AdjustedFor() string {
	if len(r.Covariates) > 2 {
		return fmt.Sprintf("%d covariates", len(r.Covariates))
	}
	return r.Covariate + strings.Join(r.Covariates, " and ")
}

// Notes returns what a person should know that is no fault of the run: that the
// allocation favours the arm which is doing worse. The wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Notes() []string {
	// A cost or a shared control makes the arms uneven on purpose.
	if r.State != experiment.Running || r.Design == neyman.Fixed || r.Spend != nil || r.Comparisons != nil {
		return nil
	}
	var notes []string
	note := func(where string, allocation float64, metrics []Metric) {
		if arm, share, ok := favoursWorse(allocation, metrics); ok {
			notes = append(notes, fmt.Sprintf("The allocation sends %s of new units%s to %s, which is doing worse on %s.",
				display.Percent(share), where, arm, metrics[0].Name))
		}
	}
	if len(r.Segments) == 0 {
		note("", r.Allocation, r.Metrics)
	}
	for _, s := range r.Segments {
		note(" in segment "+s.Name, s.Allocation, s.Metrics)
	}
	if notes == nil {
		return nil
	}
	return append(notes, "This is not a bandit: it favours the noisier arm, to measure the effect sooner. Under design centered, that ends once the arm is shown to be worse, unless min_allocation or max_allocation keeps it so.")
}

// lopsided is the share of units from which one arm counts as favoured.
const lopsided = 0.55

func favoursWorse(allocation float64, metrics []Metric) (arm experiment.Arm, share float64, ok bool) {
	if len(metrics) == 0 {
		return arm, 0, false
	}
	m := metrics[0]
	if m.Verdict == Collecting && m.Provisional != nil {
		m = m.provisional()
	}
	if m.Verdict == Collecting || m.ATE == nil || *m.ATE == 0 {
		return arm, 0, false
	}
	if (*m.ATE > 0) == (m.Goal == experiment.Increase) {
		return experiment.Control, 1 - allocation, 1-allocation >= lopsided
	}
	return experiment.Treatment, allocation, allocation >= lopsided
}

// provisional returns the metric with its provisional result as the headline.
func (m Metric) provisional() Metric {
	m.Result = *m.Provisional
	return m
}

// Scale returns the units and the precision in which the headline is shown to people.
//
// Deprecated: Only clipsmt's own packages need this.
func (m Metric) Scale() display.Scale {
	return display.ScaleOf(m.Kind, m.SE, m.Control.Level(), m.Treatment.Level())
}
