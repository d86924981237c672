package report

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/internal/traffic"
	"github.com/clipsmt/clipsmt/report/internal/score"
	"github.com/clipsmt/clipsmt/report/internal/warn"
)

// This file says whether a run may go on by itself: to its ramp's next step, or to the stop that its decision calls for.

// Ramp says where a run's ramp stands.
type Ramp struct {
	// Share is the part of the audience that takes part. NextShare is nil in the last step.
	Share     float64  `json:"share"`
	NextShare *float64 `json:"next_share"`
	// NextAt is when the step has lasted its time, which may have passed. It is nil unless the ramp goes on and the run is running.
	NextAt *time.Time `json:"next_at"`
	// WaitingFor is empty once the ramp has ended or the run has stopped.
	WaitingFor Hold `json:"waiting_for"`
	// Overdue says that the step is held past its time, by something other than a person or a decision.
	Overdue bool `json:"overdue,omitempty"`
	// Reason says all that in words, which may change.
	Reason string `json:"reason"`
	experiment.Course
}

// Auto says whether a run is about to carry out its decision.
type Auto struct {
	// Actions is the spec's auto.
	Actions []experiment.AutoAction `json:"actions"`
	// WaitingFor is empty once the run has stopped.
	WaitingFor Hold `json:"waiting_for"`
	// Reason says it in words, which may change.
	Reason string `json:"reason"`
}

// A Hold is what keeps a ramp in its step, or a run from carrying out its decision.
type Hold string

// The holds.
const (
	ForResume     Hold = "resume"      // the run is paused
	ForWarning    Hold = "warning"     // a warning spoils the result
	ForPerson     Hold = "person"      // the decision is one that the run will not carry out by itself
	ForEvidence   Hold = "evidence"    // a ramp has a metric that may prove to be worse; auto has no decision yet
	ForTime       Hold = "time"        // the step has not lasted its time
	ForUnits      Hold = "units"       // the step has had too few units, and more may come
	ForEvents     Hold = "events"      // a guardrail has never had an event, so the run does not ship
	ForApps       Hold = "apps"        // the apps have fallen silent in the middle of their traffic
	ForLateEvents Hold = "late_events" // outcomes are imported or arrive late, so only a person can know when all are in
	ForHost       Hold = "host"        // nothing does: the next plugin or clipsmt watch to make a report will act
)

// ramp is for the leader. It returns nil for a run with no ramp.
func (c *comparison) ramp(rivals []rival) *Ramp {
	r, t := c.Report, c.run
	if t.spec.Ramp == nil {
		return nil
	}
	step := t.Run.Step()
	ramp := &Ramp{Share: step.Share, Course: experiment.Course{Steps: []experiment.Step{step}}}
	if t.Run.Course != nil {
		ramp.Course = *t.Run.Course
	}
	ramp.Reason = display.Part(step.Share) + " of the audience takes part."
	move := "The last step ends"
	if next, more := t.Run.NextShare(); more {
		ramp.NextShare, move = &next, "It goes to "+display.Part(next)
	}
	switch {
	case r.State == experiment.Stopped:
		ramp.Reason = display.Part(step.Share) + " of the audience took part."
	case t.Run.Ramping():
		endsAt := t.stepEndsAt(step).UTC()
		if r.State == experiment.Running {
			ramp.NextAt = &endsAt
		}
		var words string
		ramp.WaitingFor, words = c.stepHold(rivals, step, endsAt, move)
		ramp.Reason += " " + words
		ramp.Overdue = r.State == experiment.Running && t.overdue(ramp.WaitingFor, endsAt)
	}
	return ramp
}

func (t *scoredRun) overdue(hold Hold, endsAt time.Time) bool {
	switch hold {
	case ForEvidence, ForWarning, ForApps:
		return t.At.After(endsAt)
	case ForUnits:
		// A step often needs a little longer for its units.
		return t.At.Sub(endsAt) > time.Duration(t.spec.Ramp.Every)
	default:
		return false
	}
}

// stepHold returns what keeps a ramp in its step, and the words for it. move says what happens when the step ends.
func (c *comparison) stepHold(rivals []rival, step experiment.Step, endsAt time.Time, move string) (Hold, string) {
	t := c.run
	hold, words := c.doubt()
	for _, other := range rivals {
		// A treatment that only fails to gain does no harm to a larger share.
		if hold == "" && other.run.drop == nil && other.Decision.Action != NoGain {
			if hold, words = other.doubt(); hold != "" {
				words += fmt.Sprintf(" That is for %s. To go on without it, run %s.", other.treatment(), other.dropCommand())
			}
		}
	}
	switch {
	case c.State == experiment.Paused:
		return ForResume, "The pause holds the ramp."
	case hold != "":
		return hold, words
	case warn.CutOff(&t.Tally):
		return ForApps, cutOff + " That holds the ramp."
	case t.beganAt().IsZero() && !traffic.InUse(&t.Tally):
		return ForUnits, fmt.Sprintf("The step's time begins once the flag has had %d evaluations in its audience.", traffic.Enough)
	case t.At.Before(endsAt) || t.beganAt().IsZero():
		return ForTime, fmt.Sprintf("%s at %s, if all is well.", move, display.Time(endsAt))
	case t.unitsIn(step) < traffic.Enough && !t.noMoreComing(step):
		return ForUnits, fmt.Sprintf("%s once this step has had %d units, or no more are coming. It has had %d.", move, traffic.Enough, t.unitsIn(step))
	}
	return ForHost, move + " as soon as an app or clipsmt watch is running."
}

