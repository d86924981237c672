package report

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/layout"
)

// WriteText writes the report for a person at a terminal. Control characters
// in names are spelt out. The layout may change; programs should read JSON.
func (r Report) WriteText(w io.Writer) error { return layout.Text(w, r.outline()) }

// WriteMarkdown writes what [Report.WriteText] does as GitHub-flavoured
// Markdown. Names are escaped, so that none becomes markup.
func (r Report) WriteMarkdown(w io.Writer) error { return layout.Markdown(w, r.outline()) }

// outline begins with the decision. Warnings come before the results, since they may void them.
func (r Report) outline() []layout.Section {
	sections := []layout.Section{r.overview()}
	for _, w := range r.Health.Warnings {
		sections = append(sections, layout.Section{Title: "Warning: " + w.Code, Lines: []string{w.Message, "Cure: " + w.Cure}})
	}
	sections = append(sections, r.treatmentSections()...)
	for i, m := range r.Metrics {
		headline := r.metricSection(m.Name+" ("+m.Traits()+")", m)
		// An estimate that has just ended a run is likely to be too large.
		if i == 0 && r.Decision.Early && m.Interval != nil && m.Verdict != Inconclusive {
			headline.Lines[0] = fmt.Sprintf("The treatment is %s: it %s.", m.Verdict, m.change())
			headline.Facts[0], headline.Facts[1] = headline.Facts[1], headline.Facts[0]
		}
		if r.Harm != nil && r.Harm.Metric == m.Name && m.Verdict != Worse {
			headline.Lines = append(headline.Lines, "Its guardrail has found harm all the same: see the top of this report.")
		}
		if clamping := r.Health.Clamping(m.Name); clamping != "" {
			headline.Lines = append(headline.Lines, clamping)
		}
		sections = append(sections, headline)
		if m.Provisional != nil && m.Provisional.Units > m.Units {
			sections = append(sections, r.provisionalSection(m))
		}
	}
	if len(r.Enrolment) > 1 {
		sections = append(sections, r.ofLeader(r.enrolmentSection()))
	}
	if len(r.Segments) > 0 {
		sections = append(sections, r.segmentSections()...)
	}
	if notes := r.Notes(); notes != nil {
		sections = append(sections, layout.Section{Title: "Note", Lines: notes})
	}
	if len(r.Audit) > 0 {
		trail := layout.Section{Title: "Audit trail", Table: [][]string{{"time", "action", "detail"}}}
		for _, c := range r.Audit {
			trail.Table = append(trail.Table, []string{display.Time(c.At), c.Action, c.Detail})
		}
		sections = append(sections, trail)
	}
	legend := layout.Section{Lines: []string{display.Legend(r.Alpha)}}
	if r.Comparisons != nil {
		legend.Lines = append(legend.Lines, fmt.Sprintf("They are widened to hold for all %d treatments at once.", len(r.Comparisons)))
	}
	// These share an alpha.
	others := len(slices.DeleteFunc(r.others(), func(m Metric) bool { return m.MarginVerdict != "" }))
	if r.Horizon > 0 && others > 1 {
		legend.Lines = append(legend.Lines, fmt.Sprintf("The decision widens the intervals of the %d other metrics to hold together, and their headlines show that where they end with it.", others))
	}
	return append(sections, legend)
}

