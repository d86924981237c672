package report

import (
	"fmt"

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

// outline puts warnings before the results, since they may void them.
func (r Report) outline() []section {
	sections := []section{r.overview()}
	for _, w := range r.Health.Warnings {
		sections = append(sections, section{title: "Warning: " + w.Code, lines: []string{w.Message, "Cure: " + w.Cure}})
	}
	for _, m := range r.Metrics {
		headline := r.metricSection(m.Name+" ("+display.Traits(m.Kind, m.Goal, m.Window, m.Guardrail)+")", m)
		if r.Harm != nil && r.Harm.Metric == m.Name && m.Verdict != Worse {
			headline.lines = append(headline.lines, "Its guardrail has found harm all the same: see the top of this report.")
		}
		if clamping := r.Health.Clamping(m.Name); clamping != "" {
			headline.lines = append(headline.lines, clamping)
		}
		sections = append(sections, headline)
		if m.Provisional != nil && m.Provisional.Units > m.Units {
			sections = append(sections, r.metricSection(m.Name+", provisional (with the units whose window has not closed)", m.provisional()))
		}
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
	return append(sections, section{lines: []string{display.Legend(r.Alpha)}})
}

func (r Report) overview() section {
	allocation := display.Percent(r.Allocation) + " to treatment"
	if len(r.Segments) > 0 {
		allocation += " on average"
	}
	if r.State != experiment.Running {
		allocation = "was " + allocation
	}
	var lines []string
	if r.Harm != nil {
		lines = []string{r.Harm.Summary()}
	}
	return section{
		lines: lines,
		title: fmt.Sprintf("Experiment %s, run %d: %s", r.Flag, r.Run, display.State(r.State, r.Serve)),
		facts: []fact{
			{"Units", fmt.Sprintf("%s (%s control, %s treatment)", display.Count(r.Units.Total()), display.Count(r.Units.Control), display.Count(r.Units.Treatment))},
			{"Allocation", fmt.Sprintf("%s (%s design)", allocation, r.Design)},
			{"Started", display.Time(r.StartedAt)},
			{"As of", display.Time(r.GeneratedAt)},
		},
	}
}

func (r Report) metricSection(title string, m Metric) section {
	s, scale := section{title: title, lines: []string{m.Summary()}}, m.scale()
	if m.Units == 0 {
		return s
	}
	// An effect without its interval invites a decision that the data cannot bear.
	if m.Interval != nil {
		s.facts = []fact{
			{"Effect", scale.Effect(m.ATE)},
			{display.Confidence(r.Alpha) + " interval", scale.Interval(m.Interval)},
			{"p-value", display.PValue(m.PValue)},
			{"Lift", display.Lift(m.Lift, m.LiftInterval)},
		}
	}
	s.facts = append(s.facts,
		fact{"Control mean", scale.Mean(m.Control.Mean) + " (" + display.Units(m.Control.Units) + ")"},
		fact{"Treatment mean", scale.Mean(m.Treatment.Mean) + " (" + display.Units(m.Treatment.Units) + ")"})
	if m.VarianceRatio != nil {
		s.facts = append(s.facts, fact{"Variance", display.Variance(m.VarianceRatio, m.VarianceRemoved, r.Covariate)})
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
		table := [][]string{{"segment", "units", "effect", "interval", "verdict"}}
		for _, s := range r.Segments {
			m := s.Metrics[i]
			if m.Interval == nil {
				m.ATE = nil
			}
			table = append(table, []string{s.Name, display.Count(m.Units), m.scale().Effect(m.ATE), m.scale().Interval(m.Interval), string(m.Verdict)})
		}
		sections = append(sections, section{title: overall.Name + " by segment", table: table})
	}
	return sections
}
