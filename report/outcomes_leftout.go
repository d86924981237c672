package report

import (
	"fmt"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// Events from before a unit's enrolment are normal, and cannot depend on its arm. So if one arm
// has more events left out than the other, some of those were really outcomes.
const (
	// clearTilt is a value of Student's t that 32 groups reach by chance at one look in 50,000.
	clearTilt = 5
	// tiltScale is the weight that Redis gives to an event whose arm was certain.
	tiltScale = 1000
)

// leftOutWarnings finds a loss of events that differs between the arms beyond
// chance, and by enough to change how the effect reads.
func (c *metricCheck) leftOutWarnings() []Warning {
	// The test is over groups of units, because one unit can lose many events.
	groups, sum, squares := float64(len(c.events.Tilt)), 0.0, 0.0
	for _, tilt := range c.events.Tilt {
		x := float64(tilt) / tiltScale
		sum, squares = sum+x, squares+x*x
	}
	variance := max(0, groups*squares-sum*sum) / (groups - 1) // of the sum
	if sum*sum <= clearTilt*clearTilt*variance || !c.couldChangeTheEffect(math.Abs(sum)/float64(c.units())) {
		return nil
	}
	control, treatment := c.events.Arms[experiment.Control], c.events.Arms[experiment.Treatment]
	return c.warning("uneven_loss",
		fmt.Sprintf("The arms lose events of %s unevenly, which biases its result. Left out were %s events of %s in control, and %s of %s in treatment.",
			c.Name, display.Count(control.LeftOut), display.Units(c.sums[experiment.Control].N), display.Count(treatment.LeftOut), display.Units(c.sums[experiment.Treatment].N)),
		"Events are left out for a timestamp before the unit's enrolment or in the future, a NaN value, or another unit's event_id. "+
			"The counters say which. A timestamp from a user's device can be seconds slow: send the server's time, or none. Then run clipsmt restart.")
}

// couldChangeTheEffect takes the events that one arm has lost beyond the other, for each unit.
func (c *metricCheck) couldChangeTheEffect(lost float64) bool {
	effect, counted := c.overAllUnits(), c.events.Arms[experiment.Control].Counted+c.events.Arms[experiment.Treatment].Counted
	if effect.ATE == nil || effect.SE == nil || counted == 0 {
		return true
	}
	// A lost event is taken to be worth as much as the average one that counted.
	hidden := lost * (math.Abs(c.sums[experiment.Control].Sum) + math.Abs(c.sums[experiment.Treatment].Sum)) / float64(counted)
	return hidden >= max(*effect.SE/2, math.Abs(*effect.ATE)/10)
}
