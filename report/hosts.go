package report

import (
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// This file warns of writes that may never have reached Redis, which no counter can count.

// longestSilence is over twice the longest gap between a busy host's batches.
const longestSilence = 5 * time.Second

// silentHosts returns, in order, when each host was last heard that said more would follow, and then fell silent.
func silentHosts(t experiment.Tally) (heardAt []time.Time) {
	for _, at := range t.BusyAt {
		if observedUntil(t).Sub(at) > longestSilence {
			heardAt = append(heardAt, at)
		}
	}
	return heardAt
}

func (c *checkup) hosts() {
	if silent := silentHosts(c.tally); len(silent) > 0 {
		c.warn("silent_host",
			fmt.Sprintf("Hosts that fell silent in the middle of their traffic: %d, the latest at %s. What they had not delivered is missing: "+
				"a moment's writes if a host was killed, and all since then if it was cut off from Redis.", len(silent), display.Time(silent[len(silent)-1])),
			"Call openfeature.Shutdown before the app exits, and set Options.SpoolDir, so that writes outlast an outage.")
	}
	if n := c.tally.Counters.Fallback; n >= fewCalls && atLeast(n, 0.05, c.units.Total()) {
		c.warn("fallback",
			fmt.Sprintf("Evaluations that Redis did not answer in time: %s. Their hosts delivered those units later, but a host that ended first, with no spool, lost its own.", display.Count(n)),
			"Check Redis's health and latency, and set Options.SpoolDir.")
	}
}
