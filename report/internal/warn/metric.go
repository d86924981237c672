package warn

import (
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// metrics warns of faults in the spec's metrics, and in what became of their events.
func (c *checkup) metrics() {
	var all []metricCheck
	for i, m := range c.spec.Metrics {
		if m.Kind != experiment.Ratio { // a ratio has no events of its own
			all = append(all, c.newMetricCheck(i))
		}
	}
	for _, m := range all {
		before := len(c.warnings)
		if c.Scope != Run {
			m.bounds()
		}
		if c.Scope != Arms {
			m.window()
			m.picks()
			m.values()
		}
		if c.Scope != Run {
			m.unevenLoss()
		}
		// Any of those may be why a metric, or an arm, has nothing to show.
		if len(c.warnings) == before {
			m.silence(all)
		}
	}
	if c.Scope != Run {
		c.cappedRatios(all)
	}
	if c.Scope != Arms {
		c.unitemisedLateness()
		c.duplicates()
	}
}

// A metricCheck has all that is known of one metric, over all its units.
type metricCheck struct {
	*checkup
	experiment.Metric
	index int
	// Stages and units hide the run's. They leave out the units that enrolled before the metric joined it.
	Stages []experiment.Stage
	units  int64
	events experiment.MetricEvents
	// sums is indexed by experiment.Arm.
	sums   [2]neyman.Sums
	result Result
}

func (c *checkup) newMetricCheck(metric int) metricCheck {
	m := metricCheck{checkup: c, Metric: c.spec.Metrics[metric], index: metric, events: EventsOf(&c.Outcomes, metric), result: c.Results[metric]}
	m.Stages = experiment.Covered(c.Stages, metric)
	for _, stage := range m.Stages {
		m.sums[experiment.Control].Add(stage.Metrics[metric].Control)
		m.sums[experiment.Treatment].Add(stage.Metrics[metric].Treatment)
	}
	m.units = m.sums[experiment.Control].N + m.sums[experiment.Treatment].N
	return m
}

// joined reports whether the metric was added to a live run. Counts of its event then take in units that it does not cover.
func (c *metricCheck) joined() bool { return c.Run.JoiningOf(c.index).Metric > 0 }

// EventsOf returns what became of a metric's events. All its counts are 0 if nothing is known.
func EventsOf(o *experiment.Outcomes, metric int) experiment.MetricEvents {
	if metric < len(o.Metrics) {
		return o.Metrics[metric]
	}
	return experiment.MetricEvents{}
}

// warn adds a warning that names the metric.
func (c *metricCheck) warn(code, message, cure string) *Warning {
	w := c.checkup.warn(code, message, cure)
	w.Metric = c.Name
	return w
}

// PartialCounts follows a sentence that quotes counts, if [Input.Partial] is true.
const PartialCounts = "These counts are partial, because hosts of an older release wrote to this run."

// counted ends a message that quotes counts which may be partial.
func (c *metricCheck) counted(message string) string {
	if c.Partial {
		return message + " " + PartialCounts
	}
	return message
}

func (c *metricCheck) nonZero() int64 { return c.sums[0].NonZero + c.sums[1].NonZero }

// eventsCounted returns the events that counted, in both arms.
func (c *metricCheck) eventsCounted() int64 {
	return c.events.Arms[0].Counted + c.events.Arms[1].Counted
}

// specDoubts warns of the doubts about a spec that would make its verdicts wrong.
func (c *checkup) specDoubts() {
	for _, d := range c.spec.Doubts() {
		if d.Code == "harm_as_goal" || d.Code == "large_alpha" {
			w := c.warn(d.Code, "In the spec, "+d.Message+".", capitalized(d.Cure)+". Then run clipsmt apply.")
			w.Metric = d.Metric
		}
	}
}

func capitalized(text string) string { return strings.ToUpper(text[:1]) + text[1:] }

// duplicates warns of an event_id that many events share. Retries alone never repeat so many.
func (c *checkup) duplicates() {
	const least, timesTheRest = 50, 10
	if n := c.Counters; n.Duplicate >= max(least, timesTheRest*(n.Events+n.UnknownUnit+n.BeforeEnrolment+n.AfterWindow)) {
		c.warn("duplicate",
			fmt.Sprintf("Events left out because their event_id had been seen: %s, against %s that counted.", display.Count(n.Duplicate), display.Count(n.Events)),
			"Give each event its own event_id, such as the order's, and not one that many events share.")
	}
}
