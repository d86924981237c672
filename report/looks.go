package report

import (
	"iter"
	"sort"
	"time"

	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// This file finds what the metrics alone say that a team should do.

// A look is one occasion on which the metrics are judged.
type look struct {
	// cohort has the units on which the first metric is judged, and at is when they could first be.
	cohort score.Cohort
	at     time.Time

	// The rest needs a horizon.

	// step is as in [neyman.Horizon].
	step float64
	// final says that no more stages fit within the horizon. If the last one to close
	// did not fit either, the look before is repeated as the final one.
	final, repeated bool
	// next is when the next look is made. It is zero if none can be made yet.
	next time.Time
}

// looks yields a run's looks in order. A run without a horizon has one, which is made now. A
// run with a horizon has one as each stage closed, so every report sees the same earlier looks.
func (t *scoredRun) looks() iter.Seq[look] {
	return func(yield func(look) bool) {
		if t.spec.Horizon == 0 {
			yield(look{cohort: t.closed(t.all, 0), at: t.now})
			return
		}
		closed := t.closings[:sort.Search(len(t.closings), func(i int) bool { return t.closings[i].At.After(t.now) })]
		cohort := t.all.Empty()
		for i, stage := range closed {
			room := t.spec.Horizon - cohort.Units
			l := look{at: stage.At, final: stage.Units() >= room, repeated: stage.Units() > room}
			if !l.repeated {
				cohort.Add(stage.Stage)
			}
			if !l.final && i+1 < len(closed) {
				l.next = closed[i+1].At
			}
			if l.cohort, l.step = cohort, lastStep(cohort, cohort.Units); !yield(l) || l.final {
				return
			}
		}
	}
}

// lastStep takes a cohort's first so many units, and returns the share of them that are in their last stage.
func lastStep(c score.Cohort, units int64) float64 {
	for i, upTo := len(c.Stages)-1, c.Units; i >= 0; i-- {
		n := c.Stages[i].Metrics[0].Units()
		if i == 0 || upTo-n < units {
			return float64(n) / float64(upTo)
		}
		upTo -= n
	}
	return 0
}

// A standing is what the metrics say at one look. Guardrails and warnings may still overrule it.
type standing struct {
	look
	action Action
	// first is the first metric's reading. It is nil with too little data.
	first *judge.Reading
	// checks is nil unless the first metric is better.
	checks []Check
	// settledAt is when the action was reached or, while a check is Pending, when that will end.
	settledAt time.Time
	// tooYoung says that the action would be Ship or NoGain but for the run's age.
	tooYoung bool
}

// standings yields the standing at each look, up to the first decision. A closed
// stage does not change, so every later report stops at the same look.
func (t *scoredRun) standings() iter.Seq[standing] {
	return func(yield func(standing) bool) {
		matureAt := judge.MatureAt(t.Run)
		var settledAt time.Time
		for l := range t.looks() {
			// A look cannot be made while the one before still waits for its checks.
			l.at = score.Later(l.at, settledAt)
			s := t.forGain(l)
			settledAt = s.settledAt
			if (s.action == Ship || s.action == NoGain) && t.spec.MinDuration > 0 && s.settledAt.Before(matureAt) {
				// Of the looks that were made before the run was old enough, only the latest counts.
				superseded := !l.next.IsZero() && !l.next.After(matureAt)
				if s.settledAt = matureAt; superseded || t.now.Before(matureAt) {
					s.action, s.tooYoung = Wait, true
				}
			}
			if !yield(s) || s.action != Wait || has(s.checks, Pending) {
				return
			}
		}
	}
}

// standing returns the last of the standings, or Wait if there has been no look.
func (t *scoredRun) standing() standing {
	last := standing{look: look{cohort: t.all.Empty()}, action: Wait}
	for s := range t.standings() {
		last = s
	}
	return last
}

// forGain is the rule of a run that aims to improve its first metric.
func (t *scoredRun) forGain(l look) standing {
	first, read := verdict(judge.ForDecision(t.spec, 0, l.step), l.cohort.Scores(0))
	s := standing{look: l, action: Wait, first: read, settledAt: l.at}
	switch {
	case first == Worse:
		s.action = Revert
	case first == Better:
		s.checks, s.settledAt = t.checks(l)
		s.action = byChecks(s.checks, l.final)
	case l.final, first == Inconclusive && read.Hopeless():
		s.action = NoGain
	}
	return s
}

// byChecks returns the action for a first metric that is better.
func byChecks(checks []Check, final bool) Action {
	switch {
	case has(checks, Failed):
		return Review
	case has(checks, Pending):
		return Wait
	case has(checks, Unproven) && final:
		return Review
	case has(checks, Unproven), has(checks, Suspect) && !final:
		return Wait
	}
	return Ship
}
