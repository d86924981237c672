package warn

import (
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// percentileBounds warns of a percentile that rests on clamped values, or on too few of its units' events.
func (c *metricCheck) percentileBounds() {
	control, treatment := c.events.Arms[experiment.Control], c.events.Arms[experiment.Treatment]
	kept := func(e experiment.ArmEvents) int64 { return e.Counted - e.BeyondMax }
	// A clamped value matters only if so many are clamped that the percentile is among them.
	low := func(e experiment.ArmEvents) bool {
		return e.TooLow >= leastClamped && AtLeast(e.TooLow, c.Percentile/100, kept(e))
	}
	high := func(e experiment.ArmEvents) bool {
		return e.TooHigh >= leastClamped && AtLeast(e.TooHigh, 1-c.Percentile/100, kept(e))
	}
	describe := func(what string, inControl, inTreatment int64) string {
		return fmt.Sprintf("So many values of %s are %s that its percentile is among them: %s of %s in control, and %s of %s in treatment.",
			c.Name, what, display.Count(inControl), display.Count(kept(control)), display.Count(inTreatment), display.Count(kept(treatment)))
	}
	const cure = "Check the sign and the unit of the values that the app sends, or leave those events out with above or below. Then run clipsmt restart -f."
	switch {
	case low(control) || low(treatment):
		c.warn("floored", describe("negative or below 1e-9, and count as 0,", control.TooLow, treatment.TooLow), cure)
	case high(control) || high(treatment):
		c.warn("capped", describe("above 1e15, and count as that,", control.TooHigh, treatment.TooHigh), cure)
	case c.onlyZeros():
		c.warn("zero_values", fmt.Sprintf("Every value of %s is 0 in at least one arm: %q seems to be tracked with no value.", c.Name, c.Event), valueCure)
	}
	full := control.Capped.Units + treatment.Capped.Units
	if dropped := control.BeyondMax + treatment.BeyondMax; dropped > 0 && excess(float64(full), float64(c.nonZero()), ordinaryShare) >= clearEvidence {
		w := c.note("max_events",
			fmt.Sprintf("Of the %s with an event of %s, %s have reached its max_events of %s, and %s later events were left out. Harm that begins later would not show in them.",
				display.Units(c.nonZero()), c.Name, display.Count(full), display.Count(c.MaxEvents), display.Count(dropped)),
			"Unless each unit's first events are all that matter, track a random sample of the events or raise max_events, and run clipsmt restart -f.")
		w.Metric = c.Name
	}
}

// onlyZeros reports whether some arm has had many events, and every one of them had the value 0.
func (c *metricCheck) onlyZeros() bool {
	var hasValue [2]bool
	for _, h := range c.Histograms {
		for _, band := range h.Bands {
			hasValue[h.Arm] = hasValue[h.Arm] || h.Metric == c.index && band.Values[0] > 0
		}
	}
	return !hasValue[0] && c.sums[0].Sum >= leastZeros || !hasValue[1] && c.sums[1].Sum >= leastZeros
}
