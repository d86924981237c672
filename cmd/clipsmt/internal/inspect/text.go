package inspect

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

// String describes the unit for a person at a terminal.
func (u Unit) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, run %d: %q ", u.Flag, u.Run, u.ID)
	if !u.Enrolled {
		text.WriteString("is not enrolled. Likely reasons:")
		for _, r := range u.Reasons {
			text.WriteString("\n  - " + display.Plain(r.Text))
		}
		return text.String()
	}
	fmt.Fprintf(&text, "is in %s\n", u.Arm)
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(cells ...string) { fmt.Fprintln(w, "  "+strings.Join(cells, "\t")) }
	odds := display.Percent(u.Allocation) + " to treatment"
	if u.Chance > 0 {
		odds = display.Percent(u.Chance) + " to " + u.Arm
	}
	row("Enrolled", fmt.Sprintf("%s, in stage %d, with %s", display.Time(u.EnrolledAt), u.Stage, odds))
	if u.Dropped != nil {
		row("Dropped", display.Plain(display.Drop(*u.Dropped)))
	}
	switch {
	case u.run.State == experiment.Stopped:
		row("Run", display.State(u.run.State, u.run.Serve))
	case u.Override != "":
		row("Override", "it now gets "+u.overriddenTo()+", and its events are left out")
	case u.Dropped != nil:
		row("Gets", "control, though its events still count for "+u.Arm)
	}
	if u.run.Spec.Segments != nil {
		row("Segment", u.Segment)
	}
	for _, column := range u.run.Spec.Columns() {
		row(column.Name, number(u.Covariates[column.Name]))
	}
	for _, b := range u.run.Spec.Breakdowns {
		row(b.Attribute, u.Breakdowns[b.Attribute])
	}
	row("In exports", u.Key)
	fmt.Fprintln(w)
	row("METRIC", "TOTAL", "OUTCOME", "WINDOW")
	for _, m := range u.run.Spec.Metrics {
		if values, isPercentile := u.Values[m.Name]; isPercentile {
			row(m.Name, display.Events(int64(len(values))), firstValues(values), u.window(m.Name))
		} else if total, covered := u.Totals[m.Name]; covered {
			row(m.Name, number(total), number(u.Outcomes[m.Name]), u.window(m.Name))
		} else if m.Kind != experiment.Ratio {
			row(m.Name, "-", "-", "none, since the metric joined the run later")
		}
	}
	_ = w.Flush() // a strings.Builder takes anything
	return strings.TrimSuffix(text.String(), "\n")
}

// firstValues lists as many of a percentile's values as fit in a column.
func firstValues(values []float64) string {
	const most = 5
	var texts []string
	for _, v := range values[:min(len(values), most)] {
		texts = append(texts, number(v))
	}
	if len(values) > most {
		texts = append(texts, "...")
	}
	return cmp.Or(strings.Join(texts, " "), "none")
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', 15, 64) }

func (e *Enrolment) window(metric string) string {
	w, ok := e.OpenWindows[metric]
	if !ok {
		return "closed"
	}
	state, end := "open", "the run stops"
	if w.Opens.After(e.now) && w.Opens.After(e.EnrolledAt) {
		state = "from " + display.Time(w.Opens)
	}
	if w.Closes != nil {
		end = display.Time(*w.Closes)
	}
	return state + " until " + end
}
