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

// WriteText writes the decision, any warnings and each metric's result, for a person at a terminal.
// Control characters in names are spelt out. The layout may change; programs should read JSON.
func (r Report) WriteText(w io.Writer) error { return layout.Text(w, r.Outline(false)) }

// WriteMarkdown writes what [Report.WriteText] does as GitHub-flavoured
// Markdown. Names are escaped, so that none becomes markup.
func (r Report) WriteMarkdown(w io.Writer) error { return layout.Markdown(w, r.Outline(false)) }

// Outline returns the report's sections. Warnings come before the results, since they may void them.
// A full outline also has what an analyst needs, and the run's history.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Outline(full bool) []layout.Section {
	lead := r.Lead()
	sections := []layout.Section{r.overview(lead, full)}
	for _, w := range r.Health.Warnings {
		sections = append(sections, layout.Section{Title: "Warning: " + w.Code, Lines: []string{w.Message, "Cure: " + w.Cure}})
	}
	sections = slices.Concat(sections, r.treatmentSections(), r.metricSections(full))
	if notes := r.Notes(); notes != nil {
		sections = append(sections, layout.Section{Title: "Note", Lines: notes})
	}
	if !full {
		return append(sections, layout.Section{Lines: lead.Legend})
	}
	if len(r.Segments) > 0 {
		sections = append(sections, r.segmentSection())
	}
	if len(r.Enrolment) > 1 {
		sections = append(sections, r.enrolmentSection())
	}
	if len(r.Audit) > 0 {
		trail := layout.Section{Title: "Audit trail", Table: [][]string{{"time", "action", "detail"}}}
		for _, c := range r.Audit {
			trail.Table = append(trail.Table, []string{display.Time(c.At), c.Action, c.Detail})
		}
		sections = append(sections, trail)
	}
	return append(sections, layout.Section{Lines: lead.Legend})
}

func (r Report) overview(lead display.Lead, full bool) layout.Section {
	state := display.State(r.State, r.Serve)
	if r.Replaced {
		state = "replaced by a later run"
	}
	s := layout.Section{Title: fmt.Sprintf("Experiment %s, run %d: %s", r.Flag, r.Run, state)}
	// A report that a host of format 1 published has no decision.
	if r.Decision.Action != "" {
		r.addDecision(&s, lead)
	}
	treated, toTreatment := "treatment", " to treatment"
	if r.Comparisons != nil {
		treated, toTreatment = "in all treatments", " to the treatments"
	}
	s.Add("Units", fmt.Sprintf("%s (%s control, %s %s)", display.Count(r.Units.Total()), display.Count(r.Units.Control), display.Count(r.Units.Treatment), treated))
	if full || lead.Uneven {
		allocation := display.Percent(r.Allocation) + toTreatment
		if len(r.Segments) > 0 {
			allocation += " on average"
		}
		if r.State != experiment.Running {
			allocation = "was " + allocation
		}
		s.Add("Allocation", fmt.Sprintf("%s (%s design)", allocation, r.Design))
	}
	if r.Spend != nil {
		s.Add("Spend", display.Spend(r.Spend.Cost, r.Spend.Total, r.Spend.EvenSplit))
	}
	s.Add("Description", display.OneLine(r.Description))
	s.Add("Owner", r.Owner)
	s.Add("Tags", strings.Join(r.Tags, ", "))
	if values := r.values(); r.Comparisons == nil {
		s.Add("Arms", "control gets "+values[0]+", and treatment "+values[1])
	} else {
		s.Add("Arms", "control gets "+values[0]+", and the treatments are below")
	}
	if full {
		s.Add("Aim", strings.ReplaceAll(string(r.Aim), "_", " "))
		s.Add("Audience", r.Audience)
		s.Add("Covariates", r.Covariate+strings.Join(r.Covariates, ", "))
		s.Add("Started", display.Time(r.StartedAt))
	}
	s.Add("As of", display.Time(r.GeneratedAt))
	return s
}

func (r Report) addDecision(s *layout.Section, lead display.Lead) {
	d := r.Decision
	s.Lines = []string{fmt.Sprintf("Decision: %s. %s", r.Label(), lead.Answer)}
	if lead.Why != "" && !lead.Quotes {
		s.Lines = []string{"Needs a person. " + lead.Answer, fmt.Sprintf("Decision: %s. %s", r.Label(), lead.Why)}
	} else if lead.Why != "" {
		s.Lines = append(s.Lines, "Why: "+lead.Why)
	}
	s.Lines = append(s.Lines, lead.Notes...)
	s.Add("Next", strings.TrimSpace(lead.Step+" "+lead.Command))
	s.Add("Ramp", lead.Ramp)
	s.Add("Auto", lead.Auto)
	if d.Progress != nil {
		s.Add("Progress", display.Progress(*d.Progress, r.Metrics[0].Units, r.Horizon))
	}
	if d.ExpectedEnd != nil {
		s.Add("Expected end", "by "+display.Time(*d.ExpectedEnd))
	}
	if d.ReachedAt != nil && r.Harm == nil {
		s.Add("Decided", display.Time(*d.ReachedAt))
	}
}

// values returns what control gets, and then what each treatment does.
func (r Report) values() []string {
	if r.Comparisons == nil {
		return display.Values(r.Arms.Control, r.Arms.Treatment)
	}
	values := []experiment.Value{r.Arms.Control}
	for _, c := range r.Comparisons {
		values = append(values, c.Value)
	}
	return display.Values(values...)
}

func (r Report) segmentSection() layout.Section {
	s := layout.Section{Title: "Units by segment", Table: [][]string{{"segment", "control", "treatment", "allocation"}}}
	if r.Comparisons != nil {
		s.Table[0][2] = "all treatments"
	}
	for _, segment := range r.Segments {
		s.Table = append(s.Table, []string{segment.Name, display.Count(segment.Units.Control), display.Count(segment.Units.Treatment), display.Percent(segment.Allocation)})
	}
	return s
}

func (r Report) enrolmentSection() layout.Section {
	m, _, _ := r.Decision.Wider(r.Metrics[0])
	s := layout.Section{
		Title: m.Name + " by date of enrolment",
		Lines: []string{"These intervals are for seeing whether the effect changes. They hold together for one look, so do not decide by them."},
		Table: [][]string{{"from (UTC)", "units", "effect", "interval", "windows"}},
	}
	if r.Leader != "" {
		s.Lines = append(s.Lines, "The units are those of control and "+r.Leader+".")
	}
	for _, p := range r.Enrolment {
		var windows string
		if p.Provisional {
			windows = "open"
		}
		s.Table = append(s.Table, []string{p.From.Format(time.DateOnly), display.Count(p.Units.Total()), m.Scale().Effect(p.ATE), m.Scale().Interval(p.Interval), windows})
	}
	return s
}
