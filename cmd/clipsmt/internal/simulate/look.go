package simulate

import (
	"cmp"
	"math"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// This file reads a run's intervals, as somebody with the dashboard open would.

// ripen takes in a full stage whose windows have closed. Under a horizon that is when a report
// looks, until the horizon is filled. A stage that does not fit makes the look before the final one.
func (t *trial) ripen(r *ripening) {
	if t.Horizon == 0 {
		r.segment.ripe = r.cohort
		return
	}
	if t.latest.Final {
		return
	}
	units := t.lookedAt + r.units
	if units <= t.Horizon {
		r.segment.ripe, t.lookedAt, t.latest.Step = r.cohort, units, float64(r.units)/float64(units)
	}
	t.latest.Final = units >= t.Horizon
	t.look(new(judge.ForDecision(t.asStored, 0, t.latest)))
	t.suggestive = t.suggestive || t.latest.Final
}

// headline scores the units of a segment that a report's headline would cover now.
func (t *trial) headline(s *segment) cohort {
	if t.Horizon > 0 || s.last+t.window() > t.now {
		return s.ripe
	}
	return t.everyUnit(s)
}

// look reads each segment's interval, and the overall one that a test gives.
func (t *trial) look(test *judge.Test) {
	var all cohort
	for i := range t.segments {
		s := &t.segments[i]
		part := t.headline(s)
		if len(t.segments) == 1 {
			all = part
			break
		}
		all.Merge(part.Scores)
		all.levels += part.levels
		t.lookAtSegment(s, &part)
	}
	if t.Aim == experiment.NoHarm && t.decision.action == report.Wait && test.MetByRarity(all.Totals) {
		t.suggestive = true
	}
	if !test.Ready(&all.Scores) {
		return
	}
	read := test.Read(&all.Scores)
	if t.observe != nil {
		t.observe(read)
	}
	interval := read.Interval()
	t.hadInterval = true
	// Under drift the truth is the average effect over the units so far.
	t.missed = t.missed || !interval.Contains(t.effect*all.levels/float64(all.Totals.Units()))
	if lift, ok := read.LiftInterval(); ok {
		t.missedLift = t.missedLift || !lift.Contains(t.effect/math.Abs(t.control))
		t.disagreed = t.disagreed || lift.Contains(0) != interval.Contains(0)
	}
	switch sign(interval) {
	case 1:
		t.higher = cmp.Or(t.higher, t.now)
	case -1:
		t.lower = cmp.Or(t.lower, t.now)
	}
	if t.decides() && t.decision.action == report.Wait {
		t.suggestive = t.suggestive || t.pastABoundary(read)
	}
}

func (t *trial) lookAtSegment(s *segment, part *cohort) {
	if s.shown = 0; !t.bySegment.Ready(&part.Scores) {
		return
	}
	read := t.bySegment.Read(&part.Scores)
	interval := read.Interval()
	t.missedAPart = t.missedAPart || !interval.Contains(s.effect()*part.levels/float64(part.Totals.Units()))
	s.shown = sign(interval)
}

// sign returns 1 for an interval that lies above zero, -1 for one below it, and otherwise 0.
func sign(i neyman.Interval) int {
	if i.Contains(0) {
		return 0
	}
	return cmp.Compare(i[0], 0)
}

// pastABoundary reports whether a reading could end the run.
func (t *trial) pastABoundary(read judge.Reading) bool {
	if t.Aim == experiment.NoHarm {
		read = *read.AgainstMargin()
	}
	return !read.Interval().Contains(0) || read.Hopeless()
}

// guard tests the guardrail of a run with one segment and no delay.
func (t *trial) guard() {
	s := &t.segments[0]
	g, all := s.guardrail, t.everyUnit(s)
	g.Add(s.open)
	t.stopped, t.harmed = g.Test(&all.Scores, t.Alpha), all.Totals.Treatment.NonZero
	t.suggestive = t.suggestive || t.stopped
}
