package report

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/report/internal/score"
)

// This file finds what the metrics alone say that a team should do.

// A standing is what the metrics say at one look. Guardrails, warnings and later units may still overrule it.
type standing struct {
	look
	action Action
	// first is the first metric's reading: against its margin under aim no_harm. It is nil with too little data.
	first *judge.Reading
	// selected says that this reading has passed a boundary, and so is likely to overstate its case.
	selected bool
	// checks has every metric under aim no_harm. Otherwise it has the others, once the first is better.
	checks []Check
	// settledAt is when the action was reached or, while a check is Pending, when that will end.
	settledAt time.Time
	// hopeless says that the run has next to no chance left, or none.
	hopeless bool
	// tooYoung says that only the run's age or its ramp keeps it from a decision.
	tooYoung bool
}

// standing returns the standing at the run's decision, or else at its latest look. A closed stage does
// not change, so every later report finds the same decision. visit, unless nil, gets each look's standing.
func (t *scoredRun) standing(visit func(standing)) standing {
	last := standing{look: look{cohort: t.all.Empty()}, action: Wait}
	for l := range t.looks() {
		// A look may wait for the windows of its checks. For a gain the next look waits too, but
		// harm to a margin cannot wait: a later look that settles sooner takes the decision.
		if t.spec.Aim != experiment.NoHarm {
			if has(last.checks, Pending) {
				break
			}
			l.at = score.Later(l.at, last.settledAt)
		}
		if last.action != Wait && !l.at.Before(last.settledAt) {
			break
		}
		s := t.judge(l)
		if visit != nil {
			visit(s)
		}
		if last.action == Wait || s.action != Wait && s.settledAt.Before(last.settledAt) {
			last = s
		}
	}
	// A metric with no window need not wait for the first one's to show harm.
	if l := last.look; t.spec.Aim == experiment.NoHarm && t.spec.Horizon > 0 && last.action == Wait {
		l.at, l.extra = t.now, true
		if s := t.judge(l); has(s.checks, Failed) {
			return s
		}
	}
	return last
}

func (t *scoredRun) judge(l look) (s standing) {
	if t.spec.Aim == experiment.NoHarm {
		s = t.forNoHarm(l)
	} else {
		s = t.forGain(l)
	}
	filled := t.spec.Horizon > 0 && l.cohort.Units >= t.spec.Horizon
	if l.young && s.hopeless || l.unripe && (s.action == Ship || s.action == Wait && filled) {
		s.action, s.tooYoung = Wait, true
	}
	return t.datedByPercentiles(s)
}

// forGain is the rule of a run that aims to improve its first metric.
func (t *scoredRun) forGain(l look) standing {
	first, read := verdict(judge.ForDecision(t.spec, 0, l.Look), l.cohort.Scores(0))
	s := standing{look: l, action: Wait, first: read, selected: first == Better || first == Worse, settledAt: l.at}
	switch {
	case first == Worse:
		s.action = Revert
	case first == Better:
		s.weigh(t.checks(l, 1), func(c timedCheck) Action {
			if c.Status == Failed {
				return Review
			}
			return Wait
		})
	case first == Collecting && l.Final:
		s.action = Review // too little data does not show that there is no gain
	case first == Inconclusive && (l.Final || read.Hopeless()):
		s.action, s.hopeless = NoGain, true
	}
	return s
}

// forNoHarm is the rule of a run that need only meet its margins.
func (t *scoredRun) forNoHarm(l look) standing {
	s := standing{look: l, action: Wait}
	if _, read := verdict(judge.ForDecision(t.spec, 0, l.Look), l.cohort.Scores(0)); read != nil {
		s.first = read.AgainstMargin()
		s.selected = !s.first.Interval().Contains(0)
	}
	s.weigh(t.checks(l, 0), func(c timedCheck) Action {
		switch {
		case c.Status == Failed && c.tolerant:
			return Revert
		case c.Status == Failed, c.Status == Hopeless && !l.young:
			return Review
		}
		return Wait
	})
	s.hopeless = has(s.checks, Hopeless) && !has(s.checks, Failed)
	return s
}

// weigh sets the action that some checks lead to. ending says what one of them ends the run in, or
// Wait. The first to end it does so as its window closes. Anything else needs all windows closed.
func (s *standing) weigh(checks []timedCheck, ending func(timedCheck) Action) {
	s.checks, s.settledAt = []Check{}, s.at
	var endedAt time.Time
	for _, c := range checks {
		s.checks, s.settledAt = append(s.checks, c.Check), score.Later(s.settledAt, c.closes)
		action := ending(c)
		if action != Wait && (s.action == Wait || c.closes.Before(endedAt) || c.closes.Equal(endedAt) && action == Revert) {
			s.action, endedAt = action, c.closes
		}
	}
	unmet := has(s.checks, Unproven) || has(s.checks, Hopeless)
	switch {
	case s.action != Wait:
		s.settledAt = endedAt
	case has(s.checks, Pending):
	case unmet && s.Final:
		s.action = Review
	case !unmet && (s.Final || !has(s.checks, Suspect)):
		s.action = Ship
	}
}
