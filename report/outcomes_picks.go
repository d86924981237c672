package report

import (
	"fmt"
	"maps"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

func (c *metricCheck) passedOver() int64 {
	return sightings(c.tally.Traffic).count(experiment.SeenPassedOver, c.Name)
}

// pickWarnings finds a where, above or below that does not see what it asks about.
func (c *metricCheck) pickWarnings() []Warning {
	seen := sightings(c.tally.Traffic)
	// An app may really send a value such as "<18", and its first event that counts shows so.
	if c.Where != nil && c.nonZero() == 0 && c.events.Arms[0].Counted+c.events.Arms[1].Counted == 0 {
		for _, d := range c.tally.Run.Spec.Doubts() {
			if d.Code == "never_matches" && d.Metric == c.Name {
				return c.warning("where_unmatched", fmt.Sprintf("No event has counted for %s. Under its where, %s.", c.Name, d.Message),
					capitalized(d.Cure)+". Then restart the experiment.")
			}
		}
	}
	if c.Where != nil {
		for _, name := range slices.Sorted(maps.Keys(*c.Where)) {
			switch a := seen.attribute(whereKey, name, experiment.WhereKey(c.Event, name)); {
			case a.Read >= enoughReadings && a.Absent == a.Read && c.nonZero() == 0:
				return c.warning("where_unmatched",
					fmt.Sprintf("%s asks for the tracking attribute %q, which none of %s events had.", c.Name, name, display.Count(a.Read)),
					"Add it to the event's tracking details, not to its context. Or correct its name in the spec, and restart the experiment.")
			case a.Misspelt >= fewMisspelt && atLeast(a.Misspelt, 0.01, a.Read-a.Absent-a.Unusable):
				return c.warning("where_unmatched",
					fmt.Sprintf("In %s events, %q differed from a value under where only by case or separators, so %s may be missing them.", display.Count(a.Misspelt), name, c.Name),
					"List each value exactly as the app sends it, and restart the experiment.")
			}
		}
	}
	tracked, empty := seen.tracked(c.Event), seen.count(experiment.SeenNoAmount, c.Event)
	switch {
	case (c.Above != nil || c.Below != nil) && empty >= enoughReadings && atLeast(empty, 0.999, tracked):
		return c.warning("zero_values",
			fmt.Sprintf("%s counts %s, but %q was tracked %s times with no value.", c.Name, display.Picks(c.Metric), c.Event, display.Count(empty)), valueCure)
	case c.nonZero() == 0 && c.passedOver() >= c.quiet() && c.passedOver() >= tracked:
		return c.warning("no_events",
			fmt.Sprintf("%s counts %s, and none of the %s that were tracked is one. Unless they are that rare, the spec does not fit them.", c.Name, display.Picks(c.Metric), display.Count(c.passedOver())),
			"Check the values that the app sends, and their unit, such as seconds against milliseconds.")
	}
	return nil
}
