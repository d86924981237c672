package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
)

// This file puts into words what the metrics say at one look.

type sentences []string

func (s *sentences) add(format string, args ...any) { *s = append(*s, fmt.Sprintf(format, args...)) }

func (s sentences) String() string { return strings.Join(s, " ") }

const pausedInVain = "The run is paused, and needs more units."

// reason says why the metrics have the standing that they have, and what keeps a run waiting.
func (r Report) reason(t *scoredRun, s standing) string {
	say := sentences{r.evidence(s)}
	switch {
	case s.action != Wait && r.Decision.Units > r.Metrics[0].Units:
		say.add("This rests on the first %s.", display.Units(r.Metrics[0].Units))
	case s.action != Wait:
	case r.State == experiment.Stopped:
		say.add("The run stopped before it reached a decision.")
	case s.tooYoung && t.Run.Ramping():
		say.add("The run cannot ship, or end at a horizon, until the last step of its ramp has ended.")
	case s.tooYoung && t.ripeAt().After(judge.MatureAt(t.Run)):
		say.add("The run must last until %s, to take in the units of its ramp's last step.", display.Time(t.ripeAt()))
	case s.tooYoung:
		say.add("The run must last until %s, to complete its min_duration of %s.", display.Time(judge.MatureAt(t.Run)), r.MinDuration.Short())
	case r.State == experiment.Paused && r.needsUnits(s):
		say.add(pausedInVain)
	}
	return say.String()
}

// evidence says what the metrics show.
func (r Report) evidence(s standing) string {
	var say sentences
	first, noHarm := r.Metrics[0], r.Aim == experiment.NoHarm
	switch {
	case noHarm:
	case s.Final && first.Verdict == Collecting:
		say.add("The horizon is reached, but it was too short to tell whether there is a gain.")
	case s.hopeless && s.Final:
		say.add("The horizon is reached, and %s is not shown to be better.", first.Name)
	case s.hopeless:
		say.add("There is next to no chance that %s will be shown to be better by the horizon.", first.Name)
	case s.action == Wait && s.checks == nil && first.Verdict == Inconclusive:
		say.add("There is no clear difference in %s yet.", first.Name)
	}
	switch {
	case first.Interval != nil && noHarm:
		say.add("%s %s%s.", capitalized(r.treatment()), first.change(), first.againstMargin())
	case first.Interval != nil:
		say.add("%s %s.", capitalized(r.treatment()), first.change())
	case noHarm && first.MarginVerdict == Met:
		say.add("The outcomes of %s hardly vary, so any harm is within its margin of %s.", first.Name, first.statedMargin())
	default:
		say.add("There is too little data to judge %s: %s.", first.Name, first.Reason)
	}
	if s.checks != nil {
		say = append(say, r.obstacles(s)...)
	} else if m := find(r.others(), Metric.harmful); m != nil {
		say.add("Meanwhile %s %s%s.", r.treatment(), m.change(), m.againstMargin())
	}
	return say.String()
}

// obstacles says what the checks found.
func (r Report) obstacles(s standing) sentences {
	var say, besides sentences
	failed := has(s.checks, Failed)
	for _, c := range s.checks {
		m := r.metric(c.Metric)
		isFirst, margin := m.Name == r.Metrics[0].Name, m.statedMargin()
		if c.Interval == nil || m.Interval == nil || *c.Interval != *m.Interval {
			m.Interval, m.LiftInterval = c.Interval, nil
		}
		switch {
		case c.Status == Unjudged && m.Since != nil:
			besides.add("%s is not judged, because it joined the run at %s, and has had no event among these units.", m.role(), display.Time(*m.Since))
		case c.Status == Unjudged:
			besides.add("%s is not judged, because it has never had an event.", m.role())
		case c.Status == Failed && isFirst:
		case c.Status == Failed && m.MarginVerdict != "":
			say.add("But it %s, which is beyond its margin of %s.", m.change(), margin)
		case c.Status == Failed && m.Margin > max(math.Abs(c.Interval[0]), math.Abs(c.Interval[1])):
			say.add("But it %s, though that is within the margin of %s. With aim: gain, such harm would be accepted.", m.change(), margin)
		case c.Status == Failed:
			say.add("But it %s.", m.change())
		case failed, c.Status == Pending && (s.action != Wait || isFirst):
		case c.Status == Pending && r.Horizon > 0 && r.State != experiment.Stopped:
			say.add("The %s window of %s is still open for those units, until %s.", m.Window.Short(), m.Name, display.Time(s.settledAt))
		case c.Status == Pending:
			say.add("Too few %s windows of %s have closed to judge it.", m.Window.Short(), m.Name)
		case (c.Status == Unproven || c.Status == Hopeless) && s.Final:
			say.add("But by the horizon, harm to %s is not shown to be within its margin of %s.", m.Name, margin)
		case c.Status == Hopeless:
			say.add("There is next to no chance that harm to %s will be shown to be within its margin of %s by the horizon.", m.Name, margin)
		case c.Status == Unproven:
			say.add("Harm to %s is not yet shown to be within its margin of %s.", m.Name, margin)
		case c.Status == Suspect && s.action != Ship && !s.tooYoung:
			say.add("But %s may yet prove to be worse, and more units are needed to tell.", m.Name)
		case c.Status == Passed && !isFirst && m.Verdict == Worse && m.MarginVerdict == Met && c.Interval != nil && !c.Interval.Contains(0):
			besides.add("It %s, which is within its margin of %s.", m.change(), margin)
		}
	}
	others := r.others()
	if say != nil || len(others) == 0 || failed || has(s.checks, Pending) {
		return append(say, besides...)
	}
	switch {
	case slices.ContainsFunc(s.checks, func(c Check) bool { return c.Status == Unjudged && r.metric(c.Metric).hasMargin() }):
		return append(besides, "Nothing else stands in the way.")
	case slices.ContainsFunc(others, func(m Metric) bool { return m.MarginVerdict != "" && m.Verdict == Worse }):
		return append(besides, "Every margin is met, and no metric without one is shown to be worse.")
	case slices.ContainsFunc(others, Metric.hasMargin):
		return append(sentences{"No other metric is shown to be worse, and every margin is met."}, besides...)
	}
	return append(sentences{"No other metric is shown to be worse."}, besides...)
}

// role returns the metric's name, in a form that can begin a sentence.
func (m Metric) role() string {
	if m.Guardrail {
		return "The guardrail " + m.Name
	}
	return "The metric " + m.Name
}
