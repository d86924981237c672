package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

const (
	// A few units always move, as when they change their plan or country.
	fewUnits    = 10
	dilutedFrom = 0.02
)

// strayCauses adds overrides, which can take an enrolled unit from its arm, but are no reason for low enrolment.
var strayCauses = slices.Concat(causes, []cause{{topic: experiment.SeenOverridden, phrase: "overridden"}})

// strayed warns of enrolled units that were served another value than their arm's.
func (c *checkup) strayed() {
	var arms []string
	for _, arm := range []struct {
		name              string
		topic             experiment.Topic
		strayed, enrolled int64
	}{
		{"treated", experiment.SeenStrayTreatment, c.Strayed.Treatment, c.units.Treatment},
		{"control", experiment.SeenStrayControl, c.Strayed.Control, c.units.Control},
	} {
		// An estimate from fewer ranks than this could be many times too high.
		if len(c.seen.names(arm.topic)) >= fewUnits && atLeast(arm.strayed, dilutedFrom, arm.enrolled) {
			arms = append(arms, fmt.Sprintf("%.0f%% of the %s %s units", 100*float64(arm.strayed)/float64(arm.enrolled), display.Count(arm.enrolled), arm.name))
		}
	}
	if arms == nil {
		return
	}
	list, greatest := byCause(strayCauses, func(topic experiment.Topic) int64 { return c.seen.count(experiment.SeenStray, string(topic)) })
	cure := "Keep the flag on and working for enrolled units."
	switch greatest.topic {
	case experiment.SeenOutside, experiment.SeenNoValue:
		cure = "Never lower the rollout or narrow the audience during a run: use clipsmt pause. Make the rollout sticky on the spec's unit, and send the attributes that it needs with every evaluation."
	case experiment.SeenExcluded:
		cure = "Exclude only by attributes that do not change, and settle exclude before the run."
	case experiment.SeenOverridden:
		cure = "Override only units that have not enrolled, or take them out with clipsmt forget."
	case experiment.SeenWrongType:
		cure = "Evaluate the flag as the arms' type everywhere."
	}
	c.warn("strayed",
		fmt.Sprintf("Roughly %s were later served another value than their arm's. They are analysed as enrolled, which dilutes the effect. Such evaluations that hosts noticed: %s.",
			strings.Join(arms, " and "), list),
		cure+" Unless it was brief, restart the experiment.")
}
