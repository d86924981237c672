package report

import (
	"fmt"
	"math"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

const day = 24 * time.Hour

// expectedEnd returns when a run that waits should have its decision at the
// latest: the horizon has filled, its units' windows have closed, and it is old enough.
func (t *scoredRun) expectedEnd(s standing) *time.Time {
	ripeAt := t.ripeAt()
	switch {
	// A ramp may be held for any time, and changes the pace with each step.
	case t.Run.State == experiment.Stopped, t.Run.Ramping(), t.spec.Horizon == 0 && !s.tooYoung:
		return nil
	case t.spec.Horizon == 0:
		return new(ripeAt.UTC())
	}
	filled, ok := t.filledAt()
	if !ok {
		return nil
	}
	// A run that is too young goes on taking in units, until a window before it is old enough.
	if ripeAt.After(t.Run.StartedAt) {
		filled = score.Later(filled, ripeAt.Add(-time.Duration(t.spec.Metrics[0].Window)))
	}
	end := t.At
	for _, m := range t.spec.Metrics {
		if !m.Informational {
			end = score.Later(end, filled.Add(time.Duration(m.Window)))
		}
	}
	return new(end.UTC())
}

// filledAt returns when the horizon's last unit enrolled, or should at the recent pace.
func (t *scoredRun) filledAt() (_ time.Time, ok bool) {
	missing := t.spec.Horizon
	for _, c := range t.closings {
		if missing -= c.Units(); missing <= 0 {
			return c.LastAt, true
		}
	}
	const longest = 100 * 365 * day
	wait := float64(missing) / t.recentPace()
	return t.At.Add(time.Duration(wait)), t.Run.State == experiment.Running && wait < float64(longest)
}

// recentPace returns the units a nanosecond over about the last quarter of the
// run. From its second day on that is 1 to 7 whole days, since traffic has a daily cycle.
func (t *scoredRun) recentPace() float64 {
	age := t.At.Sub(t.Run.StartedAt)
	span := age / 4
	if age >= day {
		span = min(max(span.Truncate(day), day), 7*day)
	}
	since := t.At.Add(-span)
	var units float64
	for _, stage := range t.Stages {
		switch n := float64(stage.Units()); {
		case !stage.LastAt.After(since):
		case stage.OpenedAt.Before(since):
			units += n * float64(stage.LastAt.Sub(since)) / float64(stage.LastAt.Sub(stage.OpenedAt))
		default:
			units += n
		}
	}
	return units / float64(max(span, 1))
}

// shortHorizon says, if it is so, that the first metric will have too few informative outcomes for an interval by the horizon.
func (r Report) shortHorizon(s standing) string {
	m := r.Metrics[0]
	// An absolute margin can be met with no interval.
	if r.Horizon == 0 || r.spoiler() != nil || r.Aim == experiment.NoHarm && !m.MarginIsRelative {
		return ""
	}
	var totals neyman.Arms
	for _, stage := range s.cohort.Stages {
		totals.Add(stage.Metrics[0])
	}
	binary := m.Kind == experiment.Binary
	k, times := float64(totals.Informative(binary)), max(1, float64(r.Horizon)/float64(max(s.cohort.Units, 1)))
	need := judge.LeastInformative(binary)
	// The count may be low by chance, by two of its standard deviations.
	if (k+2*math.Sqrt(k)+3)*times >= float64(need) {
		return ""
	}
	return fmt.Sprintf("At this rate %s will have about %d outcomes by the horizon, and a verdict needs %d.", m.Name, int64(k*times), need)
}
