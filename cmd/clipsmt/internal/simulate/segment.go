package simulate

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

// A segment is one segment's state within a trial.
type segment struct {
	*law
	index int
	// seen and stages are what the allocation rule knows: they lack the pending
	// outcomes. Only Centered needs the stages apart; the others keep one.
	seen   neyman.Arms
	stages []seenStage
	plan   float64

	// previous has the sums of the stage before the open one.
	previous neyman.Arms
	open     neyman.Stage
	guess    neyman.Guess
	room     int64   // in the open stage
	opened   int64   // when the open stage did
	last     int64   // when the latest unit enrolled
	levels   float64 // summed over all units
	// These have the stages before the open one. unadjusted ignores the covariate.
	closed, unadjusted neyman.Scorer
	guessed            bool
	guardrail          neyman.Guardrail

	// ripe covers the full stages whose windows have closed.
	ripe cohort
	// shown is the sign of the effect that the segment's own interval shows, or 0.
	shown int
}

type seenStage struct {
	neyman.Arms
	last int64
}

// A ripening is the value that a segment's ripe cohort takes when the windows of a full stage close.
type ripening struct {
	due     int64
	segment *segment
	// units are those of that stage.
	units int64
	cohort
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
		if t.randomDelay() {
			k = 1
		}
		arms := s.draw(t.rng, k, s.open.Allocation, level)
		s.open.Add(arms)
		for arm, units := range [2]neyman.Sums{arms.Control, arms.Treatment} {
			if t.window() == 0 {
				s.see(len(s.stages)-1, arm, units)
			} else {
				t.postpone(s, arm, units)
			}
		}
		guess := s.guess
		if !s.guessed {
			// A difference in means is about as good as knowing them.
			guess = neyman.Guess{Control: level * s.y[0], Treatment: level * s.y[1]}
		}
		t.variance += float64(k) * (s.variance(level, s.open.Allocation, guess) + difference*difference)
		s.levels += float64(k) * level
		s.last, s.stages[len(s.stages)-1].last, s.room, n = t.now, t.now, s.room-k, n-k
		if s.room == 0 {
			t.closeStage(s)
		}
	}
}

func (s *segment) see(stage, arm int, change neyman.Sums) {
	for _, arms := range [2]*neyman.Arms{&s.seen, &s.stages[stage].Arms} {
		if arm == 0 {
			arms.Control.Add(change)
		} else {
			arms.Treatment.Add(change)
		}
	}
}

func (t *trial) openStage(s *segment) {
	allocation, size := t.next(s)
	if t.Design == Centered || len(s.stages) == 0 {
		s.stages = append(s.stages, seenStage{})
	}
	// A report is built afresh from the sums, so by the time a stage's window
	// has closed its guess rests on the earlier stages' final outcomes.
	if t.Covariate {
		s.guess, s.guessed = s.unadjusted.Guess()
	} else {
		s.guess, s.guessed = s.closed.Guess()
	}
	s.open.Allocation, s.room, s.opened = allocation, size, t.now
}

func (t *trial) closeStage(s *segment) {
	stage := t.weighed(s.open)
	if s.closed.Add(stage); t.Covariate {
		s.unadjusted.Add(stage)
	}
	if t.Guardrail {
		s.guardrail.Add(stage)
	}
	if t.decides() {
		t.closed = s.appendOpen(t.closed)
	}
	if t.window() > 0 || t.Horizon > 0 {
		t.ripening = append(t.ripening, ripening{s.last + t.window(), s, stage.Units(), cohort{s.closed.Scores(), s.levels}})
	}
	s.previous, s.open.Arms = s.open.Arms, neyman.Arms{}
}

func (m *model) weighed(stage neyman.Stage) neyman.Stage {
	if m.weighAs != nil {
		stage.Allocation = m.weighAs(stage.Allocation)
	}
	return stage
}

// everyUnit scores all of a segment's units, as if their windows had closed.
func (t *trial) everyUnit(s *segment) cohort {
	all := s.closed
	all.Add(t.weighed(s.open))
	return cohort{all.Scores(), s.levels}
}

// replan makes every segment's plan, as the plugin does when the run has grown.
func (t *trial) replan() {
	t.aged = t.aged[:0]
	for i := range t.segments {
		for _, stage := range t.segments[i].stages {
			t.aged = append(t.aged, neyman.AgedStage{Arms: stage.Arms, Age: float64(t.now - stage.last)})
		}
	}
	arrival, rest := t.lags.Arrival(t.aged), t.aged
	for i := range t.segments {
		s := &t.segments[i]
		s.plan, rest = t.worse(s).Restrain(t.rule).Plan(rest[:len(s.stages)], &arrival), rest[len(s.stages):]
	}
	t.planned = t.now
}

// worse returns the arms that a segment's interval shows to be worse, or that the overall one ever has.
func (t *trial) worse(s *segment) experiment.WorseArms {
	higher, lower := t.higher > 0 || s.shown > 0, t.lower > 0 || s.shown < 0
	switch t.Goal {
	case experiment.Increase:
		return experiment.WorseArms{Control: higher, Treatment: lower}
	case experiment.Decrease:
		return experiment.WorseArms{Control: lower, Treatment: higher}
	}
	return experiment.WorseArms{}
}
