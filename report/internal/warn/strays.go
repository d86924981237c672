package warn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

const (
	// A few units always move, as when they change their plan or country.
	fewUnits    = 10
	dilutedFrom = 0.02
)

// strayed warns of enrolled units that were served another value than their arm's.
func (c *checkup) strayed() {
	var arms []string
	for _, arm := range []struct {
		name     string
		topic    experiment.Topic
		enrolled int64
	}{
		{"treated", experiment.SeenStrayTreatment, c.Treated},
		{"control", experiment.SeenStrayControl, c.Control},
	} {
		strayed := c.seen.Strayed(arm.topic, arm.enrolled)
		// An estimate from fewer ranks than this could be many times too high.
		if len(c.seen.Names(arm.topic)) >= fewUnits && AtLeast(strayed, dilutedFrom, arm.enrolled) {
			arms = append(arms, fmt.Sprintf("%.0f%% of the %s %s units", 100*float64(strayed)/float64(arm.enrolled), display.Count(arm.enrolled), arm.name))
		}
	}
	if arms == nil {
		return
	}
	// An override can also take an enrolled unit from its arm.
	fates := append(slices.Clone(traffic.TurnedAway), traffic.Overridden)
	list, commonest := byFate(fates, func(topic experiment.Topic) int64 { return c.seen.Count(experiment.SeenStray, string(topic)) })
	cure := cmp.Or(commonest.StrayCure, "Keep the flag on and working for enrolled units.")
	c.warn("strayed",
		fmt.Sprintf("Roughly %s were later served another value than their arm's. They are analysed as enrolled, which dilutes the effect. Such evaluations that hosts noticed: %s.",
			strings.Join(arms, " and "), list),
		cure+" Unless it was brief, restart the experiment.")
}
