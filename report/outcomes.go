package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// OutcomeHealth is the part of [Health] that is about each metric.
type OutcomeHealth struct {
	// ByMetric has an entry for each of the spec's metrics but its ratios. It covers
	// every unit, whether or not its window has closed.
	ByMetric []MetricHealth `json:"by_metric"`
	// ByMetricPartial says that ByMetric misses some writes, because the first
	// release made them.
	ByMetricPartial bool `json:"by_metric_partial"`
}

// MetricHealth says what became of one metric's events.
type MetricHealth struct {
	Metric string `json:"metric"`
	// Min and Max are the bounds on a unit's outcome.
	Min       float64   `json:"min"`
	Max       float64   `json:"max"`
	Control   ArmHealth `json:"control"`
	Treatment ArmHealth `json:"treatment"`
	// AfterWindow counts the events that were too late for this metric.
	AfterWindow int64 `json:"after_window"`
	// AfterClose counts those that were in time, but arrived once their window had closed.
	AfterClose int64 `json:"after_close,omitempty"`
	// TooEarly counts those that came before its After.
	TooEarly int64 `json:"too_early,omitempty"`
	// PassedOver counts those that its where, above or below left out, of any unit, enrolled or not.
	PassedOver int64 `json:"passed_over,omitempty"`
}

// ArmHealth says what became of one arm's events for one metric.
type ArmHealth struct {
	// Events counts those within the window. Forgetting a unit corrects the other
	// fields, but not this one.
	Events int64 `json:"events"`
	// LeftOut counts those that were dated before their unit's enrolment, refused
	// for their value or time, or taken for repeats of another unit's.
	LeftOut int64 `json:"left_out,omitempty"`
	// Capped counts the units whose sum is above Max, or whose count has reached
	// it. Floored counts those whose sum is below Min.
	Capped  int64 `json:"capped"`
	Floored int64 `json:"floored"`
	// AboveMax and BelowMin are the amounts by which those sums pass the bounds.
	// One unit adds at most a million times Max - Min. They are 0 for a count.
	AboveMax float64 `json:"above_max"`
	BelowMin float64 `json:"below_min"`
}

// Clamping returns a sentence for a person about the named metric's capped and
// floored units, or "" if none are known. Its wording may change.
func (h OutcomeHealth) Clamping(metric string) string {
	i := slices.IndexFunc(h.ByMetric, func(m MetricHealth) bool { return m.Metric == metric })
	if i < 0 {
		return ""
	}
	m := h.ByMetric[i]
	var parts []string
	say := func(verb string, bound float64, control, treatment int64) {
		if control+treatment > 0 {
			parts = append(parts, fmt.Sprintf("%s at %s: %s in control and %s in treatment.", verb, amount(bound), display.Units(control), display.Count(treatment)))
		}
	}
	say("Capped", m.Max, m.Control.Capped, m.Treatment.Capped)
	say("Floored", m.Min, m.Control.Floored, m.Treatment.Floored)
	if parts != nil && h.ByMetricPartial {
		parts = append(parts, partialCounts)
	}
	return strings.Join(parts, " ")
}

const partialCounts = "These counts are partial, because hosts of an older release wrote to this run."

// A metricCheck has all that is known of one metric, over all its units.
type metricCheck struct {
	experiment.Metric
	tally   *experiment.Tally
	index   int
	events  experiment.MetricEvents
	partial bool
	// sums is indexed by experiment.Arm.
	sums   [2]neyman.Sums
	result Metric
}

func outcomeHealth(t experiment.Tally, metrics []Metric) (OutcomeHealth, []Warning) {
	o, c := t.Outcomes, t.Counters
	h := OutcomeHealth{ByMetricPartial: o.Events < c.Events || o.AfterWindow < c.AfterWindow || o.Forgotten < c.Forgotten}
	var checks []metricCheck
	for i, m := range t.Run.Spec.Metrics {
		if m.Kind == experiment.Ratio {
			continue // its parts speak for it
		}
		check := metricCheck{Metric: m, tally: &t, index: i, partial: h.ByMetricPartial, result: metrics[i]}
		if i < len(o.Metrics) {
			check.events = o.Metrics[i]
		}
		for _, stage := range t.Stages {
			check.sums[experiment.Control].Add(stage.Metrics[i].Control)
			check.sums[experiment.Treatment].Add(stage.Metrics[i].Treatment)
		}
		checks, h.ByMetric = append(checks, check), append(h.ByMetric, check.health())
	}

	warnings := specWarnings(t.Run.Spec)
	for _, check := range checks {
		found := slices.Concat(check.boundWarnings(), check.windowWarnings(), check.pickWarnings(), check.leftOutWarnings())
		// Any of those may be why a metric, or an arm, has nothing to show.
		if len(found) == 0 {
			found = check.silenceWarnings(checks)
		}
		warnings = append(warnings, found...)
	}
	return h, slices.Concat(warnings, ratioWarnings(t.Run.Spec, checks), unitemisedLateness(&t), duplicateWarnings(c))
}

func (c *metricCheck) health() MetricHealth {
	arm := func(e experiment.ArmEvents) ArmHealth {
		return ArmHealth{e.Counted, e.LeftOut, e.Capped.Units, e.Floored.Units, e.Capped.Cut, e.Floored.Cut}
	}
	lo, hi := c.Bounds()
	return MetricHealth{
		c.Name, lo, hi, arm(c.events.Arms[experiment.Control]), arm(c.events.Arms[experiment.Treatment]),
		total(c.events.Late[:]), c.events.AfterClose, c.events.Early, c.passedOver(),
	}
}

func (c *metricCheck) warning(code, message, cure string) []Warning {
	return []Warning{{Code: code, Message: message, Cure: cure, Metric: c.Name}}
}

// counted ends a message that quotes counts which may be partial.
func (c *metricCheck) counted(message string) string {
	if c.partial {
		return message + " " + partialCounts
	}
	return message
}

// overAllUnits returns the effect with the units whose windows are still open.
func (c *metricCheck) overAllUnits() Effect {
	if c.result.Provisional != nil {
		return c.result.Provisional.Effect
	}
	return c.result.Effect
}

func (c *metricCheck) units() int64   { return c.sums[0].N + c.sums[1].N }
func (c *metricCheck) nonZero() int64 { return c.sums[0].NonZero + c.sums[1].NonZero }

// specWarnings has the doubts about a spec that would turn its verdicts wrong.
func specWarnings(spec experiment.Spec) (warnings []Warning) {
	for _, d := range spec.Doubts() {
		if d.Code == "harm_as_goal" || d.Code == "large_alpha" {
			warnings = append(warnings, Warning{
				Code: d.Code, Metric: d.Metric, Message: "In the spec, " + d.Message + ".",
				Cure: capitalized(d.Cure) + ". Then run clipsmt apply.",
			})
		}
	}
	return warnings
}

func capitalized(text string) string { return strings.ToUpper(text[:1]) + text[1:] }

// duplicateWarnings finds an event_id that many events share. Retries come nowhere near this.
func duplicateWarnings(c experiment.Counters) []Warning {
	const least, timesTheRest = 50, 10
	if c.Duplicate < max(least, timesTheRest*(c.Events+c.UnknownUnit+c.BeforeEnrolment+c.AfterWindow)) {
		return nil
	}
	return []Warning{{
		Code:    "duplicate",
		Message: fmt.Sprintf("Events left out because their event_id had been seen: %s, against %s that counted.", display.Count(c.Duplicate), display.Count(c.Events)),
		Cure:    "Give each event its own event_id, such as the order's, and not one that many events share.",
	}}
}
