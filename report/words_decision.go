package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// This file puts a decision into words.

// Label returns the action as a person would say it, with the one of several treatments that is to ship. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Label() string {
	if r.Decision.Action == Wait && r.State == experiment.Stopped {
		return "none"
	}
	return strings.TrimSpace(spoken(r.Decision.Action) + " " + r.Decision.Treatment)
}

func spoken(a Action) string { return strings.ReplaceAll(string(a), "_", " ") }

// summary puts the decision's quote into words. latest is the first metric, with the units that it covers.
func (r Report) summary(latest Metric) string {
	q := r.Decision.Quote
	e := latest.Scale().Describe(q.Estimate, q.Interval, q.Lift, q.LiftInterval)
	if e.Interval == "" {
		return ""
	}
	if e.Lift != "" {
		e.Estimate, e.Interval = e.Estimate+" ("+e.Lift+")", e.Interval+" ("+e.LiftInterval+")"
	}
	subject := "The effect"
	if r.Leader != "" {
		subject += " of " + r.Leader
	}
	return fmt.Sprintf("%s on %s is about %s, over %s. Its %s interval is %s.", subject, latest.Name, e.Estimate, display.Units(q.Units), display.Confidence(r.Alpha), e.Interval)
}

// explain puts the comparison's decision into words, and says whether it is about to be carried out.
func (c *comparison) explain() {
	d := &c.Decision
	d.First, d.Summary = c.first(c.run, c.ruling), c.summary(c.latest)
	d.Reason, d.Notes = c.grounds(c.run, c.ruling)
	d.Next, c.Auto = c.next(c.ruling.action, c.ruling.standing), c.auto(c.run)
}

// grounds returns the reason and the notes of r.Decision, whose other fields are set.
func (r Report) grounds(run *scoredRun, u ruling) (reason string, notes []string) {
	reason, notes = r.sinceThen(run, u), r.caveats(run.spec, u)
	switch spoiler := r.spoiler(); {
	case r.Harm != nil:
		reason, notes = r.Harm.Summary(), nil
		if first := u.first; first != nil && first.At.Before(r.Harm.At) && Action(first.Action) != Revert {
			notes = append(notes, onRecord(first))
		}
	case spoiler != nil && u.action != Review:
		notes = append(notes, spoils(*spoiler))
	case spoiler != nil:
		reason = spoils(*spoiler) + " As the numbers stand: " + reason
	}
	return reason, notes
}

// afterStop returns what is left to do about what a stopped run serves, if anything.
func (r Report) afterStop() []string {
	if r.servesInDoubt() {
		return []string{"The run still serves " + r.treatment() + ". To take it back, run " + display.Command("stop", r.Flag, "--serve", "control") + "."}
	}
	if handover := r.Handover(); r.Decision.Next == "" && handover != "" && r.servedHarm() == nil {
		return []string{handover}
	}
	return nil
}

// sinceThen adds to the reason of a standing what has overruled it, or what it has overruled.
func (r Report) sinceThen(run *scoredRun, u ruling) string {
	var say sentences
	switch {
	case !u.differs:
		say.add("%s", r.reason(run, u.standing))
	case u.standing.action == Wait && !u.edited:
		say.add("%s Since then the data has changed, and would not be enough for a decision now. %s", onRecord(u.first), r.evidence(u.standing))
	default:
		say.add("%s Since then %s, and the run would now read %s. %s", onRecord(u.first), u.change(), spoken(u.standing.action), r.evidence(u.standing))
	}
	if o := u.objection; o != nil && (u.differs || u.action != u.standing.action) {
		if !u.differs {
			say.add("That made the decision %s.", spoken(u.standing.action))
		}
		say.add("But over %s, %s %s%s.", display.Units(o.Units), r.treatment(), o.change(), o.againstMargin())
		if o.open {
			say.add("Some of their windows are still open, which favours the arm whose outcomes come sooner.")
		}
	}
	for _, m := range u.since {
		say.add("The run has gone on, and over %s %s %s%s.", display.Units(m.Units), r.treatment(), m.change(), m.againstMargin())
	}
	if u.action == Ship {
		say = append(say, r.harmedSegments()...)
	}
	return say.String()
}

// change says what has changed since the first decision.
func (u ruling) change() string {
	if u.edited {
		return "the spec has been edited"
	}
	return "the data has changed"
}

func onRecord(first *experiment.FirstDecision) string {
	action := spoken(Action(first.Action))
	if first.Treatment != "" && Action(first.Action) == Ship {
		action = "to ship " + first.Treatment
	}
	return fmt.Sprintf("The first decision was %s, at %s, on %s.", action, display.Time(first.At), display.Units(first.Units))
}

