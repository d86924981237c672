package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// A Todo is what a run needs a person for. The wording of its texts may change.
type Todo struct {
	Need   Need   `json:"need"`
	Reason string `json:"reason"`
	// Step says what to do. If there is a Command, Step leads up to it, and may be empty.
	Step string `json:"step,omitempty"`
	// Command is for a person who has read the Step. A program that carries out decisions should run [Decision.Next].
	Command string `json:"command,omitempty"`
}

// A Need is the kind of thing that a person must do.
type Need string

// The needs. A run that has several is given the first.
const (
	ToMend    Need = "mend"    // a guardrail has stopped the run
	ToCure    Need = "cure"    // a warning spoils the result, or says why nobody enrols
	ToDecide  Need = "decide"  // a decision is to be carried out, or weighed up
	ToDrop    Need = "drop"    // one of several treatments has lost, or holds the ramp
	ToResume  Need = "resume"  // the run is paused, and needs more units
	ToUnblock Need = "unblock" // a step of its ramp is overdue
	ToRethink Need = "rethink" // no decision is in sight
)

// A run is taken to wait in vain once it has had no new unit for longer than a long weekend,
// has gone four weeks with no horizon, or would need another half year to reach its horizon.
const (
	longSilence = 4 * day
	longRun     = 28 * day
	longWait    = 180 * day
)

// todo needs the rest of the report. t and s are the leader's.
func (r Report) todo(t *scoredRun, s standing) *Todo {
	d, fault := r.Decision, r.blockingWarning()
	switch {
	case r.State == experiment.Stopped:
		return r.todoAfterStop()
	case fault != nil && d.Action != Revert:
		return &Todo{Need: ToCure, Reason: blocks(*fault) + " " + fault.Message, Step: fault.Cure}
	case d.Action == Review:
		return &Todo{ToDecide, d.Reason, r.choice(), d.Next}
	case d.Action != Wait:
		return &Todo{Need: ToDecide, Reason: d.Reason, Command: d.Next}
	}
	if c := find(r.Comparisons, r.awaitsDrop); c != nil {
		return &Todo{ToDrop, hasLost(c.Treatment, c.Decision.Action), "To give its units control and its traffic to the rest, run", c.Decision.Next}
	}
	inReview, resume := find(r.Comparisons, func(c Comparison) bool { return c.State == Live && c.Decision.Action == Review }), display.Command("resume", r.Flag)
	switch {
	case inReview != nil && r.Ramp != nil && r.Ramp.WaitingFor == ForPerson:
		return &Todo{ToDrop, hasLost(inReview.Treatment, Review) + " That holds the ramp.", "Weigh it up. To go on without it, run", display.Command("drop", r.Flag, display.Word(inReview.Treatment))}
	case r.State == experiment.Paused && (r.needsUnits(s) || t.Run.Ramping()):
		return &Todo{Need: ToResume, Reason: pausedInVain, Command: resume}
	case r.State == experiment.Paused && r.Units.Total() < r.Horizon && !s.tooYoung && !has(s.checks, Pending):
		return &Todo{ToResume, "The run is paused, short of its horizon.", "The windows that are still open may bring a decision. To go on enrolling, run", resume}
	case r.Ramp != nil && r.Ramp.Overdue:
		return &Todo{ToUnblock, "The ramp is overdue. " + r.Ramp.Reason, "It goes on by itself if that changes. If you have read the report and are sure that it is safe to go on now, run", display.Command("ramp", r.Flag)}
	}
	return r.inVain(t, s)
}

// todoAfterStop takes a person's stop for their answer, unless it serves a treatment that may do harm.
func (r Report) todoAfterStop() *Todo {
	d, takeBack := r.Decision, display.Command("stop", r.Flag, "--serve", "control")
	switch {
	case r.Serve == experiment.ServeControl && r.servesAnArm() && r.Harm != nil && r.Harm.Stopped:
		return &Todo{ToMend, d.Reason, "The whole audience has control again. To give the change up, turn its flag off and delete the experiment. To try once more, mend the treatment and then run", display.Command("restart", r.Flag)}
	case r.servesInDoubt(), r.servesAnArm() && r.Serve == r.shipped() && d.Action == Revert:
		return &Todo{ToDecide, d.Reason, "To take the change back, run", takeBack}
	case r.servedHarm() != nil:
		return &Todo{ToDecide, "The run serves " + treatmentCalled(string(r.Serve)) + ", whose decision is revert.", "To take the change back, run", takeBack}
	}
	return nil
}

// servedHarm returns the one of several treatments that a stopped run serves, if its decision is revert.
func (r Report) servedHarm() *Comparison {
	return find(r.Comparisons, func(c Comparison) bool {
		return r.servesAnArm() && c.Treatment == string(r.Serve) && (c.Decision.Action == Revert || c.Harm != nil)
	})
}

// choice is the step for a review.
func (r Report) choice() string {
	step := fmt.Sprintf("Weigh it up, and then stop the run with --serve control or --serve %s.", display.Word(string(r.shipped())))
	if r.Decision.Next != "" {
		step += " To halt enrolment meanwhile, run"
	}
	return step
}

// blockingWarning returns the warning that keeps the run from a decision, if there is one.
func (r Report) blockingWarning() *Warning {
	return cmp.Or(r.spoiler(), find(r.Health.Warnings, func(w Warning) bool {
		return r.Decision.Action == Wait && slices.Contains([]string{"not_evaluated", "no_enrolment"}, w.Code)
	}))
}

func blocks(w Warning) string {
	if w.Spoils {
		return spoils(w)
	}
	return fmt.Sprintf("The warning %q says why users do not enrol.", w.Code)
}

// inVain returns nil for a run that can expect a decision.
func (r Report) inVain(t *scoredRun, s standing) *Todo {
	rethink := func(reason, step string) *Todo { return &Todo{Need: ToRethink, Reason: reason, Step: step} }
	quiet, age := t.quietFor(), t.At.Sub(t.Run.StartedAt)
	days := func(d time.Duration) int { return int(d / day) }
	switch short, end := r.shortHorizon(s), r.Decision.ExpectedEnd; {
	case short != "" && !s.unripe: // until it is ripe, a run takes in units beyond its horizon
		return rethink(short, "Restart with a longer horizon.")
	case r.State != experiment.Running:
	case t.Run.Ramping() && quiet > longSilence+time.Duration(t.spec.Ramp.Every):
		return rethink(fmt.Sprintf("No unit has enrolled for %d days, and the ramp has not ended.", days(quiet)), "Check that an app is running and evaluates the flag, or stop the run.")
	case t.Run.Ramping():
	case r.needsUnits(s) && quiet > longSilence:
		return rethink(fmt.Sprintf("No unit has enrolled for %d days, and the run needs more.", days(quiet)), "Widen the flag's audience, or stop the run.")
	case s.tooYoung, has(s.checks, Pending), r.Metrics[0].Units == 0 && r.Units.Total() > 0:
		// It waits for a time that its spec has set.
	case r.Horizon == 0 && age-time.Duration(r.Metrics[0].Window) > longRun:
		return rethink(fmt.Sprintf("The run has gone %d days with no decision, and has no horizon to end it.", days(age)), "Stop it, or restart it with a horizon from clipsmt plan.")
	case end != nil && age > longSilence && end.Sub(t.At) > longWait+time.Duration(max(r.MinDuration, r.Metrics[0].Window)):
		return rethink(fmt.Sprintf("At the recent pace, the horizon is %s days away.", display.Count(int64(days(end.Sub(t.At))))), "Widen the flag's audience, or restart with a horizon for a larger effect.")
	}
	return nil
}
