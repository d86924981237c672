package warn

import (
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// hosts warns of calls that hosts could not use, and of writes that they could not deliver.
func (c *checkup) hosts() {
	c.counters()
	c.undelivered()
}

// anonymousEvents reports whether many events have no unit id. Events are far
// fewer than evaluations, so they are judged alone.
func (c *checkup) anonymousEvents() bool {
	n := c.seen.Of(experiment.SeenEventNoID)
	return n >= fewCalls && AtLeast(n, 0.2, c.seen.AllSent())
}

// fewCalls is more than the odd anonymous visitor makes, however young the run.
const fewCalls = 20

// counters warns of the counters that are large enough to matter.
func (c *checkup) counters() {
	n, units := c.Counters, c.units
	// Hosts of format 1 do not count evaluations, but each unit had one.
	evaluations, events := max(c.seen.InAudience(), units), n.Events+n.UnknownUnit
	if n.Dropped > 0 {
		w := c.warn("dropped",
			fmt.Sprintf("Enrolments and events lost to a full queue: %s.", display.Count(n.Dropped)),
			"Set Options.SpoolDir, or raise Options.QueueLimit.")
		w.Spoils = AtLeast(n.Dropped, 0.001, units+n.Events)
	}
	if n.Crossed >= fewUnits && AtLeast(n.Crossed, dilutedFrom, units) || AtLeast(n.Crossed, 0.5, units) {
		c.warn("crossed",
			fmt.Sprintf("Units shown the other arm while Redis did not answer in time: %s of %s. They are analysed as enrolled, which dilutes the effect.",
				display.Count(n.Crossed), display.Count(units)),
			"Check Redis's latency, or raise Options.Timeout.")
	}
	if n.MissingID >= fewCalls && AtLeast(n.MissingID, 0.2, n.MissingID+evaluations+events) ||
		c.anonymousEvents() ||
		len(c.seen) == 0 && AtLeast(n.MissingID, 0.5, evaluations+events) {
		w := c.warn("missing_id",
			fmt.Sprintf("Evaluations and events left out because they had no %q: %s.", c.spec.Unit, display.Count(n.MissingID)),
			"Put that attribute in every context, for evaluation and for Track. A blank, a row of zeros, or a word such as undefined is no id.")
		w.Spoils = c.anonymousEvents()
	}
	if AtLeast(n.InvalidValue, 0.01, n.InvalidValue+events) {
		c.warn("invalid_value",
			fmt.Sprintf("Events refused for a NaN, infinite or null value: %s.", display.Count(n.InvalidValue)),
			"Fix the value that the app passes to Track.")
	}
	if AtLeast(n.TypeMismatch, 0.01, n.TypeMismatch+evaluations) {
		c.warn("type_mismatch",
			fmt.Sprintf("Evaluations that asked for a type which the arms do not have: %s.", display.Count(n.TypeMismatch)),
			"Give control and treatment the flag's type, and restart the experiment.")
	}
}

// longestSilence is over twice the longest gap between a busy host's batches.
const longestSilence = 5 * time.Second

// CutOff reports whether hosts fell silent in the middle of their traffic, and none has been heard from since.
// Their units and events may then be waiting for Redis.
func CutOff(t *experiment.Tally) bool {
	if len(t.BusyAt) == 0 {
		return false
	}
	last := t.BusyAt[len(t.BusyAt)-1]
	return t.At.Sub(last) > longestSilence && t.WrittenAt.Sub(last) <= longestSilence
}

// undelivered warns of writes that may never have reached Redis, which no counter can count.
func (c *checkup) undelivered() {
	// These are the times of the last batch of each host that said more would follow, and then fell silent.
	silent := slices.DeleteFunc(slices.Clone(c.BusyAt), func(at time.Time) bool { return c.now.Sub(at) <= longestSilence })
	if len(silent) > 0 {
		c.note("silent_host",
			fmt.Sprintf("Hosts that fell silent in the middle of their traffic: %d, the latest at %s. What they had not delivered is missing: "+
				"a moment's writes if a host was killed, and all since then if it was cut off from Redis.", len(silent), display.Time(silent[len(silent)-1])),
			"Call openfeature.Shutdown before the app exits, and set Options.SpoolDir, so that writes outlast an outage.")
	}
	if n := c.Counters.Fallback; n >= fewCalls && AtLeast(n, 0.05, c.units) {
		c.note("fallback",
			fmt.Sprintf("Evaluations that Redis did not answer in time: %s. Their hosts delivered those units later, but a host that ended first, with no spool, lost its own.", display.Count(n)),
			"Check Redis's health and latency, and set Options.SpoolDir.")
	}
}
