package dashboard

import (
	"slices"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// A decisionView is a decision as the list and a run's page show it.
type decisionView struct {
	report.Decision
	// Tone is the class that colours the Label.
	Label, Tone string
	// Quoted is the Summary if the decision should lead with it, and otherwise empty.
	Quoted string
	// ShowsReason says that the list gives the Reason too.
	ShowsReason bool
	// Covered puts Progress into words.
	Covered   string
	CheckRows []checkRow
}

// A checkRow says whether a metric stands in the way of shipping.
type checkRow struct {
	report.Check
	Finding, Range string
}

func newDecisionView(r report.Report) decisionView {
	d := decisionView{Decision: r.Decision, Label: r.Label(), Tone: string(r.Decision.Action)}
	// The reason for a ship names what was not judged, and any segment that is worse. That matters even after it is carried out.
	d.ShowsReason = r.NeedsAttention() || d.Action == report.Ship
	// A guardrail's stop, or a warning that spoils the numbers, comes before any effect.
	if d.Action != report.Wait && r.Harm == nil && !slices.ContainsFunc(r.Health.Warnings, func(w report.Warning) bool { return w.Spoils }) {
		d.Quoted = d.Summary
	}
	if d.Action == report.Wait && r.State == experiment.Stopped {
		d.Label, d.Tone = "no decision", "undecided"
	}
	if d.Progress != nil {
		d.Covered = display.Progress(*d.Progress, r.Metrics[0].Units, r.Horizon)
	}
	if r.Harm != nil {
		d.ReachedAt = nil // it is that of a decision which the guardrail has overruled
	}
	for _, c := range d.Checks {
		metric := slices.IndexFunc(r.Metrics, func(m report.Metric) bool { return m.Name == c.Metric })
		d.CheckRows = append(d.CheckRows, newCheckRow(c, r.Metrics[metric]))
	}
	return d
}

func newCheckRow(c report.Check, m report.Metric) checkRow {
	row, scale := checkRow{Check: c}, scaleOf(m)
	if c.Interval != nil {
		row.Range = scale.Interval(c.Interval)
	}
	margin := "its margin of " + m.MarginInWords()
	switch {
	case c.Status == report.Failed && m.MarginVerdict != "":
		row.Finding = "worse, by more than " + margin
	case c.Status == report.Failed:
		row.Finding = "worse"
	case c.Status == report.Pending:
		row.Finding = "its " + m.Window.String() + " window has not closed"
	case c.Status == report.Suspect:
		row.Finding = "may yet prove to be worse"
	case c.Status == report.Unjudged:
		row.Finding = "not judged, because it has never had an event"
	case c.Status == report.Unproven:
		row.Finding = "not shown to be within " + margin
	case c.Status == report.Hopeless:
		row.Finding = "next to no chance of being shown to be within " + margin + " by the horizon"
	case hasMargin(m) && showsHarm(c.Interval, m.Goal):
		row.Finding = "worse, but within " + margin
	case hasMargin(m):
		row.Finding = "within " + margin
	case c.Interval == nil:
		row.Finding = "too few outcomes to judge"
	default:
		row.Finding = "not shown to be worse"
	}
	return row
}

func hasMargin(m report.Metric) bool { return m.Margin != 0 || m.RelativeMargin != 0 }

// showsHarm reports whether an interval of an effect lies wholly on the bad side of zero.
func showsHarm(i *neyman.Interval, goal experiment.Goal) bool {
	return i != nil && !i.Contains(0) && (i[0] > 0) == (goal == experiment.Decrease)
}
