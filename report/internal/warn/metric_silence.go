package warn

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

// No count can tell an event that is never sent from one that is very rare.
// So a metric's silence is reported only once it has become unlikely.
const (
	// quietUnits is how many units must have had no event. If 1 unit in 200
	// has the event, so many are silent by chance in 0.7% of runs.
	quietUnits = 1000
	// quietUnitsIfRare replaces it for a bad event, which is often rarer. If 1 unit
	// in 1,000 has the event, so many are silent by chance in 5% of runs.
	quietUnitsIfRare = 3000
	// leastAstray is how many of the events that hosts saw should have counted, for it to be a fault that none did.
	leastAstray = 30
	// leastZeros is how many events of a sum must all have added nothing.
	leastZeros = 30
	// leastOneSided is how many units with an outcome must all be in one arm.
	leastOneSided = 8

	valueCure = "Pass the amount as the event's value, as in NewTrackingEventDetails(42.5), or name its tracking attribute in the metric's value. To count events, use kind count. Then restart the run."
)

// silence warns of a metric, or one arm of it, whose outcomes say nothing.
func (c *metricCheck) silence(all []metricCheck) {
	switch nonZero := c.nonZero(); {
	case c.Scope != Arms && nonZero == 0:
		c.noOutcomes(all)
	case c.Scope != Arms && c.Kind == experiment.Binary && nonZero == c.units && nonZero >= quietUnitsIfRare && !c.isPart():
		w := c.warn("every_unit",
			fmt.Sprintf("All %s have had %q, so %s cannot show a difference.", display.Units(nonZero), c.Event, c.Name),
			"Measure an event that some units do not have, or use kind count, and run clipsmt restart -f.")
		w.Spoils = c.isIn(c.spec.Metrics[0])
	case c.Scope == Run:
	case c.sums[experiment.Control].NonZero == 0:
		c.oneSided(experiment.Control, all)
	case c.sums[experiment.Treatment].NonZero == 0:
		c.oneSided(experiment.Treatment, all)
	}
}

func (c *metricCheck) noOutcomes(all []metricCheck) {
	events := c.knownEvents(experiment.Control, all) + c.knownEvents(experiment.Treatment, all)
	if !slices.ContainsFunc(all, func(o metricCheck) bool { return o.Event != c.Event || o.Window != c.Window || o.narrowed() }) {
		events = max(events, c.Counters.Events)
	}
	switch {
	case c.Kind == experiment.Sum && events >= leastZeros && !c.clamped():
		c.warn("zero_values",
			fmt.Sprintf("%s is 0 for every unit, after at least %s events: %q seems to be tracked with no value.", c.Name, display.Count(events), c.Event), valueCure)
	// If no metric has had an event, the whole run gets the warning instead.
	case events == 0 && c.events.Early == 0 && c.Counters.Events > 0:
		c.neverCounted()
	}
}

// neverCounted judges a metric that has had no event, though others have.
func (c *metricCheck) neverCounted() {
	late := Total(c.events.Late[:])
	misspelt := func(similar traffic.Named) bool { return strings.HasPrefix(similar.Name, c.Event+"\n") }
	// Outsiders track the event too. The other events show what share should have counted.
	tracked := max(0, c.seen.Tracked(c.Event)-c.passedOver())
	expected := float64(tracked) * min(1, float64(c.Outcomes.Events)/float64(max(c.seen.AllTracked()-tracked, 1)))
	switch {
	case c.passedOver() > 0 && tracked == 0:
		return // its events do come, and picks has judged them
	case slices.ContainsFunc(c.seen.Names(experiment.SeenSimilarEvent), misspelt) && tracked == 0:
		return // event_name says it, and sooner
	case late == 0 && expected >= leastAstray && !c.Partial && !c.joined():
		w := c.warn("no_events",
			fmt.Sprintf("%s has had no event, though other metrics have, and the app has tracked %q %s times.", c.Name, c.Event, display.Count(tracked)),
			fmt.Sprintf("Check that Track gets the same %q for that event as the evaluation does, and that it comes after the evaluation.", c.spec.Unit))
		w.Spoils = c.missingEventsMatter()
		return
	case c.unitsOldEnough() < c.quiet(), tracked > 0 && expected < clearEvidence:
		return // it may be only rare
	}
	what := "no event"
	if c.Partial && c.Kind == experiment.Sum {
		what = "no event with a value"
	}
	if late > 0 {
		what = fmt.Sprintf("%s within its window (and %s after it)", what, display.Count(late))
	}
	w := c.warn("no_events",
		fmt.Sprintf("%s has had %s from %s, though other metrics have. Unless the event is that rare, or is still to come, it is not reaching this metric.",
			c.Name, what, display.Units(c.units)),
		fmt.Sprintf("Check that the app tracks %q, spelt exactly so, with the same unit id as the evaluation.", c.Event))
	w.Spoils = c.missingEventsMatter()
}

