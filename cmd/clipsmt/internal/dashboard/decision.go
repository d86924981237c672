package dashboard

import (
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
)

// A decisionView is a decision as the list and a run's page show it.
type decisionView struct {
	report.Decision
	// Tone is the class that colours the Label.
	Label, Tone string
	// Covered puts Progress into words.
	Covered string
	// NeedsAttention says that the run is decided, and that nobody has acted on that yet.
	NeedsAttention bool
	CheckRows      []checkRow
}

// A checkRow says whether one of the other metrics stands in the way of shipping.
type checkRow struct {
	report.Check
	Finding, Range string
}

func newDecisionView(r report.Report) decisionView {
	d := decisionView{Decision: r.Decision, Label: r.Label(), Tone: string(r.Decision.Action), NeedsAttention: r.NeedsAttention()}
	if d.Action == report.Wait && r.State == experiment.Stopped {
		d.Label, d.Tone = "no decision", "undecided"
	}
	if d.Progress != nil {
		d.Covered = display.Progress(*d.Progress, r.Metrics[0].Units, r.Horizon)
	}
	if r.Harm != nil {
		d.ReachedAt = nil // it is that of a decision which the guardrail has overruled
	}
	for i, c := range d.Checks {
		d.CheckRows = append(d.CheckRows, newCheckRow(c, r.Metrics[len(r.Metrics)-len(d.Checks)+i]))
	}
	return d
}

func newCheckRow(c report.Check, m report.Metric) checkRow {
	row, scale := checkRow{Check: c}, scaleOf(m)
	if c.Interval != nil {
		row.Range = scale.Interval(c.Interval)
	}
	switch {
	case c.Status == report.Failed:
		row.Finding = "worse"
	case c.Status == report.Pending:
		row.Finding = "its " + m.Window.String() + " window has not closed"
	case c.Status == report.Suspect:
		row.Finding = "may yet prove to be worse"
	case c.Status == report.Unproven:
		row.Finding = "not shown to be within its margin of " + m.MarginInWords()
	case m.Margin > 0:
		row.Finding = "within its margin of " + m.MarginInWords()
	case c.Interval == nil:
		row.Finding = "too few outcomes to judge"
	default:
		row.Finding = "not shown to be worse"
	}
	return row
}
