package report

import (
	"fmt"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Health says whether the numbers can be trusted.
type Health struct {
	experiment.Counters
	OutcomeHealth
	// Traffic is nil until a host has counted some.
	Traffic *Traffic `json:"traffic,omitempty"`
	// Imports has the files that clipsmt import has read, in order of time.
	Imports     []experiment.Import `json:"imports,omitempty"`
	SampleRatio SampleRatio         `json:"sample_ratio"`
	Warnings    []Warning           `json:"warnings"`
}

// SampleRatio compares the treated units with the sum of all units' allocations.
type SampleRatio struct {
	Treated  int64   `json:"treated"`
	Expected float64 `json:"expected"`
	// PValue is anytime-valid; it is nil with no units.
	PValue *float64 `json:"p_value"`
	// OK is false when PValue is below 0.001.
	OK bool `json:"ok"`
}

// A Warning is a fault that may affect the result, with what to do about it.
type Warning struct {
	// Code is a stable name. docs/troubleshooting.md lists them.
	Code    string `json:"code"`
	Message string `json:"message"`
	Cure    string `json:"cure"`
	// Metric names the metric, if the fault is in only one.
	Metric string `json:"metric,omitempty"`
	// Spoils says that the fault may be enough to change the decision, which is
	// then neither Ship nor NoGain.
	Spoils bool `json:"spoils,omitempty"`
}

const sampleRatioAlpha = 0.001

func health(t experiment.Tally, all neyman.Scores, metrics []Metric) Health {
	units, seen := Units{Control: all.Totals.Control.N, Treatment: all.Totals.Treatment.N}, sightings(t.Traffic)
	expected, z := all.SampleRatio()
	h := Health{
		Counters:    t.Counters,
		Imports:     t.Imports,
		Traffic:     seen.summary(t.Run.Spec, units),
		SampleRatio: SampleRatio{Treated: all.Totals.Treatment.N, Expected: expected, OK: true},
	}
	if units.Total() > 0 {
		p := neyman.Anytime{Alpha: sampleRatioAlpha, PlannedUnits: t.Run.Spec.PlannedUnits}.PValue(z, units.Total())
		h.SampleRatio.PValue, h.SampleRatio.OK = &p, p >= sampleRatioAlpha
	}
	c := checkup{tally: t, spec: t.Run.Spec, units: units, seen: seen, warnings: []Warning{}}
	if h.Traffic != nil {
		c.Traffic = *h.Traffic
	}
	if !h.SampleRatio.OK {
		c.warn("sample_ratio",
			fmt.Sprintf("%d units were treated where the allocations predict %.0f.", h.SampleRatio.Treated, expected),
			"Do not trust this run. Run clipsmt verify and clipsmt doctor, then restart it.")
	}
	c.notEvaluated()
	c.noEnrolment()
	c.strayed()
	c.sharedIDs()
	c.counters()
	c.hosts()
	c.noEvents()
	c.eventNames()
	c.eventIDs()
	c.eventTimes()
	c.attributes()
	c.imports()
	c.history()
	outcomes, warnings := outcomeHealth(t, metrics)
	c.warnings = append(c.warnings, warnings...)
	for i, w := range c.warnings {
		c.warnings[i].Spoils = c.spoils(w)
	}
	h.OutcomeHealth, h.Warnings = outcomes, c.warnings
	return h
}

// spoils takes a warning to spoil the result unless it is known not to.
func (c *checkup) spoils(w Warning) bool {
	switch w.Code {
	case "not_evaluated", "no_enrolment", "flag_error", "attribute_absent", "attribute_unmatched",
		"covariate_unreadable", "covariate_clamped", "bad_event_id", "bad_timestamp", "no_history", "silent_host", "fallback", "ratio_capped", "shared_id":
		// These cost units or precision, or change who enrols or what is measured, alike in both arms.
		return false
	case "missing_id":
		return c.anonymousEvents()
	case "dropped":
		return atLeast(c.tally.Counters.Dropped, 0.001, c.units.Total()+c.tally.Counters.Events)
	case "no_events", "every_unit":
		// Another metric's event may really be that rare, or that common. Only a margin rests on it.
		for i, m := range c.spec.Metrics {
			if slices.Contains([]string{m.Name, m.Numerator, m.Denominator}, w.Metric) && (i == 0 || m.Margin > 0 && w.Code == "no_events") {
				return true
			}
		}
		return w.Metric == ""
	}
	return true
}

// anonymousEvents reports whether many events have no unit id. Events are far
// fewer than evaluations, so they are judged alone.
func (c *checkup) anonymousEvents() bool {
	n := c.seen.count(experiment.SeenEventNoID, "")
	return n >= fewCalls && atLeast(n, 0.2, c.seen.allTracked())
}

// fewCalls is more than the odd anonymous visitor makes, however young the run.
const fewCalls = 20

// counters warns of the counters that are large enough to matter.
func (c *checkup) counters() {
	n, units := c.tally.Counters, c.units.Total()
	// Hosts of the first release do not count evaluations, but each unit had one.
	evaluations, events := max(c.Evaluations.inAudience(), units), n.Events+n.UnknownUnit
	if n.Dropped > 0 {
		c.warn("dropped",
			fmt.Sprintf("Enrolments and events lost to a full queue: %d.", n.Dropped),
			"Set Options.SpoolDir, or raise Options.QueueLimit.")
	}
	if n.Crossed >= fewUnits && atLeast(n.Crossed, dilutedFrom, units) || atLeast(n.Crossed, 0.5, units) {
		c.warn("crossed",
			fmt.Sprintf("Units shown the other arm while Redis did not answer in time: %d of %d. They are analysed as enrolled, which dilutes the effect.", n.Crossed, units),
			"Check Redis's latency, or raise Options.Timeout.")
	}
	if n.MissingID >= fewCalls && atLeast(n.MissingID, 0.2, n.MissingID+evaluations+events) ||
		c.anonymousEvents() ||
		len(c.seen) == 0 && atLeast(n.MissingID, 0.5, evaluations+events) {
		c.warn("missing_id",
			fmt.Sprintf("Evaluations and events left out because they had no %q: %d.", c.spec.Unit, n.MissingID),
			"Put that attribute in every context, for evaluation and for Track. A blank, a row of zeros, or a word such as undefined is no id.")
	}
	if atLeast(n.InvalidValue, 0.01, n.InvalidValue+events) {
		c.warn("invalid_value",
			fmt.Sprintf("Events refused for a NaN, infinite or null value: %d.", n.InvalidValue),
			"Fix the value that the app passes to Track.")
	}
	if atLeast(n.TypeMismatch, 0.01, n.TypeMismatch+evaluations) {
		c.warn("type_mismatch",
			fmt.Sprintf("Evaluations that asked for a type which the arms do not have: %d.", n.TypeMismatch),
			"Give control and treatment the flag's type, and restart the experiment.")
	}
}
