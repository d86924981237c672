package experiment

import (
	"fmt"

	"github.com/clipsmt/clipsmt/neyman"
)

// This file checks the keys that shape a run's decision: horizon, min_duration and margin.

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
		c.failf("min_duration", "%v is negative; give a duration such as 7d, or leave it out", s.MinDuration)
	}
}

func (c *checker) margin(key string, m Metric) {
	switch {
	case m.Margin == 0 && !c.written(key):
	case !(m.Margin > 0 && m.Margin <= maxBound):
		c.failf(key, "%v is out of range; give the size of the harm that is acceptable, above 0 whatever the goal", m.Margin)
	case m.Kind == Binary && m.Margin >= 1:
		c.failf(key, "%v would accept any harm to a rate; give a share, such as 0.002 for 0.2 percentage points", m.Margin)
	}
}

func (d *doubts) ending(s Spec) {
	if s.Horizon > 0 && s.Horizon <= 2*neyman.MinArmUnits {
		d.add("small_horizon", "horizon", "",
			fmt.Sprintf("%d units are too few for any verdict, so the run can only end in no_gain", s.Horizon),
			"give the number of units, not of days, that clipsmt plan works out")
	}
	for i, m := range s.Metrics {
		switch lo, hi := m.Bounds(); {
		case m.Margin == 0:
		case i == 0:
			d.add("idle_margin", "metrics[0].margin", m.Name,
				"the margin of "+quote(m.Name)+" decides nothing, because the first metric must be better to ship",
				"put first the metric that should improve, or remove the margin")
		case m.Margin >= hi-lo:
			d.add("idle_margin", item("metrics", i)+".margin", m.Name,
				fmt.Sprintf("a margin of %v accepts any harm to %s, whose outcomes span only %v", m.Margin, quote(m.Name), hi-lo),
				"give the acceptable harm to its mean, in the metric's own units")
		}
	}
}
