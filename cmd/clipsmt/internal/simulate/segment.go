package simulate

import "github.com/clipsmt/clipsmt/neyman"

// A segment is one segment's state within a trial.
type segment struct {
	*law
	// seen is what the allocation rule knows: it lacks the pending outcomes.
	seen    neyman.Arms
	pending []delayed[neyman.Arms]

	open   neyman.Stage
	guess  neyman.Guess
	room   int64         // in the open stage
	last   int64         // when the latest unit enrolled
	levels float64       // summed over all units
	closed neyman.Scores // of the stages before the open one

	// ripe covers the stages whose windows have closed; ripening has the later
	// values that it will take.
	ripe     cohort
	ripening []delayed[cohort]
}

type delayed[T any] struct {
	due   int64
	value T
}

// A cohort is a set of units: their scores, and the sum of their drift levels,
// from which follows the true effect among them.
type cohort struct {
	neyman.Scores
	levels float64
}

// enrol adds n units, opening stages as they fill.
func (t *trial) enrol(s *segment, n int64, level float64) {
	// A unit's segment is random too, which adds the segments' differences.
	difference := level * (s.effect() - t.effect)
	for n > 0 {
		if s.room == 0 {
			t.openStage(s)
		}
		k := min(n, s.room)
		arms := s.draw(t.rng, k, s.open.Allocation, level)
		s.open.Add(arms)
		if t.Delay == 0 {
			s.seen.Add(arms)
		} else {
			s.hold(arms, t.now+t.Delay)
		}
		t.variance += float64(k) * (s.variance(level, s.open.Allocation, s.guess) + difference*difference)
		s.levels += float64(k) * level
		s.last, s.room, n = t.now, s.room-k, n-k
	}
}

func (t *trial) openStage(s *segment) {
	all := t.everyone(s)
	if t.Delay > 0 {
		s.ripening = append(s.ripening, delayed[cohort]{s.last + t.Delay, all})
	}
	allocation, size := t.next(s)
	// A report is built afresh from the sums, so by the time a stage's window
	// has closed its guess rests on the earlier stages' final outcomes.
	s.closed, s.guess = all.Scores, t.estimator.Guess(all.Totals)
	s.open, s.room = neyman.Stage{Allocation: allocation}, size
}

// hold counts units at once, with outcome 0, and their outcomes when due.
func (s *segment) hold(arms neyman.Arms, due int64) {
	enrolment := func(all *neyman.Sums) (early neyman.Sums) {
		early = neyman.Sums{N: all.N, X: all.X, XX: all.XX}
		all.N, all.X, all.XX = 0, 0, 0
		return early
	}
	s.seen.Add(neyman.Arms{Control: enrolment(&arms.Control), Treatment: enrolment(&arms.Treatment)})
	s.pending = append(s.pending, delayed[neyman.Arms]{due, arms})
}

// deliver hands over all that is due.
func (s *segment) deliver(now int64) {
	for ; len(s.pending) > 0 && s.pending[0].due <= now; s.pending = s.pending[1:] {
		s.seen.Add(s.pending[0].value)
	}
	for ; len(s.ripening) > 0 && s.ripening[0].due <= now; s.ripening = s.ripening[1:] {
		s.ripe = s.ripening[0].value
	}
}

// everyone scores all of a segment's units, with their final outcomes.
func (t *trial) everyone(s *segment) cohort {
	all := cohort{s.closed, s.levels}
	all.Merge(t.score(s.open, s.guess))
	return all
}

// headline scores the units that a report's headline would cover now.
func (t *trial) headline(s *segment) cohort {
	if s.last+t.Delay <= t.now {
		return t.everyone(s)
	}
	return s.ripe
}
