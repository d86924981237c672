package report

import (
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
)

// This file lays several treatments out side by side.

// SideBySide returns a table of several treatments, whose first row is its header, and sentences
// that explain it. Both are plain text, whose wording may change. They are nil for one treatment.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) SideBySide() (table [][]string, legend []string) {
	if r.Comparisons == nil {
		return nil, nil
	}
	// One scale for all, so that the columns can be read downwards.
	scale := r.Metrics[0].soFar().scale()
	table = [][]string{{"treatment", "value", "state", "units", "effect", "interval", "action", "gap to " + r.Leader}}
	for _, c := range r.Comparisons {
		state, action, gap := string(c.State), spoken(c.Decision.Action), "leader"
		if c.DroppedAt != nil {
			state += " " + c.DroppedAt.Format("2006-01-02 15:04")
		}
		if c.Decision.Action == Wait && (c.State == Dropped || r.State == experiment.Stopped) {
			action = "none"
		}
		if g := c.VersusLeader; g != nil && g.Interval != nil {
			gap = scale.Effect(g.ATE) + " (" + scale.Interval(g.Interval) + ")"
		} else if g != nil {
			gap = display.Missing
		}
		effect, interval := scale.Effect(c.Decision.Estimate), scale.Interval(c.Decision.Interval)
		if p := c.Metrics[0].Provisional; c.Decision.Interval == nil && p != nil && p.Interval != nil {
			effect, interval = scale.Effect(p.ATE)+" (provisional)", scale.Interval(p.Interval)
		}
		table = append(table, []string{c.Treatment, display.Value(c.Value), state, display.Count(c.Units.Treatment), effect, interval, action, gap})
	}
	return table, []string{
		fmt.Sprintf("Effects are on %s, against control, and allow for the luck of leading or of ending early.", r.Metrics[0].Name),
		fmt.Sprintf("A gap is as measured. One whose interval takes in 0 cannot tell a treatment from %s.", r.Leader),
	}
}

// soFar returns the metric's headline or, until that has an interval, its provisional result.
func (m Metric) soFar() Metric {
	if m.Interval == nil && m.Provisional != nil {
		return m.provisional()
	}
	return m
}

// treatmentSections compare several treatments, and then say that the rest of the report is the leader's.
func (r Report) treatmentSections() []layout.Section {
	table, legend := r.SideBySide()
	if table == nil {
		return nil
	}
	sections := []layout.Section{{Title: "Treatments", Lines: legend, Table: table}}
	for i := 1; i < len(r.Metrics); i++ {
		sections = append(sections, r.byTreatment(i))
	}
	for _, c := range r.Comparisons {
		if c.Treatment == r.Leader || c.State == Live && c.Decision.Action == Wait {
			continue
		}
		s := layout.Section{Title: "Treatment " + c.Treatment, Lines: append([]string{c.Decision.Reason}, c.Decision.Notes...)}
		s.Add("Next", c.Decision.Next)
		sections = append(sections, s)
	}
	return append(sections, layout.Section{
		Title: "The leader, " + r.Leader,
		Lines: []string{fmt.Sprintf("The effects below are those of %s against control. The report's CSV and JSON have the same detail for every treatment.", r.Leader)},
	})
}

func (r Report) byTreatment(metric int) layout.Section {
	s := layout.Section{Title: r.Metrics[metric].Name + " by treatment", Table: [][]string{{"treatment", "effect", "interval", "verdict"}}}
	for _, c := range r.Comparisons {
		m := c.Metrics[metric].soFar()
		effect, verdict := display.Missing, m.verdicts()
		if m.Interval != nil {
			if effect = m.scale().Effect(m.ATE); c.Metrics[metric].Interval == nil {
				effect += " (provisional)"
			}
		}
		if c.Harm != nil && c.Harm.Metric == m.Name {
			verdict = "worse (guardrail)"
		}
		s.Table = append(s.Table, []string{c.Treatment, effect, m.scale().Interval(m.Interval), verdict})
	}
	return s
}

// ofLeader adds to a section's title whose numbers it has, if there are several treatments.
func (r Report) ofLeader(s layout.Section) layout.Section {
	if r.Leader != "" {
		s.Title = r.Leader + ": " + s.Title
	}
	return s
}
