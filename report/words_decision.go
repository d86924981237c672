package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report/internal/score"
	"github.com/clipsmt/clipsmt/report/internal/warn"
)

// This file puts a decision into words.

// Label returns the action as a person would say it. Its wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Label() string {
	switch action := r.Decision.Action; {
	case action == Wait && r.State == experiment.Stopped:
		return "none"
	case action == NoGain:
		return "no gain"
	default:
		return string(action)
	}
}

// explain returns the texts of r.Decision, whose other fields are set.
func (r Report) explain(run experiment.Run, s standing) (reason string, notes []string, next string) {
	reason, notes, next = r.reason(run, s), r.caveats(s), r.next(r.Decision.Action, s)
	switch spoiler := r.spoiler(); {
	case r.Harm != nil:
		reason, notes = r.Harm.Summary(), nil
	case spoiler != nil && r.Decision.Action != Review:
		notes = append(notes, spoils(*spoiler))
	case spoiler != nil:
		reason = spoils(*spoiler) + " As the numbers stand: " + reason
	case s.action == Ship && r.Decision.Action == Review:
		reason = r.finding() + " But over all units it " + firstWorse(r.Metrics).change() + "."
	}
	if handover := r.Handover(); next == "" && handover != "" {
		notes = append(notes, handover)
	}
	return reason, notes, next
}

// reason says why the metrics have the standing that they have.
func (r Report) reason(run experiment.Run, s standing) string {
	first := r.Metrics[0]
	var sentences []string
	say := func(format string, args ...any) { sentences = append(sentences, fmt.Sprintf(format, args...)) }
	hopeless := s.checks == nil && (s.action == NoGain || s.tooYoung)
	switch {
	case hopeless && s.final:
		say("The horizon is reached, and %s is not shown to be better.", first.Name)
	case hopeless:
		say("There is next to no chance that %s will be shown to be better by the horizon.", first.Name)
	case s.action == Wait && s.checks == nil && first.Verdict == Inconclusive:
		say("There is no clear difference in %s yet.", first.Name)
	}
	say("%s", r.finding())
	if s.checks != nil {
		sentences = append(sentences, r.obstacles(s)...)
	} else if m := firstWorse(r.Metrics[1:]); m != nil {
		say("Meanwhile the treatment %s.", m.change())
	}
	switch {
	case s.action != Wait:
	case r.State == experiment.Stopped:
		say("The run stopped before it reached a decision.")
	case s.tooYoung:
		say("The run must last until %s, to complete its min_duration of %s.", display.Time(judge.MatureAt(run)), r.MinDuration)
	case r.State == experiment.Paused && r.needsUnits(s):
		say("It needs more units, and the run is paused.")
	}
	return strings.Join(sentences, " ")
}

// finding says what is known of the first metric, interval first.
func (r Report) finding() string {
	m := r.Metrics[0]
	if m.Interval == nil {
		return fmt.Sprintf("There is too little data to judge %s: %s.", m.Name, m.Reason)
	}
	return "The treatment " + m.change() + "."
}

// obstacles says what the checks on the other metrics found.
func (r Report) obstacles(s standing) (sentences []string) {
	say := func(format string, args ...any) { sentences = append(sentences, fmt.Sprintf(format, args...)) }
	failed := has(s.checks, Failed)
	for i, c := range s.checks {
		m := r.Metrics[i+1]
		m.Interval, m.LiftInterval = c.Interval, nil
		margin := m.scale().Margin(m.Margin)
		switch {
		case c.Status == Failed && m.Margin > max(math.Abs(c.Interval[0]), math.Abs(c.Interval[1])):
			say("But it %s, though that is within the margin of %s.", m.change(), margin)
		case c.Status == Failed:
			say("But it %s.", m.change())
		case failed:
		case c.Status == Pending && r.Horizon > 0 && r.State != experiment.Stopped:
			say("The %s window of %s is still open for those units, until %s.", m.Window, m.Name, display.Time(s.settledAt))
		case c.Status == Pending:
			say("Too few %s windows of %s have closed to judge it.", m.Window, m.Name)
		case c.Status == Unproven && s.final:
			say("But by the horizon, harm to %s is not shown to be within its margin of %s.", m.Name, margin)
		case c.Status == Unproven:
			say("Harm to %s is not yet shown to be within its margin of %s.", m.Name, margin)
		case c.Status == Suspect && s.action != Ship && !s.tooYoung:
			say("But %s may yet prove to be worse, and more units are needed to tell.", m.Name)
		}
	}
	if sentences != nil || len(s.checks) == 0 {
		return sentences
	}
	if m, found := r.laterHarm(); found {
		return []string{fmt.Sprintf("No other metric was worse by then, but look at %s before you act: with the later units, it %s.", m.Name, m.change())}
	}
	if slices.ContainsFunc(r.Metrics[1:], func(m Metric) bool { return m.Margin > 0 }) {
		return []string{"No other metric is shown to be worse, and every margin is met."}
	}
	return []string{"No other metric is shown to be worse."}
}

// laterHarm returns the provisional result of a metric that looks worse only
// with the units which came after a horizon's decision.
func (r Report) laterHarm() (Metric, bool) {
	for _, m := range r.Metrics[1:] {
		if m.ToHorizon && m.Provisional.Verdict == Worse && m.Verdict != Worse {
			return m.provisional(), true
		}
	}
	return Metric{}, false
}