// doubt returns what keeps one treatment from a larger share, if anything, and the words for it.
func (c *comparison) doubt() (Hold, string) {
	suspect, spoiler := c.run.suspect(), c.spoiler()
	switch action := c.Decision.Action; {
	case spoiler != nil:
		return ForWarning, spoils(*spoiler) + " That holds the ramp."
	case action != Wait && action != Ship:
		return ForPerson, fmt.Sprintf("The decision is %s, which holds the ramp.", spoken(action))
	case suspect != nil:
		return ForEvidence, fmt.Sprintf("The ramp is held, since %s may yet prove to be worse.", suspect.Name)
	}
	return "", ""
}

const cutOff = "The apps fell silent in the middle of their traffic, and may have units and events that they could not deliver."

// beganAt returns the zero time until a published report has found the flag in use.
func (t *scoredRun) beganAt() time.Time {
	if t.Run.Course == nil {
		return time.Time{}
	}
	return t.Run.Course.BeganAt
}

// stepEndsAt returns when a step has lasted its time. Before the flag is in use, that is the earliest that it could.
func (t *scoredRun) stepEndsAt(step experiment.Step) time.Time {
	return score.Later(step.At, cmp.Or(t.beganAt(), t.At)).Add(time.Duration(t.spec.Ramp.Every + step.Paused))
}

func (t *scoredRun) unitsIn(step experiment.Step) int64 {
	return t.all.Units + t.Counters.Forgotten - step.Units
}

// quietFor returns the time since a unit last enrolled or the run last changed, whichever is later.
func (t *scoredRun) quietFor() time.Duration {
	last := t.Run.ChangedAt
	for _, stage := range t.all.Stages {
		last = score.Later(last, stage.LastAt)
	}
	return t.At.Sub(last)
}

// noMoreComing reports whether nobody has enrolled for half a step, as happens to a fixed set of users.
// A run with few units must also have traffic. Otherwise it would climb while its flag is not yet in use.
func (t *scoredRun) noMoreComing(step experiment.Step) bool {
	quiet := t.quietFor() >= time.Duration(t.spec.Ramp.Every)/2
	return quiet && (t.all.Units >= traffic.Enough || traffic.Seen(t.Traffic).InAudience()-step.Evaluations >= traffic.Enough)
}

// suspect returns the first metric that may prove to be worse, or worse than its margin allows, or else nil. It
// takes in the units whose windows are open, since a step may be much shorter than a window.
func (t *scoredRun) suspect() *experiment.Metric {
	for i := range t.spec.Metrics {
		test, scores := judge.ForDecision(t.spec, i, judge.Look{}), t.all.Scores(i)
		if _, ok := test.Estimate(scores); !ok || test.Metric.Informational {
			continue
		}
		read := new(test.Read(scores))
		if test.Tolerant {
			read = read.AgainstMargin()
		}
		if read.WorseAtOneLook() {
			return test.Metric
		}
	}
	return nil
}

// auto needs the report's decision and health. It returns nil for a run that carries out nothing by itself.
func (r Report) auto(t *scoredRun) *Auto {
	if len(t.spec.Auto) == 0 {
		return nil
	}
	a := &Auto{Actions: t.spec.Auto}
	if r.State != experiment.Stopped {
		a.WaitingFor, a.Reason = r.autoHold(t)
	}
	return a
}

// autoHold returns what keeps a run from carrying out its decision, and the words for it.
func (r Report) autoHold(t *scoredRun) (Hold, string) {
	action, spoiler, silent := r.Decision.Action, r.spoiler(), t.silentGuardrail()
	switch will := "By itself the run will carry out: " + display.Auto(t.spec.Auto) + "."; {
	case r.Harm != nil:
	case action == Wait, action == Ship && t.Run.Ramping():
		return ForEvidence, will
	case spoiler != nil:
		return ForWarning, spoils(*spoiler) + " The run does not act on such a result."
	case !slices.Contains(t.spec.Auto, experiment.AutoAction(action)):
		return ForPerson, fmt.Sprintf("%s So %s needs a person.", will, spoken(action))
	case action == Revert:
	case warn.CutOff(&t.Tally):
		return ForApps, cutOff + " The run does not act until one is heard from."
	case r.lateMetric(t.spec) != nil || slices.ContainsFunc(t.Imports, func(i experiment.Import) bool { return i.Outcomes > 0 }):
		return ForLateEvents, "Outcomes are imported, or arrive after their windows have closed. The run cannot know when all are in, so this needs a person."
	case action == Ship && r.State == experiment.Paused:
		return ForResume, "The run does not ship by itself while it is paused."
	case action == Ship && silent != nil:
		return ForEvents, fmt.Sprintf("The run does not ship by itself, since the guardrail %s has never had an event, and may be misspelt.", silent.Name)
	}
	return ForHost, "The run will carry this out as soon as an app or clipsmt watch is running."
}

// silentGuardrail returns the first guardrail that has never had an event, or nil.
func (t *scoredRun) silentGuardrail() *experiment.Metric {
	for i, m := range t.spec.Metrics {
		if m.Guardrail && t.silent(i) {
			return &t.spec.Metrics[i]
		}
	}
	return nil
}
