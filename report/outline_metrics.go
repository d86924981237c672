package report

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
)

// This file lays out the metrics' results: all in one table, or in a full report one table for each.

// A resultRow is one result of a metric. treatment is empty if the run has only one, and of is empty for all units.
type resultRow struct {
	Metric
	treatment, of string
	inSegment     bool
	// harmed says that this metric's guardrail has found harm in this treatment.
	harmed bool
}

func (r Report) metricSections(full bool) (sections []layout.Section) {
	if !full {
		if s := r.allMetrics(); len(s.Table) > 1 || s.After != nil {
			return []layout.Section{s}
		}
		return nil
	}
	for i, m := range r.Metrics {
		s := layout.Section{Title: m.Name + " (" + m.Traits() + ")", Lines: []string{m.Summary()}, After: r.Caveats(i)}
		if r.Leader != "" {
			s.Lines[0] = r.Leader + ": " + s.Lines[0]
		}
		if m.Units > 0 || m.soFar().Interval != nil {
			s.Table = [][]string{append(r.resultHeader("of"), "lift's interval", "p-value")}
			for _, row := range r.resultRows(i, true, true) {
				s.Table = append(s.Table, append(row.cells(cmp.Or(row.of, "all units")), row.details()...))
			}
		}
		if m.Kind == experiment.Percentile {
			s.After = append(s.After, fmt.Sprintf("Events: %s in control, and %s in treatment.", display.Count(int64(m.Control.Sum)), display.Count(int64(m.Treatment.Sum))))
		}
		if m.hasMargin() {
			s.After = append(s.After, "Margin: "+m.MarginInWords()+".")
		}
		if m.VarianceRatio != nil {
			s.After = append(s.After, "Variance: "+display.Variance(m.VarianceRatio, m.VarianceRemoved, display.EvenTest(r.Comparisons != nil), r.AdjustedFor())+".")
		}
		sections = append(sections, s)
	}
	return sections
}

// allMetrics gives segments only for the first metric, to fit on a screen.
func (r Report) allMetrics() layout.Section {
	s := layout.Section{Title: "Metrics", Table: [][]string{r.resultHeader("metric")}}
	about := map[string][]string{} // metrics that have the same note share its line
	for i, m := range r.Metrics {
		for _, row := range r.resultRows(i, i == 0, false) {
			// The table of several treatments has their effects on the first metric.
			if i > 0 || r.Comparisons == nil || row.inSegment {
				s.Table = append(s.Table, row.cells(strings.TrimSuffix(m.Name+", "+row.of, ", ")))
			}
		}
		notes := r.Caveats(i)
		// The decision's reason says what the first metric lacks.
		if i > 0 && m.soFar().Interval == nil && r.Units.Total() > 0 {
			notes = append(notes, m.Summary())
		}
		if m.Informational {
			notes = append(notes, "It is informational, and decides nothing.")
		}
		if m.Since != nil {
			notes = append(notes, "It covers the units since "+display.Time(*m.Since)+".")
		}
		if note := strings.Join(notes, " "); note != "" {
			if about[note] == nil {
				s.After = append(s.After, note)
			}
			about[note] = append(about[note], m.Name)
		}
	}
	for i, note := range s.After {
		s.After[i] = strings.Join(about[note], ", ") + ": " + note
	}
	return s
}

// resultRows returns a metric's results for each treatment, with the leader's segments if asked. Where there
// is a result over more units than the headline's, both gives both. Otherwise it stands in for a headline with no interval.
func (r Report) resultRows(metric int, segments, both bool) (rows []resultRow) {
	add := func(c Comparison, m Metric, segment string) {
		row := resultRow{m, c.Treatment, segment, segment != "", c.Harm != nil && c.Harm.Metric == m.Name && segment == c.Harm.Segment}
		wider, adds, ok := c.Decision.Wider(m)
		standsIn := ok && m.Interval == nil && wider.Interval != nil
		if both || !standsIn {
			rows = append(rows, row)
		}
		if ok && both || standsIn {
			row.Metric, row.of = wider, strings.TrimSpace(segment+" "+adds)
			rows = append(rows, row)
		}
	}
	leader := Comparison{Treatment: r.Leader, Decision: r.Decision, Harm: r.Harm}
	if r.Comparisons == nil {
		add(leader, r.Metrics[metric], "")
	}
	for _, c := range r.Comparisons {
		add(c, c.Metrics[metric], "")
	}
	for i := 0; segments && i < len(r.Segments); i++ {
		add(leader, r.Segments[i].Metrics[metric], r.Segments[i].Name)
	}
	return rows
}

func (r Report) resultHeader(first string) []string {
	return []string{first, "arm", "units", "control", "treatment", "effect", "lift", display.Confidence(r.Alpha) + " interval", "verdict", "margin"}
}

func (row resultRow) cells(name string) []string {
	scale := row.Scale()
	e := scale.Describe(row.ATE, row.Interval, row.Lift, row.LiftInterval)
	verdict, margin := string(row.Verdict), ""
	if row.harmed {
		verdict = "worse (guardrail)"
	}
	if row.hasMargin() {
		margin = strings.TrimSuffix(row.statedMargin()+", "+string(row.MarginVerdict), ", ")
	}
	return []string{
		name, row.treatment, display.Count(row.Control.Units + row.Treatment.Units), scale.Mean(row.Control.Level()), scale.Mean(row.Treatment.Level()),
		e.Estimate, e.Lift, e.Interval, verdict, margin,
	}
}

func (row resultRow) details() []string {
	if row.Interval == nil {
		return []string{"", ""}
	}
	return []string{row.Scale().Describe(row.ATE, row.Interval, row.Lift, row.LiftInterval).LiftInterval, display.PValue(row.PValue)}
}
