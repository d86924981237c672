package experiment

import (
	"fmt"

	"github.com/clipsmt/clipsmt/neyman"
)

// This file checks the keys that shape a run's decision: horizon and min_duration.

func (c *checker) ending(s Spec) {
	switch {
	case s.Horizon == 0 && !c.written("horizon"):
	case s.Horizon < 1 || s.Horizon > maxBound:
		c.failf("horizon", "%d is out of range; give the number of units that clipsmt plan works out, or leave it out", s.Horizon)
	case len(s.Metrics) > 0 && s.Metrics[0].Window == 0 && s.Metrics[0].Kind == Ratio:
		c.failf("horizon", "needs a window on both parts of the first metric, or its outcomes would never be final; give them one, such as window: 7d")
	case len(s.Metrics) > 0 && s.Metrics[0].Window == 0 && !c.written("metrics[0].window"):
		c.failf("horizon", "needs a window on the first metric, or its outcomes would never be final; give that metric one, such as window: 7d")
	}
	if s.MinDuration < 0 {
		c.failf("min_duration", "%v is negative; give a duration such as 7d, or leave it out", s.MinDuration.Short())
	}
}

func (d *doubts) ending(s Spec) {
	if s.Horizon > 0 && s.Horizon <= 2*neyman.MinArmUnits {
		d.add("small_horizon", "horizon", "",
			fmt.Sprintf("%d units are too few to find any but a huge effect", s.Horizon),
			"give the number of units, not of days, that clipsmt plan works out")
	}
}
