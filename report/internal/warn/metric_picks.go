package warn

import (
	"fmt"
	"maps"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

func (c *metricCheck) passedOver() int64 {
	return c.seen.Count(experiment.SeenPassedOver, c.Name)
}

// picks warns of a where, above or below that does not see what it asks about.
func (c *metricCheck) picks() {
	// An app may really send a value such as "<18", and its first event that counts shows so.
	if c.Where != nil && c.nonZero() == 0 && c.eventsCounted() == 0 {
		for _, d := range c.spec.Doubts() {
			if d.Code == "never_matches" && d.Metric == c.Name {
				c.warn("where_unmatched", fmt.Sprintf("No event has counted for %s. Under its where, %s.", c.Name, d.Message),
					capitalized(d.Cure)+". Then restart the experiment.")
				return
			}
		}
	}
	if c.Where != nil {
		for _, name := range slices.Sorted(maps.Keys(*c.Where)) {
			switch a := c.seen.Attribute(traffic.WhereKey, name, experiment.WhereKey(c.Event, name)); {
			case a.Read >= enoughReadings && a.Absent == a.Read && c.nonZero() == 0:
				c.warn("where_unmatched",
					fmt.Sprintf("%s asks for the tracking attribute %q, which none of %s events had.", c.Name, name, display.Count(a.Read)),
					"Add it to the event's tracking details, not to its context. Or correct its name in the spec, and restart the experiment.")
				return
			case a.Misspelt >= fewMisspelt && AtLeast(a.Misspelt, 0.01, a.Read-a.Absent-a.Unusable):
				c.warn("where_unmatched",
					fmt.Sprintf("In %s events, %q differed from a value under where only by case or separators, so %s may be missing them.", display.Count(a.Misspelt), name, c.Name),
					"List each value exactly as the app sends it, and restart the experiment.")
				return
			}
		}
	}
	tracked, empty := c.seen.Tracked(c.Event), c.seen.Count(experiment.SeenNoAmount, c.Event)
	switch {
	case (c.Above != nil || c.Below != nil) && c.Value == "" && empty >= enoughReadings && AtLeast(empty, 0.999, tracked):
		c.warn("zero_values",
			fmt.Sprintf("%s counts %s, but %q was tracked %s times with no value.", c.Name, display.Picks(c.Metric), c.Event, display.Count(empty)), valueCure)
	case c.nonZero() == 0 && c.passedOver() >= c.quiet() && c.passedOver() >= tracked:
		w := c.warn("no_events",
			fmt.Sprintf("%s counts %s, and none of the %s that were tracked is one. Unless they are that rare, the spec does not fit them.", c.Name, display.Picks(c.Metric), display.Count(c.passedOver())),
			"Check the values that the app sends, and their unit, such as seconds against milliseconds.")
		w.Spoils = c.missingEventsMatter()
	}
}

// values warns of a metric whose events often lack the attribute that it takes for their value.
func (c *metricCheck) values() {
	lost := c.seen.Count(experiment.SeenNoValueFor, c.Name)
	if lost < fewMisspelt || !AtLeast(lost, 0.05, lost+c.eventsCounted()) {
		return
	}
	source := "the event's own value"
	if c.Value != "" {
		source = fmt.Sprintf("the tracking attribute %q", c.Value)
	}
	w := c.warn("value_missing",
		fmt.Sprintf("%s takes %s, which was missing or no finite number in %s. They did not count for it.", c.Name, source, display.Events(lost)),
		"Send it with every such event, as a number or as text such as 42.50. If some events rightly have none, pick the others with where.")
	// A loss that is the same in both arms only shrinks the effect, and uneven_loss finds one that is not.
	w.Spoils = c.eventsCounted() == 0 && c.missingEventsMatter()
}