// missingEventsMatter reports whether the decision rests on this metric's having events. The event of
// any other metric than the first may really be that rare, so its silence spoils only the proof of a margin.
func (c *metricCheck) missingEventsMatter() bool {
	return c.isIn(c.spec.Metrics[0]) || slices.ContainsFunc(c.spec.Metrics, func(m experiment.Metric) bool { return m.HasMargin() && c.isIn(m) })
}

// isIn reports whether this metric is m, or one of its parts.
func (c *metricCheck) isIn(m experiment.Metric) bool {
	return c.Name == m.Name || c.Name == m.Numerator || c.Name == m.Denominator
}

// quiet returns the number of units or events from which silence is unlikely.
func (c *metricCheck) quiet() int64 {
	if c.Goal == experiment.Decrease {
		return quietUnitsIfRare
	}
	return quietUnits
}

// unitsOldEnough counts those whose events have begun to count.
func (c *metricCheck) unitsOldEnough() (n int64) {
	for _, stage := range c.Stages {
		if c.After == 0 || c.now.Sub(stage.LastAt) > time.Duration(c.After) {
			n += stage.Metrics[0].Units()
		}
	}
	return n
}

// narrowed reports whether the metric leaves out some events within its window.
func (c *metricCheck) narrowed() bool { return c.Picks() || c.After > 0 || c.Value != "" || c.joined() }

func (c *metricCheck) isPart() bool {
	return slices.ContainsFunc(c.spec.Metrics, func(m experiment.Metric) bool { return m.Numerator == c.Name || m.Denominator == c.Name })
}

func (c *metricCheck) clamped() bool {
	return slices.ContainsFunc(c.events.Arms[:], func(e experiment.ArmEvents) bool { return e.Capped.Units+e.Floored.Units > 0 })
}

// knownEvents returns the least number of events that an arm has had. Where
// hosts of format 1 did not count them, another metric on the same event shows some.
func (c *metricCheck) knownEvents(arm experiment.Arm, all []metricCheck) int64 {
	n := c.events.Arms[arm].Counted
	for _, o := range all {
		if o.Event == c.Event && !c.narrowed() && (c.Window == 0 || o.Window > 0 && o.Window <= c.Window) {
			n = max(n, o.sums[arm].NonZero)
		}
	}
	return n
}

// oneSided judges an arm in which no unit has an outcome, while some in the other do.
func (c *metricCheck) oneSided(silent experiment.Arm, all []metricCheck) {
	other := 1 - silent
	if c.sums[silent].N == 0 || c.sums[other].NonZero < leastOneSided || !c.result.Judged && c.evidenceOfSilence(silent) < clearEvidence {
		return
	}
	contrast := fmt.Sprintf("%s is 0 for all %s in %s, but not for %s of %s in %s.",
		c.Name, display.Units(c.sums[silent].N), silent, display.Count(c.sums[other].NonZero), display.Count(c.sums[other].N), other)
	if events := c.knownEvents(silent, all); c.Kind == experiment.Sum && events > 0 {
		c.warn("zero_values",
			fmt.Sprintf("%s The %s arm's events, at least %s, seem to be tracked with no value.", contrast, silent, display.Count(events)), valueCure)
		return
	}
	c.warn("one_arm",
		fmt.Sprintf("%s Either the %s arm does not track %q, or it really has none so far; the counts cannot tell which.", contrast, silent, c.Event),
		fmt.Sprintf("Before you trust this metric, check that the %s arm's code tracks %q. If it does not, mend that and run clipsmt restart.", silent, c.Event))
}

// evidenceOfSilence weighs that no unit with an outcome fell in an arm, against
// a treatment that merely halves or doubles the rate. Each of those units was
// assigned by its own stage's allocation, so a lopsided split is allowed for.
func (c *metricCheck) evidenceOfSilence(silent experiment.Arm) (evidence float64) {
	for _, stage := range c.Stages {
		arms, p := stage.Metrics[c.index], stage.Allocation
		if silent == experiment.Control {
			p = 1 - p
		}
		evidence += float64(arms.Control.NonZero+arms.Treatment.NonZero) * math.Log1p(p/2/(1-p))
	}
	return evidence
}
