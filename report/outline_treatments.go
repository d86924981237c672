package report

import (
	"fmt"
	"strings"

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
	scale := r.Metrics[0].soFar().Scale()
	table = [][]string{{"treatment", "value", "state", "units", "effect", "interval", "action", "gap to " + r.Leader}}
	values := r.values()[1:]
	for i, c := range r.Comparisons {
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
			effect, interval = scale.Effect(p.ATE)+" so far", scale.Interval(p.Interval)
		}
		table = append(table, []string{c.Treatment, values[i], state, display.Count(c.Units.Treatment), effect, interval, action, gap})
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

// treatmentSections compare several treatments, and give the reason of each that has ended or has a decision.
func (r Report) treatmentSections() []layout.Section {
	table, legend := r.SideBySide()
	if table == nil {
		return nil
	}
	s := layout.Section{Title: "Treatments", Table: table, After: legend}
	for _, c := range r.Comparisons {
		if d := c.Decision; c.Treatment != r.Leader && (c.State == Dropped || d.Action != Wait) {
			s.After = append(s.After, c.Treatment+": "+strings.Join(append([]string{d.Reason}, d.Notes...), " "))
		}
	}
	return []layout.Section{s}
}
