package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

const day = 24 * time.Hour

// expectedEnd returns when a run that waits should have its decision at the
// latest: the horizon has filled, its units' windows have closed, and it is old enough.
func expectedEnd(t experiment.Tally, s standing) *time.Time {
	spec := t.Run.Spec
	switch {
	case t.Run.State == experiment.Stopped, spec.Horizon == 0 && !s.tooYoung:
		return nil
	case spec.Horizon == 0:
		return new(matureAt(t.Run).UTC())
	}
	filled, ok := filledAt(t, s.closings)
	if !ok {
		return nil
	}
	end := later(t.At, matureAt(t.Run))
	for _, m := range spec.Metrics {
		end = later(end, filled.Add(time.Duration(m.Window)))
	}
	return new(end.UTC())
}

// filledAt returns when the horizon's last unit enrolled, or should at the recent pace.
func filledAt(t experiment.Tally, closings []closing) (_ time.Time, ok bool) {
	missing := t.Run.Spec.Horizon
	for _, c := range closings {
		if missing -= c.units(); missing <= 0 {
			return c.LastAt, true
		}
	}
	const longest = 100 * 365 * day
	wait := float64(missing) / recentPace(t)
	return t.At.Add(time.Duration(wait)), t.Run.State == experiment.Running && wait < float64(longest)
}

// recentPace returns the units a nanosecond over about the last quarter of the
// run. From its second day on that is 1 to 7 whole days, since traffic has a daily cycle.
func recentPace(t experiment.Tally) float64 {
	age := t.At.Sub(t.Run.StartedAt)
	span := age / 4
	if age >= day {
		span = min(max(span.Truncate(day), day), 7*day)
	}
	since := t.At.Add(-span)
	var units float64
	for _, stage := range t.Stages {
		switch n := float64(stage.Metrics[0].Units()); {
		case !stage.LastAt.After(since):
		case stage.OpenedAt.Before(since):
			units += n * float64(stage.LastAt.Sub(since)) / float64(stage.LastAt.Sub(stage.OpenedAt))
		default:
			units += n
		}
	}
	return units / float64(max(span, 1))
}
