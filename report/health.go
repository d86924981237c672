package report

import (
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// Health says whether the numbers can be trusted.
type Health struct {
	experiment.Counters
	OutcomeHealth
	SampleRatio SampleRatio `json:"sample_ratio"`
	Warnings    []Warning   `json:"warnings"`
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
	// Code is a stable name: sample_ratio, no_events, or that of a counter.
	Code    string `json:"code"`
	Message string `json:"message"`
	Cure    string `json:"cure"`
	// Metric names the metric, if the fault is in only one.
	Metric string `json:"metric,omitempty"`
}

const sampleRatioAlpha = 0.001

func health(t experiment.Tally, all neyman.Scores, metrics []Metric) Health {
	c, units := t.Counters, all.Totals.Units()
	expected, z := all.SampleRatio()
	h := Health{
		Counters:    c,
		SampleRatio: SampleRatio{Treated: all.Totals.Treatment.N, Expected: expected, OK: true},
		Warnings:    []Warning{},
	}
	if units > 0 {
		p := neyman.Anytime{Alpha: sampleRatioAlpha, PlannedUnits: t.Run.Spec.PlannedUnits}.PValue(z, units)
		h.SampleRatio.PValue, h.SampleRatio.OK = &p, p >= sampleRatioAlpha
	}
	warn := func(when bool, code, message, cure string) {
		if when {
			h.Warnings = append(h.Warnings, Warning{Code: code, Message: message, Cure: cure})
		}
	}
	warn(!h.SampleRatio.OK, "sample_ratio",
		fmt.Sprintf("%d units were treated where the allocations predict %.0f.", h.SampleRatio.Treated, expected),
		"Do not trust this run. Run clipsmt verify and clipsmt doctor, then restart it.")
	warn(c.Dropped > 0, "dropped",
		fmt.Sprintf("Enrolments and events lost to a full queue: %d.", c.Dropped),
		"Set Options.SpoolDir, or raise Options.QueueLimit.")
	warn(c.Crossed > 0, "crossed",
		fmt.Sprintf("Units shown the other arm while Redis did not answer in time: %d. They are analysed as enrolled, which dilutes the effect.", c.Crossed),
		"If that is a large share, check Redis's latency or raise Options.Timeout.")
	warn(c.MissingID > 0, "missing_id",
		fmt.Sprintf("Evaluations and events left out because they had no %q: %d.", t.Run.Spec.Unit, c.MissingID),
		"Put that attribute in every context, for evaluation and for Track, as a string or an integer.")
	warn(c.InvalidValue > 0, "invalid_value",
		fmt.Sprintf("Events refused for a NaN or infinite value: %d.", c.InvalidValue),
		"Fix the value that the app passes to Track.")
	warn(c.TypeMismatch > 0, "type_mismatch",
		fmt.Sprintf("Evaluations that asked for a type which the arms do not have: %d.", c.TypeMismatch),
		"Give control and treatment the flag's type, and restart the experiment.")
	warn(c.Events == 0 && units >= 1000, "no_events",
		fmt.Sprintf("%d units have enrolled, but no event has counted; events of unknown units: %d.", units, c.UnknownUnit),
		"Check that Track uses the spec's event names, and the same unit id as the evaluation.")
	outcomes, warnings := outcomeHealth(t, metrics)
	h.OutcomeHealth, h.Warnings = outcomes, append(h.Warnings, warnings...)
	return h
}