// harmedSegments names each segment in which a metric shows harm, unless that is shown to be acceptable.
func (r Report) harmedSegments() (say sentences) {
	for _, s := range r.Segments {
		for i, m := range s.Metrics {
			shows := func(result Result) bool {
				return result.harmful() || result.Verdict == Worse && (result.MarginVerdict != Met || i == 0 && r.Aim != experiment.NoHarm)
			}
			if m.Provisional != nil && !shows(m.Result) {
				m = m.provisional()
			}
			if shows(m.Result) && !m.Informational {
				say.add("But in segment %s it %s%s.", s.Name, m.change(), m.againstMargin())
			}
		}
	}
	return say
}

// caveats returns what a reader should know beside the reason.
func (r Report) caveats(spec *experiment.Spec, u ruling) (notes sentences) {
	s, note := u.standing, notes.add
	for _, c := range s.checks {
		switch m := r.metric(c.Metric); {
		case (c.Status == Unproven || c.Status == Hopeless) && m.MarginVerdict == Met,
			c.Status == Unproven && r.Aim == "" && m.Interval != nil && possibleHarm(m.Goal, *m.Interval) < m.Margin:
			note("The headline of %s is within its margin, but it has units or a share of alpha that the check has not.", m.Name)
		case u.action != Ship, m.hasMargin(), c.Status == Unjudged, m.Control.Level() == nil, m.Provisional != nil && m.Provisional.Verdict == Better:
		case c.Interval == nil:
			note("There were too few outcomes of %s to rule out harm to it. To require that, give it a margin.", m.Name)
		case c.Status == Suspect || possibleHarm(m.Goal, *c.Interval) >= notableHarm*math.Abs(*m.Control.Level()):
			note("Harm to %s of up to %s is not ruled out, where control has %s. To require proof, give it a margin.",
				m.Name, m.Scale().Size(possibleHarm(m.Goal, *c.Interval)), m.Scale().Mean(m.Control.Level()))
		}
	}
	if first, m := u.first, r.Metrics[0]; first != nil && !u.differs && first.Interval != nil && m.Interval != nil {
		// Without a horizon, a headline goes on growing.
		if m.Units < first.Units || r.Horizon > 0 && *m.Interval != *first.Interval {
			note("%s Since then %s, but the decision is the same. The interval of %s was then %s.", onRecord(first), u.change(), m.Name, m.Scale().Interval(first.Interval))
		}
	}
	if m := r.lateMetric(spec); m != nil && s.action != Wait {
		note("Events of %s that arrived after their window had closed: %s. Act once all of those are in, since they can change this decision.", m.Metric, display.Count(m.AfterClose))
	}
	if u.action != Wait {
		return notes
	}
	if short := r.shortHorizon(s); short != "" {
		note("%s Restart with a longer horizon.", short)
	}
	if r.Horizon == 0 && r.State != experiment.Stopped && r.Metrics[0].Verdict == Inconclusive && r.Aim != experiment.NoHarm {
		note("Without a horizon, a run with no effect waits for ever. clipsmt plan works one out.")
	}
	return notes
}

// next returns the command to run, if any.
func (r Report) next(action Action, s standing) string {
	serve := experiment.ServeControl
	if action == Ship {
		serve = r.shipped()
	}
	switch {
	case r.State == experiment.Stopped && !r.servesAnArm():
		return "" // a later run has replaced it, or the flag is in charge again
	case action == Wait && r.State == experiment.Paused && r.needsUnits(s):
		return display.Command("resume", r.Flag)
	case action == Review && r.State == experiment.Running:
		return display.Command("pause", r.Flag)
	case action == Wait, action == Review, r.Serve == serve:
		return ""
	}
	return display.Command("stop", r.Flag, "--serve", display.Word(string(serve)))
}

// needsUnits reports whether a run that waits would wait for ever without new units.
func (r Report) needsUnits(s standing) bool {
	first := r.Metrics[0]
	open := first.Provisional != nil && first.Provisional.Units > first.Units
	return !open && !s.tooYoung && !has(s.checks, Pending)
}

// Handover says how to make the flag itself give what a stopped run serves. It is
// empty for a run that serves no arm of its own. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Handover() string {
	arm, risk := 0, "Only clipsmt holds the treatment back, and a host that starts while Redis is down may serve it."
	switch {
	case r.State != experiment.Stopped, !r.servesAnArm():
		return ""
	case r.Serve != experiment.ServeControl:
		arm = 1 + max(0, slices.IndexFunc(r.Comparisons, func(c Comparison) bool { return c.Treatment == string(r.Serve) }))
		risk = "Only the run's audience gets the treatment."
	}
	return fmt.Sprintf("%s Change the flag to give everyone %s. Then remove the spec from any app that has it, and run %s.", risk, r.values()[arm], display.Command("delete", r.Flag))
}

// notableHarm is the share of control's mean from which a possible harm is pointed out.
const notableHarm = 0.1

func spoils(w Warning) string {
	if w.Metric != "" {
		return fmt.Sprintf("The warning %q, about %s, spoils the result.", w.Code, w.Metric)
	}
	return fmt.Sprintf("The warning %q spoils the result.", w.Code)
}
