package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/internal/display"
)

// Lead returns how every form of the report for people begins. The warnings must follow it.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Lead() display.Lead {
	d := r.Decision
	lead := display.Lead{Answer: d.Reason, Notes: d.Notes, Command: d.Next, Uneven: r.uneven(), Legend: r.legend()}
	// A guardrail's stop, or a warning that spoils the numbers, comes before any effect.
	if d.Summary != "" && d.Action != Wait && r.Harm == nil && r.spoiler() == nil {
		lead.Answer, lead.Why, lead.Quotes = d.Summary, d.Reason, true
	}
	if r.Ramp != nil {
		lead.Ramp = r.Ramp.Reason
	}
	if r.Auto != nil {
		lead.Auto = r.Auto.Reason
	}
	if r.Todo == nil {
		return lead
	}
	todo := *r.Todo
	if fault := r.blockingWarning(); todo.Need == ToCure && fault != nil {
		todo.Reason, todo.Step = blocks(*fault), "Follow the warning's cure, which is below."
	}
	if todo.Need == ToUnblock {
		lead.Ramp = "" // the todo's reason has it
	}
	lead.Step, lead.Command = todo.Step, todo.Command
	// What the decision's reason does not say comes first.
	if d.Action == Wait || todo.Need == ToDecide && todo.Reason != d.Reason {
		lead.Answer, lead.Why, lead.Quotes = todo.Reason, strings.Replace(d.Reason, " "+todo.Reason, "", 1), false
		lead.Notes = slices.DeleteFunc(slices.Clone(d.Notes), func(note string) bool { return strings.HasPrefix(note, todo.Reason) })
	}
	return lead
}

// uneven is false for several treatments, whose shared control is meant to be the largest arm.
func (r Report) uneven() bool {
	moved := func(allocation float64) bool { return math.Abs(allocation-0.5) >= lopsided-0.5 }
	return r.Comparisons == nil && (moved(r.Allocation) || slices.ContainsFunc(r.Segments, func(s Segment) bool { return moved(s.Allocation) }))
}

func (r Report) legend() []string {
	var widened []string
	if r.Comparisons != nil {
		widened = append(widened, fmt.Sprintf("all %d treatments", len(r.Comparisons)))
	}
	if r.Segments != nil {
		widened = append(widened, fmt.Sprintf("all %d segments", len(r.Segments)))
	}
	legend := []string{display.Legend(r.Alpha)}
	if widened != nil {
		legend = append(legend, "They are widened to hold for "+strings.Join(widened, " and ")+" at once.")
	}
	// A metric whose margin is acceptable harm has all of alpha.
	sharing := slices.DeleteFunc(r.others(), func(m Metric) bool { return m.MarginVerdict != "" })
	if len(sharing) > 1 && (r.Horizon > 0 || r.Decision.Checks != nil) {
		legend = append(legend, fmt.Sprintf("For the decision, those of the %d other metrics are widened to hold together.", len(sharing)))
	}
	return legend
}

// Wider returns the provisional result of one of the decision's metrics, and words for the
// units that it has beyond the headline's. If it has none, Wider returns the headline, and false.
//
// Deprecated: Only clipsmt's own packages need this.
func (d Decision) Wider(m Metric) (wider Metric, adds string, ok bool) {
	switch {
	case m.Provisional == nil || m.Provisional.Units == m.Units:
		return m, "", false
	case d.ReachedAt != nil && m.ToHorizon:
		return m.provisional(), "with later units", true
	}
	return m.provisional(), "with open windows", true
}

// Caveats returns what a reader should know of the numbers of the metric at an index. The wording may change.
//
// Deprecated: Only clipsmt's own packages need this.
func (r Report) Caveats(metric int) []string {
	var say sentences
	m := r.Metrics[metric]
	if metric == 0 && r.Decision.Early && r.Comparisons == nil && r.Lead().Quotes && m.Verdict != Inconclusive {
		say.add("The effect that ends a run early tends to be too large, so quote the one at the top.")
	}
	if r.Harm != nil && r.Harm.Metric == m.Name && m.Verdict != Worse {
		say.add("Its guardrail has found harm, by a test that is quicker than this interval.")
	}
	if clamping := r.Health.Clamping(m.Name); clamping != "" {
		say.add("%s", clamping)
	}
	return say
}
