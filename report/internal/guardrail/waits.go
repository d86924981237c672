package guardrail

import (
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// This file infers how long control's outcomes take, from the ages of the stages that have them.

// shortestWait returns the age of the youngest control units with an outcome, if
// so many younger ones have none that outcomes must take that long. Otherwise it is 0.
func shortestWait(stages []experiment.Stage, metric int, now time.Time) time.Duration {
	var youngest time.Time
	var older, outcomes, younger float64
	for _, s := range stages {
		if s.Metrics[metric].Control.NonZero > 0 && s.LastAt.After(youngest) {
			youngest = s.LastAt
		}
	}
	for _, s := range stages {
		if c := s.Metrics[metric].Control; s.LastAt.After(youngest) {
			younger += float64(c.N)
		} else {
			older, outcomes = older+float64(c.N), outcomes+float64(c.NonZero)
		}
	}
	const missingOutcomes = 5
	if outcomes == 0 || younger*outcomes/older < missingOutcomes {
		return 0
	}
	return now.Sub(youngest)
}

// usualWait returns the age that best separates older control units, who have more
// outcomes, from younger ones. It is 0 if no age does so beyond chance.
func usualWait(stages []experiment.Stage, metric int, now time.Time) (wait time.Duration) {
	var units, outcomes, olderUnits, olderOutcomes float64
	for _, s := range stages {
		units, outcomes = units+float64(s.Metrics[metric].Control.N), outcomes+float64(s.Metrics[metric].Control.NonZero)
	}
	best := 9.0 // in squared standard deviations
	for _, s := range slices.SortedFunc(slices.Values(stages), func(a, b experiment.Stage) int { return a.LastAt.Compare(b.LastAt) }) {
		olderUnits, olderOutcomes = olderUnits+float64(s.Metrics[metric].Control.N), olderOutcomes+float64(s.Metrics[metric].Control.NonZero)
		share := olderUnits / units
		surplus, variance := olderOutcomes-outcomes*share, outcomes*share*(1-share)
		if surplus > 0 && variance > 0 && surplus*surplus > best*variance {
			best, wait = surplus*surplus/variance, now.Sub(s.LastAt)
		}
	}
	return wait
}
