package dashboard

import (
	"slices"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// A decisionView is how a run's page begins.
type decisionView struct {
	display.Lead
	// Heading says what Label is. Tone is the class that colours the Label.
	Heading, Label, Tone string
	// Covered puts the decision's progress into words.
	Covered   string
	CheckRows []checkRow
}

// A checkRow says whether a metric stands in the way of shipping.
type checkRow struct {
	report.Check
	Finding, Range string
}

func newDecisionView(item agenda.Item) decisionView {
	r := item.Report
	d := decisionView{Lead: r.Lead(), Heading: item.Section.String(), Label: item.Status, Tone: toneOf(item)}
	if item.Section == agenda.Running {
		d.Heading, d.Label = "Decision", r.Label()
	}
	if r.Decision.Progress != nil {
		d.Covered = display.Progress(*r.Decision.Progress, r.Metrics[0].Units, r.Horizon)
	}
	for _, c := range r.Decision.Checks {
		metric := slices.IndexFunc(r.Metrics, func(m report.Metric) bool { return m.Name == c.Metric })
		d.CheckRows = append(d.CheckRows, newCheckRow(c, r.Metrics[metric]))
	}
	return d
}

func newCheckRow(c report.Check, m report.Metric) checkRow {
	row, scale := checkRow{Check: c}, m.Scale()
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
		row.Finding = "its " + m.Window.Short() + " window has not closed"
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