// caveats returns what a reader should know beside the reason.
func (r Report) caveats(s standing) (notes []string) {
	note := func(format string, args ...any) { notes = append(notes, fmt.Sprintf(format, args...)) }
	if m := r.Metrics[0]; r.Horizon > 0 && s.action != Wait && m.Provisional != nil {
		// More units say more, and may even say otherwise.
		decisive, more := m.Provisional.Verdict == Better || m.Provisional.Verdict == Worse, m.Provisional.Units >= 2*m.Units
		if decisive && (more || m.Provisional.Verdict != m.Verdict) {
			note("The decision rests on %s. Over all %s so far, the treatment %s.", display.Units(m.Units), display.Count(m.Provisional.Units), m.provisional().change())
		}
	}
	for i, c := range s.checks {
		switch m := r.Metrics[i+1]; {
		case c.Status == Unproven && m.Interval != nil && possibleHarm(m.Goal, *m.Interval) < m.Margin:
			note("The headline of %s is within its margin, but it has units or a share of alpha that the check has not.", m.Name)
		case s.action != Ship, m.Margin > 0, m.Control.Mean == nil, m.Provisional != nil && m.Provisional.Verdict == Better:
		case c.Interval == nil:
			note("There were too few outcomes of %s to rule out harm to it. To require that, give it a margin.", m.Name)
		case c.Status == Suspect || possibleHarm(m.Goal, *c.Interval) >= notableHarm*math.Abs(*m.Control.Mean):
			note("Harm to %s of up to %s is not ruled out, where control has %s. To require proof, give it a margin.",
				m.Name, m.scale().Size(possibleHarm(m.Goal, *c.Interval)), m.scale().Mean(m.Control.Mean))
		}
	}
	late := slices.IndexFunc(r.Health.ByMetric, func(m MetricHealth) bool {
		return warn.AtLeast(m.AfterClose, 0.01, m.Control.Events+m.Treatment.Events)
	})
	if late >= 0 && s.action != Wait {
		m := r.Health.ByMetric[late]
		note("Events of %s that arrived after their window had closed: %s. Act once all of those are in, since they can change this decision.", m.Metric, display.Count(m.AfterClose))
	}
	if have, need := outcomesByHorizon(r.Metrics[0], s.cohort, r.Horizon); s.action == Wait && have < need && r.spoiler() == nil {
		note("At this rate %s will have about %d outcomes by the horizon, and a verdict needs %d. Restart with a longer horizon.", r.Metrics[0].Name, have, need)
	}
	if s.action == Wait && r.Horizon == 0 && r.State != experiment.Stopped && r.Metrics[0].Verdict == Inconclusive {
		note("Without a horizon, a run with no effect waits for ever. clipsmt plan works one out.")
	}
	if r.Decision.Early {
		note("An effect that is read at an early stop tends to be too large. Quote its interval, not the estimate.")
	}
	return notes
}

// next returns the command to run, if any.
func (r Report) next(action Action, s standing) string {
	serve := experiment.ServeControl
	if action == Ship {
		serve = experiment.ServeTreatment
	}
	_, harmed := r.laterHarm()
	switch {
	case r.State == experiment.Stopped && r.Serve != experiment.ServeControl && r.Serve != experiment.ServeTreatment:
		return "" // a later run has replaced it, or the flag is in charge again
	case action == Ship && harmed:
		return r.next(Review, s)
	case action == Wait && r.State == experiment.Paused && r.needsUnits(s):
		return display.Command("resume", r.Flag)
	case action == Review && r.State == experiment.Running:
		return display.Command("pause", r.Flag)
	case action == Wait, action == Review, r.Serve == serve:
		return ""
	}
	return display.Command("stop", r.Flag, "--serve", string(serve))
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
	value, risk := r.Arms.Control, "Only clipsmt holds the treatment back, and a host that starts while Redis is down may serve it."
	switch {
	case r.State != experiment.Stopped, r.Serve != experiment.ServeControl && r.Serve != experiment.ServeTreatment:
		return ""
	case r.Serve == experiment.ServeTreatment:
		value, risk = r.Arms.Treatment, "Only the run's audience gets the treatment."
	}
	return fmt.Sprintf("%s Change the flag to give everyone %s. Then remove the spec from any app that has it, and run %s.", risk, display.Value(value), display.Command("delete", r.Flag))
}

// outcomesByHorizon returns the informative outcomes that the first metric should have
// by the horizon, and those that an interval needs. Both are 0 while it is too soon to say.
func outcomesByHorizon(m Metric, c score.Cohort, horizon int64) (have, need int64) {
	var totals neyman.Arms
	for _, stage := range c.Stages {
		totals.Add(stage.Metrics[0])
	}
	binary := m.Kind == experiment.Binary
	k, times := float64(totals.Informative(binary)), float64(horizon)/float64(max(totals.Units(), 1))
	need = neyman.MinInformative(binary)
	// The count may be low by chance, by two of its standard deviations.
	if horizon == 0 || (k+2*math.Sqrt(k)+3)*times >= float64(need) {
		return 0, 0
	}
	return int64(k * times), need
}

// notableHarm is the share of control's mean from which a possible harm is pointed out.
const notableHarm = 0.1

func spoils(w Warning) string {
	if w.Metric != "" {
		return fmt.Sprintf("The warning %s, about %s, spoils the result.", w.Code, w.Metric)
	}
	return fmt.Sprintf("The warning %s spoils the result.", w.Code)
}
