package report

import (
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// A section is a part of the report for people, before it is laid out as text
// or Markdown. Every string in it is plain text, which the layout escapes.
type section struct {
	title string
	lines []string
	facts []fact
	// table's first row is its header.
	table [][]string
}

type fact struct{ label, value string }

// outline begins with the decision. Warnings come before the results, since they may void them.
func (r Report) outline() []section {
	sections := []section{r.overview()}
	for _, w := range r.Health.Warnings {
		sections = append(sections, section{title: "Warning: " + w.Code, lines: []string{w.Message, "Cure: " + w.Cure}})
	}
	for i, m := range r.Metrics {
		headline := r.metricSection(m.Name+" ("+m.Traits()+")", m)
		// An estimate that has just ended a run is likely to be too large.
		if i == 0 && r.Decision.Early && m.Interval != nil {
			headline.lines[0] = fmt.Sprintf("The treatment is %s: it %s.", m.Verdict, m.change())
			headline.facts[0], headline.facts[1] = headline.facts[1], headline.facts[0]
		}
		if r.Harm != nil && r.Harm.Metric == m.Name && m.Verdict != Worse {
			headline.lines = append(headline.lines, "Its guardrail has found harm all the same: see the top of this report.")
		}
		if clamping := r.Health.Clamping(m.Name); clamping != "" {
			headline.lines = append(headline.lines, clamping)
		}
		sections = append(sections, headline)
		if m.Provisional != nil && m.Provisional.Units > m.Units {
			sections = append(sections, r.provisionalSection(m))
		}
	}
	if len(r.Enrolment) > 1 {
		sections = append(sections, r.enrolmentSection())
	}
	if len(r.Segments) > 0 {
		sections = append(sections, r.segmentSections()...)
	}
	if notes := r.Notes(); notes != nil {
		sections = append(sections, section{title: "Note", lines: notes})
	}
	if len(r.Audit) > 0 {
		trail := section{title: "Audit trail", table: [][]string{{"time", "action", "detail"}}}
		for _, c := range r.Audit {
			trail.table = append(trail.table, []string{display.Time(c.At), c.Action, c.Detail})
		}
		sections = append(sections, trail)
	}
	legend := section{lines: []string{display.Legend(r.Alpha)}}
	if others := len(r.Metrics) - 1; r.Horizon > 0 && others > 1 {
		legend.lines = append(legend.lines, fmt.Sprintf("The decision widens the intervals of the %d other metrics to hold together, and their headlines show that where they end with it.", others))
	}
	return append(sections, legend)
}

func (r Report) overview() section {
	allocation := display.Percent(r.Allocation) + " to treatment"
	if len(r.Segments) > 0 {
		allocation += " on average"
	}
	if r.State != experiment.Running {
		allocation = "was " + allocation
	}
	s := section{title: fmt.Sprintf("Experiment %s, run %d: %s", r.Flag, r.Run, display.State(r.State, r.Serve))}
	add := func(label, value string) {
		if value != "" {
			s.facts = append(s.facts, fact{label, value})
		}
	}
	// The first release's reports have no decision.
	if d := r.Decision; d.Action != "" {
		s.lines = append([]string{fmt.Sprintf("Decision: %s. %s", r.Label(), d.Reason)}, d.Notes...)
		add("Next", d.Next)
		if d.Progress != nil {
			add("Progress", display.Progress(*d.Progress, r.Metrics[0].Units, r.Horizon))
		}
		if d.ExpectedEnd != nil {
			add("Expected end", "by "+display.Time(*d.ExpectedEnd))
		}
		if d.ReachedAt != nil && r.Harm == nil {
			add("Decided", display.Time(*d.ReachedAt))
		}
		add("Description", display.OneLine(r.Description))
		add("Arms", "control gets "+display.Value(r.Arms.Control)+", and treatment "+display.Value(r.Arms.Treatment))
		add("Audience", r.Audience)
	}
	add("Units", fmt.Sprintf("%s (%s control, %s treatment)", display.Count(r.Units.Total()), display.Count(r.Units.Control), display.Count(r.Units.Treatment)))
	add("Allocation", fmt.Sprintf("%s (%s design)", allocation, r.Design))
	add("Started", display.Time(r.StartedAt))
	add("As of", display.Time(r.GeneratedAt))
	return s
}

func (r Report) provisionalSection(m Metric) section {
	if r.Decision.ReachedAt == nil || !m.ToHorizon {
		return r.metricSection(m.Name+", provisional (with the units whose window has not closed)", m.provisional())
	}
	s := r.metricSection(m.Name+", provisional (with the units that came after those which decided)", m.provisional())
	s.lines[0] = "These numbers are no part of the decision. They have the open-ended interval."
	return s
}

func (r Report) enrolmentSection() section {
	m := r.Metrics[0]
	if m.Provisional != nil {
		m = m.provisional()
	}
	s := section{
		title: m.Name + " by date of enrolment",
		lines: []string{"These intervals are for seeing whether the effect changes. They hold together for one look, so do not decide by them."},
		table: [][]string{{"from (UTC)", "units", "effect", "interval", "windows"}},
	}
	for _, p := range r.Enrolment {
		row := []string{p.From.Format(time.DateOnly), display.Count(p.Units.Total()), m.scale().Effect(p.ATE), m.scale().Interval(p.Interval), "closed"}
		if p.Provisional {
			row[4] = "open"
		}
		s.table = append(s.table, row)
	}
	for i := 0; m.Window == 0 && i < len(s.table); i++ {
		s.table[i] = s.table[i][:4]
	}
	return s
}

func (r Report) metricSection(title string, m Metric) section {
	s, scale := section{title: title, lines: []string{m.Summary()}}, m.scale()
	if m.Units == 0 {
		return s
	}
	// An effect without its interval invites a decision that the data cannot bear.
	if m.Interval != nil {
		effect, interval := scale.Effect(m.ATE), scale.Interval(m.Interval)
		// A lift has no interval while the control mean may be 0, and could then be anything.
		if m.LiftInterval != nil {
			effect += ", a lift of " + display.Lift(m.Lift, m.LiftInterval)
			interval += ", a lift of " + display.LiftInterval(*m.LiftInterval)
		}
		s.facts = []fact{{"Effect", effect}, {display.Confidence(r.Alpha) + " interval", interval}, {"p-value", display.PValue(m.PValue)}}
	}
	s.facts = append(s.facts,
		fact{"Control mean", scale.Mean(m.Control.Mean) + " (" + display.Units(m.Control.Units) + ")"},
		fact{"Treatment mean", scale.Mean(m.Treatment.Mean) + " (" + display.Units(m.Treatment.Units) + ")"})
	if m.VarianceRatio != nil {
		s.facts = append(s.facts, fact{"Variance", display.Variance(m.VarianceRatio, m.VarianceRemoved, r.AdjustedFor())})
	}
	return s
}

func (r Report) segmentSections() []section {
	sections := []section{{
		title: "Segments",
		lines: []string{fmt.Sprintf("Their intervals are widened to hold for all %d at once.", len(r.Segments))},
		table: [][]string{{"segment", "control", "treatment", "allocation"}},
	}}
	for _, s := range r.Segments {
		sections[0].table = append(sections[0].table,
			[]string{s.Name, display.Count(s.Units.Control), display.Count(s.Units.Treatment), display.Percent(s.Allocation)})
	}
	for i, overall := range r.Metrics {
		table := [][]string{{"segment", "units", "effect", "lift", "interval", "verdict"}}
		for _, s := range r.Segments {
			m := s.Metrics[i]
			if m.Interval == nil {
				m.ATE = nil
			}
			if m.LiftInterval == nil {
				m.Lift = nil
			}
			table = append(table, []string{
				s.Name, display.Count(m.Units), m.scale().Effect(m.ATE), display.Lift(m.Lift, m.LiftInterval), m.scale().Interval(m.Interval), string(m.Verdict),
			})
		}
		sections = append(sections, section{title: overall.Name + " by segment", table: table})
	}
	return sections
}
