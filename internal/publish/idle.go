package publish

import (
	"math"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
)

// This file says when a run that nobody writes to needs a new report all the same.

// Outdated reports whether time alone may have changed a report. Both times are on Redis's clock.
func Outdated(run *experiment.Run, publishedAt, now time.Time) bool {
	matureAt := judge.MatureAt(*run)
	matured := run.Spec.MinDuration > 0 && run.State != experiment.Stopped && publishedAt.Before(matureAt) && now.After(matureAt)
	// A report is from the future if that clock has stepped back.
	return matured || now.Sub(publishedAt).Abs() > IdleAge(run)
}

// IdleAge returns how old a run's report may grow while nothing is written to the run. Windows close and
// steps end with time alone. A run that acts by itself must not be late for those, nor wait long
// if the process that published its decision died before it could carry that out.
func IdleAge(run *experiment.Run) time.Duration {
	const forEver, ifWindowed, ifActing, shortest = time.Duration(math.MaxInt64), time.Minute, 10 * time.Second, 250 * time.Millisecond
	soonest := forEver
	for _, m := range run.Spec.Metrics {
		if m.Window > 0 {
			soonest = min(soonest, time.Duration(m.Window))
		}
	}
	switch {
	case run.State == experiment.Stopped:
		return forEver
	case run.Ramping():
		soonest = min(soonest, time.Duration(run.Spec.Ramp.Every))
	case len(run.Spec.Auto) == 0 && soonest == forEver:
		return forEver
	case len(run.Spec.Auto) == 0:
		return ifWindowed
	}
	return min(max(soonest/8, shortest), ifActing)
}
