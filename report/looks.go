package report

import (
	"iter"
	"sort"
	"time"

	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// This file says when the metrics are judged, and on which units.

// A look is one occasion on which the metrics are judged.
type look struct {
	// Look is the zero value without a horizon.
	judge.Look
	// cohort has the units on which the first metric is judged, and at is when they could first be.
	cohort score.Cohort
	at     time.Time
	// young says that the run had not yet lasted its min_duration.
	young bool
	// unripe says that it could not yet ship: it was young, or had not yet taken in the units of its ramp's last step.
	unripe bool
	// repeated says that the cohort is that of the look before.
	repeated bool
	// extra says that the look is made now, only to find harm, and judges each metric with no window on all units.
	extra bool
}

// looks yields a run's looks in order. A run without a horizon has one, which is made now.
//
// A run with a horizon has one as each stage closed, and one when it became ripe, so
// every report sees the same earlier looks. Until it is ripe it takes in every stage,
// even past the horizon. After that, a stage that does not fit makes the look before the final one.
func (t *scoredRun) looks() iter.Seq[look] {
	matureAt, ripeAt, horizon := judge.MatureAt(t.Run), t.ripeAt(), t.spec.Horizon
	return func(yield func(look) bool) {
		ages, unripe := t.spec.MinDuration > 0, ripeAt.After(t.Run.StartedAt)
		if horizon == 0 {
			yield(look{cohort: t.closed(t.all, 0), at: t.now, young: ages && t.now.Before(matureAt), unripe: unripe && t.now.Before(ripeAt)})
			return
		}
		cohort := t.all.Empty()
		// goesOn makes a look that takes in a stage, unless that is nil.
		goesOn := func(at time.Time, stage *score.Closing, full bool) bool {
			if stage != nil {
				cohort.Add(stage.Stage)
			}
			l := look{cohort: cohort.Clone(), at: at, young: ages && unripe && !at.After(matureAt), unripe: unripe, repeated: stage == nil}
			l.Step, l.Final = lastStep(cohort, cohort.Units), !unripe && (full || cohort.Units >= horizon)
			return yield(l) && !l.Final
		}
		// goesOnBy makes the look at which the run became ripe, if that is due by some time.
		goesOnBy := func(at time.Time) bool {
			if !unripe || at.Before(ripeAt) {
				return true
			}
			unripe = false
			return goesOn(ripeAt, nil, false)
		}
		for _, stage := range t.closings[:sort.Search(len(t.closings), func(i int) bool { return t.closings[i].At.After(t.now) })] {
			if stage.At.After(ripeAt) && !goesOnBy(stage.At) {
				return
			}
			if !unripe && cohort.Units+stage.Units() > horizon {
				goesOn(stage.At, nil, true)
				return
			}
			if !goesOn(stage.At, &stage, false) {
				return
			}
		}
		goesOnBy(t.now)
	}
}

// never is later than any run lasts.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// ripeAt returns the time from which a run may ship. It has then lasted its min_duration, and the first
// metric's windows have closed for the units of its ramp's last step. That is never while the ramp goes on.
func (t *scoredRun) ripeAt() time.Time {
	matureAt := judge.MatureAt(t.Run)
	switch course := t.Run.Course; {
	case t.Run.Ramping():
		return never
	case course != nil && !course.EndedAt.IsZero():
		return score.Later(matureAt, course.EndedAt.Add(time.Duration(t.spec.Metrics[0].Window)))
	}
	return matureAt
}

// lastStep takes a cohort's first so many units, and returns the share of them that are in their last stage.
func lastStep(c score.Cohort, units int64) float64 {
	for i, upTo := len(c.Stages)-1, c.Units; i >= 0; i-- {
		n := c.Stages[i].Units()
		if i == 0 || upTo-n < units {
			return float64(n) / float64(upTo)
		}
		upTo -= n
	}
	return 0
}