func (r Report) overview() layout.Section {
	arms, treated, toTreatment := "control gets "+display.Value(r.Arms.Control), "treatment", " to treatment"
	if r.Comparisons == nil {
		arms += ", and treatment " + display.Value(r.Arms.Treatment)
	} else {
		arms, treated, toTreatment = arms+", and the treatments are below", "in all treatments", " to the treatments"
	}
	allocation := display.Percent(r.Allocation) + toTreatment
	if len(r.Segments) > 0 {
		allocation += " on average"
	}
	if r.State != experiment.Running {
		allocation = "was " + allocation
	}
	s := layout.Section{Title: fmt.Sprintf("Experiment %s, run %d: %s", r.Flag, r.Run, display.State(r.State, r.Serve))}
	// A report that a host of format 1 published has no decision.
	if d := r.Decision; d.Action != "" {
		s.Lines = []string{fmt.Sprintf("Decision: %s. %s", r.Label(), d.Reason)}
		if d.Summary != "" && d.Action != Wait && r.Harm == nil && r.spoiler() == nil {
			s.Lines = []string{fmt.Sprintf("Decision: %s. %s", r.Label(), d.Summary), "Why: " + d.Reason}
		}
		s.Lines = append(s.Lines, d.Notes...)
		s.Add("Next", d.Next)
		if r.Ramp != nil {
			s.Add("Ramp", r.Ramp.Reason)
		}
		if r.Auto != nil {
			s.Add("Auto", r.Auto.Reason)
		}
		if d.Progress != nil {
			s.Add("Progress", display.Progress(*d.Progress, r.Metrics[0].Units, r.Horizon))
		}
		if d.ExpectedEnd != nil {
			s.Add("Expected end", "by "+display.Time(*d.ExpectedEnd))
		}
		if d.ReachedAt != nil && r.Harm == nil {
			s.Add("Decided", display.Time(*d.ReachedAt))
		}
		s.Add("Aim", strings.ReplaceAll(string(r.Aim), "_", " "))
		s.Add("Description", display.OneLine(r.Description))
		s.Add("Owner", r.Owner)
		s.Add("Tags", strings.Join(r.Tags, ", "))
		s.Add("Arms", arms)
		s.Add("Audience", r.Audience)
	}
	s.Add("Units", fmt.Sprintf("%s (%s control, %s %s)", display.Count(r.Units.Total()), display.Count(r.Units.Control), display.Count(r.Units.Treatment), treated))
	s.Add("Allocation", fmt.Sprintf("%s (%s design)", allocation, r.Design))
	if r.Spend != nil {
		s.Add("Spend", display.Spend(r.Spend.Cost, r.Spend.Total, r.Spend.EvenSplit))
	}
	s.Add("Started", display.Time(r.StartedAt))
	s.Add("As of", display.Time(r.GeneratedAt))
	return s
}

func (r Report) provisionalSection(m Metric) layout.Section {
	if r.Decision.ReachedAt == nil || !m.ToHorizon {
		return r.metricSection(m.Name+", provisional (with the units whose window has not closed)", m.provisional())
	}
	s := r.metricSection(m.Name+", provisional (with the units that came after those which decided)", m.provisional())
	s.Lines[0] = "These numbers change the decision only if they speak against it. They have the open-ended interval."
	return s
}

func (r Report) enrolmentSection() layout.Section {
	m := r.Metrics[0]
	if m.Provisional != nil {
		m = m.provisional()
	}
	s := layout.Section{
		Title: m.Name + " by date of enrolment",
		Lines: []string{"These intervals are for seeing whether the effect changes. They hold together for one look, so do not decide by them."},
		Table: [][]string{{"from (UTC)", "units", "effect", "interval", "windows"}},
	}
	if r.Leader != "" {
		s.Lines = append(s.Lines, "The units are those of control and "+r.Leader+".")
	}
	for _, p := range r.Enrolment {
		row := []string{p.From.Format(time.DateOnly), display.Count(p.Units.Total()), m.scale().Effect(p.ATE), m.scale().Interval(p.Interval), "closed"}
		if p.Provisional {
			row[4] = "open"
		}
		s.Table = append(s.Table, row)
	}
	for i := 0; m.Window == 0 && i < len(s.Table); i++ {
		s.Table[i] = s.Table[i][:4]
	}
	return s
}

func (r Report) metricSection(title string, m Metric) layout.Section {
	s, scale := r.ofLeader(layout.Section{Title: title, Lines: []string{m.Summary()}}), m.scale()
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
		s.Add("Effect", effect)
		s.Add(display.Confidence(r.Alpha)+" interval", interval)
		s.Add("p-value", display.PValue(m.PValue))
	}
	if m.MarginVerdict != "" {
		s.Add("Margin", m.MarginInWords()+", which is "+m.MarginVerdict.inWords())
	}
	s.Add("Control "+m.levelName(), m.describeArm(m.Control))
	s.Add("Treatment "+m.levelName(), m.describeArm(m.Treatment))
	if m.VarianceRatio != nil {
		s.Add("Variance", display.Variance(m.VarianceRatio, m.VarianceRemoved, display.EvenTest(r.Comparisons != nil), r.AdjustedFor()))
	}
	return s
}

func (r Report) segmentSections() []layout.Section {
	sections := []layout.Section{{
		Title: "Segments",
		Lines: []string{fmt.Sprintf("Their intervals are widened to hold for all %d at once.", len(r.Segments))},
		Table: [][]string{{"segment", "control", "treatment", "allocation"}},
	}}
	if r.Comparisons != nil {
		sections[0].Table[0][2] = "all treatments"
	}
	for _, s := range r.Segments {
		sections[0].Table = append(sections[0].Table,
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
				s.Name, display.Count(m.Units), m.scale().Effect(m.ATE), display.Lift(m.Lift, m.LiftInterval), m.scale().Interval(m.Interval), m.verdicts(),
			})
		}
		sections = append(sections, r.ofLeader(layout.Section{Title: overall.Name + " by segment", Table: table}))
	}
	return sections
}
