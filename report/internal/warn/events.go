package warn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
)

// events warns of events that do not reach their units, or that have a wrong name, id or time.
func (c *checkup) events() {
	c.noEvents()
	c.eventNames()
	c.eventIDs()
	c.eventTimes()
}

// noEvents warns of a run in which no event has counted.
func (c *checkup) noEvents() {
	counters, units := c.Counters, c.units
	// A tally that was made from sums alone has outcomes but no counters.
	if counters.Events > 0 || counters.UnknownUnit == 0 && slices.ContainsFunc(c.Stages, hasOutcome) {
		return
	}
	// Events that are only too early do reach their units.
	if slices.ContainsFunc(c.Outcomes.Metrics, func(m experiment.MetricEvents) bool { return m.Early > 0 }) {
		return
	}
	// Outsiders send events too, so only the audience's share of them should have found a unit.
	expected := float64(counters.UnknownUnit) * float64(c.seen.Of(experiment.SeenAdmitted)+c.seen.Of(experiment.SeenUnsampled)) / float64(max(c.seen.Evaluations(), 1))
	switch {
	case units >= 200 && expected >= 100 && counters.AfterWindow+counters.BeforeEnrolment == 0:
		c.warn("no_events",
			fmt.Sprintf("%s have enrolled and %s events have come, but none had the id of an enrolled unit.", display.Units(units), display.Count(counters.UnknownUnit)),
			fmt.Sprintf("Give Track the same %q as the evaluation. A Before hook that sets or rewrites it does not run for Track.", c.spec.Unit))
	case expected > 0 && expected < 5:
		// The app does track the event, but it is too rare to have reached a unit yet.
	case units >= 1000:
		c.warn("no_events",
			fmt.Sprintf("%s units have enrolled, but no event has counted; events of unknown units: %s.", display.Count(units), display.Count(counters.UnknownUnit)),
			"Check that Track uses the spec's event names, and the same unit id as the evaluation.")
	}
}

func hasOutcome(s experiment.Stage) bool {
	return slices.ContainsFunc(s.Metrics, func(a neyman.Arms) bool { return a.Informative(false) > 0 })
}

// eventNames warns each metric whose event the app also, or only, spells otherwise.
func (c *checkup) eventNames() {
	for i, m := range c.spec.Metrics {
		spellings, lost := c.spellingsOf(m.Event, experiment.SeenSimilarEvent)
		// A name with other letters may be another event, so it is named only while an arm has none of the spec's.
		if slips, n := c.spellingsOf(m.Event, experiment.SeenMistypedEvent); n >= fewSlips && (c.seen.Sent(m.Event) == 0 || c.hasSilentArm(i)) {
			spellings, lost = append(spellings, slips...), lost+n
		}
		// While the spec's own spelling has never come, one event is enough: a guardrail's are rare.
		if exact := c.seen.Sent(m.Event); AtLeast(lost, 0.05, exact) && (exact == 0 || lost >= fewMisspelt) {
			w := c.warn("event_name",
				fmt.Sprintf("The metric %q counts the event %q, but the app sends %s. Events left out for that: %s of %s.",
					m.Name, m.Event, strings.Join(spellings, " and "), display.Count(lost), display.Count(lost+exact)),
				"Event names must match exactly. Change the name in the app, or in the spec and restart the experiment.")
			w.Metric = m.Name
		}
	}
}

// fewSlips is how many events must come under a mistyped name before it is reported.
const fewSlips = 5

// spellingsOf returns, quoted, the names under a topic that the app sends for an event, and how often it has.
func (c *checkup) spellingsOf(event string, topic experiment.Topic) (spellings []string, sent int64) {
	for _, named := range c.seen.Names(topic) {
		if name, ok := strings.CutPrefix(named.Name, event+"\n"); ok {
			spellings, sent = append(spellings, fmt.Sprintf("%q", name)), sent+named.Count
		}
	}
	return spellings, sent
}

// hasSilentArm reports whether one arm has had no event of a metric, though the other has had many.
func (c *checkup) hasSilentArm(metric int) bool {
	arms := EventsOf(&c.Outcomes, metric).Arms
	return min(arms[0].Counted, arms[1].Counted) == 0 && max(arms[0].Counted, arms[1].Counted) >= leastOneSided
}

// eventIDs warns of event ids that cannot tell repeats apart.
func (c *checkup) eventIDs() {
	if bad := c.seen.Of(experiment.SeenBadEventID); bad >= fewCalls && AtLeast(bad, 0.05, c.seen.AllTracked()) {
		c.note("bad_event_id",
			fmt.Sprintf("Events whose event_id was blank, a word such as undefined, or of no usable type: %s. They counted, and so did any repeats.", display.Count(bad)),
			"Give each event its own event_id, as a string or an integer, or leave it out.")
	}
}

// eventTimes warns of timestamps that are wrong, or of no use.
func (c *checkup) eventTimes() {
	const cure = "Check the timestamp that the app passes to Track. A local time that is sent as UTC is hours out."
	n := c.Counters
	if AtLeast(n.FutureEvent, 0.01, n.FutureEvent+n.Events+n.UnknownUnit) {
		c.warn("future_event", fmt.Sprintf("Events refused because their timestamp was in the future: %s.", display.Count(n.FutureEvent)), cure)
	}
	// A job that sends each unit's whole day has many from before its enrolment, but hardly this many.
	if n.BeforeEnrolment >= enoughReadings && AtLeast(n.BeforeEnrolment, 0.75, n.BeforeEnrolment+n.Events+n.AfterWindow) {
		c.warn("before_enrolment",
			fmt.Sprintf("Events left out because they are dated before their unit enrolled: %s, against %s that counted.", display.Count(n.BeforeEnrolment), display.Count(n.Events)), cure)
	}
	if bad := c.seen.Of(experiment.SeenBadTimestamp); bad >= fewCalls && AtLeast(bad, 0.05, c.seen.AllTracked()) {
		c.note("bad_timestamp",
			fmt.Sprintf("Events whose timestamp was no time: %s. They counted as of their Track call.", display.Count(bad)),
			"Give a time.Time, RFC 3339 text with its zone, or a Unix time. Or leave it out.")
	}
}
