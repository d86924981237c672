package explore

import (
	"fmt"
	"io"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/importer"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
	"github.com/clipsmt/clipsmt/report"
)

// WriteText writes the result for a person at a terminal.
func (r Result) WriteText(w io.Writer) error { return layout.Text(w, r.outline()) }

// WriteMarkdown writes what [Result.WriteText] does as Markdown.
func (r Result) WriteMarkdown(w io.Writer) error { return layout.Markdown(w, r.outline()) }

// WriteCaveats writes the part of the text that has no results, for a format that has no room for it.
func (r Result) WriteCaveats(w io.Writer) error { return layout.Text(w, r.caveats()) }

// Caution must come with every form of a result that a person reads.
const Caution = "These results are exploratory. Each further question is another chance of a false finding, so confirm one in a new run. The decision is the report's."

// caveats come before the results, since they may void them.
func (r Result) caveats() []layout.Section {
	top := layout.Section{
		Title: fmt.Sprintf("Exploring %s, run %d: %s", r.Flag, r.Run, display.State(r.State, r.Serve)),
		Lines: []string{Caution},
	}
	top.Add("Units", fmt.Sprintf("%s (%s control, %s treated)", display.Count(r.Units.Total()), display.Count(r.Units.Control), display.Count(r.Units.Treatment)))
	top.Add("As of", display.Time(r.GeneratedAt))
	sections := []layout.Section{top}
	for _, w := range r.Warnings {
		sections = append(sections, layout.Section{Title: "Warning: " + w.Code, Lines: []string{w.Message, "Cure: " + w.Cure}})
	}
	if r.UnitsFile != nil {
		sections = append(sections, r.fileSection("Units from ", r.UnitsFile))
	}
	if r.EventsFile != nil {
		sections = append(sections, r.fileSection("Events from ", r.EventsFile))
	}
	if len(r.Notes) > 0 {
		sections = append(sections, layout.Section{Title: "Note", Lines: r.Notes})
	}
	return sections
}

func (r Result) fileSection(title string, m *importer.Match) layout.Section {
	s := layout.Section{Title: title + m.File, Lines: []string{fmt.Sprintf("Matched: %s of %s rows, and %s of the run's %s.",
		display.Count(m.MatchedRows), display.Count(m.Rows), display.Count(m.MatchedUnits), display.Units(r.Units.Total()))}}
	for _, reason := range m.Reasons {
		s.Lines = append(s.Lines, "Left out "+reason+".")
	}
	for _, note := range m.Notes {
		s.Lines = append(s.Lines, "Note: "+note)
	}
	return s
}

func (r Result) outline() []layout.Section {
	sections := r.caveats()
	for i, m := range r.Metrics {
		title := m.Name
		if m.Variant != "" {
			title = m.Variant + ": " + title
		}
		sections = append(sections, r.metricSection(title+" ("+m.Traits()+")", i, func(m Metric) Metric { return m }))
		if m.Provisional != nil && m.Provisional.Units > m.Units {
			sections = append(sections, r.metricSection(title+", with open windows", i, Metric.WithOpenWindows))
		}
	}
	legend := []string{display.Legend(r.Alpha)}
	if r.Split != nil && len(r.Groups) > 1 {
		legend = append(legend, fmt.Sprintf("Those of the groups are widened to hold for all %d at once. The test of whether groups differ holds for one look.", len(r.Groups)))
	}
	if r.Metrics[0].Variant != "" {
		legend = append(legend, "All are widened to hold for every treatment at once.")
	}
	return append(sections, layout.Section{Lines: legend})
}

// WithOpenWindows returns the metric with its provisional result as the headline.
func (m Metric) WithOpenWindows() Metric {
	m.Result, m.GroupsDifferP = *m.Provisional, m.ProvisionalGroupsDifferP
	return m
}

// metricSection has a row for all units, and one for each group. view picks which of a metric's results to show.
func (r Result) metricSection(title string, metric int, view func(Metric) Metric) layout.Section {
	all := view(r.Metrics[metric])
	s := layout.Section{Title: title, Lines: []string{all.Summary()}}
	if all.Units == 0 {
		return s
	}
	// One scale for all, so that the columns can be read downwards.
	scale := all.Scale()
	s.Table = [][]string{{"group", "units", "control", "treatment", "effect", "lift", "interval", "verdict"}, cells("(all)", all.Result, scale)}
	if r.Split == nil {
		return s
	}
	s.Table[0][0] = r.By
	for _, g := range r.Groups {
		s.Table = append(s.Table, cells(g.Name, view(g.Metrics[metric]).Result, scale))
	}
	s.Lines = append(s.Lines, r.Difference(all))
	return s
}

// Difference says whether the groups are shown to differ in the headline of one of the result's metrics.
func (r Result) Difference(m Metric) string {
	switch p := m.GroupsDifferP; {
	case p == nil:
		return "Fewer than two groups have enough data, so they cannot be compared."
	case *p < r.Alpha:
		return fmt.Sprintf("The effect differs by %s (p-value %s).", r.By, display.PValue(p))
	default:
		return fmt.Sprintf("The effect is not shown to differ by %s (p-value %s), even if the groups' verdicts do.", r.By, display.PValue(p))
	}
}

func cells(name string, r report.Result, scale display.Scale) []string {
	e := scale.Describe(r.ATE, r.Interval, r.Lift, r.LiftInterval)
	return []string{name, display.Count(r.Units), scale.Mean(r.Control.Level()), scale.Mean(r.Treatment.Level()), e.Estimate, e.Lift, e.Interval, string(r.Verdict)}
}
