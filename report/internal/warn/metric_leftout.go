package warn

import (
	"fmt"
	"math"
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
)

// Events from before a unit's enrolment are normal, and cannot depend on its arm. So if one arm
// has more events left out than the other, some of those were really outcomes.
const (
	// clearTiltSquared is the square of a number of standard errors. Over 32 groups it amounts
	// to a Student's t of 5, which chance reaches at one look in 50,000.
	clearTiltSquared = 32 * 5 * 5 / (31 + 5*5.0)
	// tiltScale is the weight that Redis gives to an event whose arm was certain.
	tiltScale = 1000
)

// unevenLoss warns of a loss of events that differs between the arms beyond
// chance, and by enough to change how the effect reads.
func (c *metricCheck) unevenLoss() {
	// The test is over groups of units, because one unit can lose many events.
	var tilts []float64
	for _, tilt := range c.events.Tilt {
		tilts = append(tilts, float64(tilt))
	}
	lost := math.Abs(float64(Total(c.events.Tilt[:]))) / tiltScale
	if !judge.Uneven(slices.Values(tilts), math.Sqrt(clearTiltSquared)) || !c.couldChangeTheEffect(lost/float64(c.scored())) {
		return
	}
	control, treatment := c.events.Arms[experiment.Control], c.events.Arms[experiment.Treatment]
	c.warn("uneven_loss",
		fmt.Sprintf("The arms lose events of %s unevenly, which biases its result. Left out were %s events of %s in control, and %s of %s in treatment.",
			c.Name, display.Count(control.LeftOut), display.Units(c.sums[experiment.Control].N), display.Count(treatment.LeftOut), display.Units(c.sums[experiment.Treatment].N)),
		"Events are left out for a timestamp before the unit's enrolment or in the future, a NaN value, or another unit's event_id. "+
			"The counters say which. A timestamp from a user's device can be seconds slow: send the server's time, or none. Then run clipsmt restart.")
}

// scored counts the units that the tilts' weights stand for, which take in those of any other treatments.
func (c *checkup) scored() (units int64) {
	for i := range c.Stages {
		units += c.Stages[i].Units()
	}
	return units
}

// couldChangeTheEffect takes the events that one arm has lost beyond the other, for each unit.
func (c *metricCheck) couldChangeTheEffect(lost float64) bool {
	effect, counted := c.result, c.eventsCounted()
	if effect.ATE == nil || effect.SE == nil || counted == 0 {
		return true
	}
	if c.Kind == experiment.Percentile {
		// The lost events may all have been beyond the percentile, so they matter once they are a tenth of those.
		return lost*float64(c.units) >= 0.1*min(c.Percentile, 100-c.Percentile)/100*float64(counted)
	}
	// A lost event is taken to be worth as much as the average one that counted.
	hidden := lost * (math.Abs(c.sums[experiment.Control].Sum) + math.Abs(c.sums[experiment.Treatment].Sum)) / float64(counted)
	return hidden >= max(*effect.SE/2, math.Abs(*effect.ATE)/10)
}
