package warn

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// Events that go on after a window are normal, and in a long run they are most
// events. So a warning needs two things: many units that had nothing in their
// window have an event after it, and those events come as people's own do not.
const (
	leastLost = 20
	// manyLost is a share of the lost events and the units with an outcome together.
	// manyLostIfRecurring holds where units with an outcome have late events too.
	manyLost, manyLostIfRecurring = 1.0 / 3, 0.75
	// hopeless is the number lost for each outcome at which timing no longer matters.
	hopeless = 50
	// surge is how many times faster than within the window late events must come.
	surge = 2

	windowCure = "An event counts at the time of its Track call, so give one that is sent later its own time, as the tracking attribute timestamp. Or lengthen the window, and run clipsmt restart -f."
)

// window warns of a window that leaves out the events that it was meant to count.
func (c *metricCheck) window() {
	lostInControl := Total(c.events.Arms[experiment.Control].Lost[:])
	lost := lostInControl + Total(c.events.Arms[experiment.Treatment].Lost[:])
	if !c.loses(manyLost) {
		return
	}
	// Events recur if units with an outcome have half their share of the late ones.
	late := Total(c.events.Late[:])
	recurring := late-lost >= 5 && 2*float64(late-lost)/float64(late) >= float64(c.nonZero())/float64(c.units)
	var why string
	switch {
	case c.comeDaily():
		why = "Nearly all came at one time of day, as from a scheduled job."
	case c.surgeAfterWindow() && (!recurring || c.loses(manyLostIfRecurring)):
		why = "They came faster than events do within it, so they are probably sent late, or the window is too short."
	case !recurring && lost >= hopeless*max(c.nonZero(), 1):
		why = "They may be sent late, or the window may be too short."
	default:
		return
	}
	c.warn("after_window", c.counted(fmt.Sprintf(
		"The %s window of %s left out %s events of units that had none within it (%s in control), while %s had an outcome. %s",
		c.Window.Short(), c.Name, display.Count(lost), display.Count(lostInControl), display.Units(c.nonZero()), why)), windowCure)
}

// loses reports whether more than a share is lost, in either arm or in both together.
func (c *metricCheck) loses(share float64) bool {
	many := func(groups []int64, outcomes int64) bool {
		k := spreadOut(groups)
		return k >= leastLost && excess(k, k+float64(outcomes), share) >= clearEvidence
	}
	control, treatment := c.events.Arms[experiment.Control].Lost, c.events.Arms[experiment.Treatment].Lost
	both := control
	for i, n := range treatment {
		both[i] += n
	}
	return many(both[:], c.nonZero()) || many(control[:], c.sums[experiment.Control].NonZero) || many(treatment[:], c.sums[experiment.Treatment].NonZero)
}

// spreadOut returns the events that there would be if every group had as many
// as the median one, which a few busy units do not move.
func spreadOut(groups []int64) float64 {
	sorted, n := slices.Sorted(slices.Values(groups)), len(groups)
	return float64(min(Total(groups), int64(n)*(sorted[n/2-1]+sorted[n/2])/2))
}

// comeDaily reports whether nine in ten lost events came in the same two hours
// of the day, though their units had many more hours in which to have them, and
// mostly enrolled at other times.
func (c *metricCheck) comeDaily() bool {
	lost := c.events.LostByHour
	if c.unitHours(time.Duration(c.Window).Hours(), math.Inf(1)) < 4*float64(c.units) {
		return false
	}
	var enrolled [len(lost)]int64
	for _, stage := range c.Stages {
		enrolled[stage.LastAt.UTC().Hour()] += stage.Metrics[0].Units()
	}
	daily := false
	for h := range lost {
		if next := (h + 1) % len(lost); 10*(lost[h]+lost[next]) >= 9*Total(lost[:]) {
			if 2*(enrolled[h]+enrolled[next]) > c.units {
				return false
			}
			daily = true
		}
	}
	return daily
}

// surgeAfterWindow reports whether, at some age, units have events at well over
// the rate within their window. Left to themselves, people are busiest at first.
func (c *metricCheck) surgeAfterWindow() bool {
	window, counted := time.Duration(c.Window).Hours(), c.eventsCounted()
	within := c.unitHours(time.Duration(c.After).Hours(), window)
	for i, late := range c.events.Late {
		from, to := math.Ldexp(window, i), math.Ldexp(window, i+1)
		if i == len(c.events.Late)-1 {
			to = math.Inf(1)
		}
		if late >= leastLost/2 && surges(late, counted, c.unitHours(from, to), within) {
			return true
		}
	}
	return false
}

func surges(late, counted int64, lateHours, countedHours float64) bool {
	// The floor is for units whose ages the stages give only roughly.
	expected := surge * max(lateHours, countedHours/100)
	return excess(float64(late), float64(late+counted), expected/(expected+countedHours)) >= clearEvidence
}

// unitHours returns the time that all units together have spent between two
// ages, in hours. It takes each unit to be as old as its stage.
func (c *checkup) unitHours(from, to float64) (hours float64) {
	for _, stage := range c.Stages {
		age := max(c.now.Sub(stage.OpenedAt), c.now.Sub(stage.LastAt)).Hours()
		hours += float64(stage.Metrics[0].Units()) * max(0, min(age, to)-from)
	}
	return hours
}

// unitemisedLateness judges the late events that hosts of format 1 counted, of
// which only the number is known.
func (c *checkup) unitemisedLateness() {
	var names []string
	shortest := math.Inf(1)
	for _, m := range c.spec.Metrics {
		if m.Window > 0 && m.Kind != experiment.Ratio {
			names, shortest = append(names, m.Name), min(shortest, time.Duration(m.Window).Hours())
		}
	}
	late, counted := c.Counters.AfterWindow-c.Outcomes.AfterWindow, c.Counters.Events
	if names == nil || late < leastLost || excess(float64(late), float64(late+counted), manyLostIfRecurring) < clearEvidence ||
		!surges(late, counted, c.unitHours(shortest, math.Inf(1)), c.unitHours(0, shortest)) && late < hopeless*max(counted, 1) {
		return
	}
	w := c.warn("after_window", fmt.Sprintf(
		"%s events came after the window of %s, against %s that counted. They may be sent late, or only recur: hosts of an older release did not count which.",
		display.Count(late), strings.Join(names, " or "), display.Count(counted)), windowCure)
	if len(names) == 1 {
		w.Metric = names[0]
	}
}
