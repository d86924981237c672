// Package agenda lists experiments by what they need today, for clipsmt list and the dashboard.
package agenda

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A Section is a part of the list.
type Section int

// The sections, in order.
const (
	NeedsPerson Section = iota
	Running
	Done
)

func (s Section) String() string { return []string{"Needs a person", "Running", "Done"}[s] }

// Counted says that the section has n runs.
func (s Section) Counted(n int) string {
	if s == NeedsPerson && n != 1 {
		return fmt.Sprintf("%d need a person", n)
	}
	return fmt.Sprintf("%d %s", n, strings.ToLower(s.String()))
}

// An Item is one run in the list.
type Item struct {
	Flag string
	// Run is 0 if it is not known.
	Run int
	// Report is nil for a run that is lost or cannot be read, and Err then says why.
	Report *report.Report
	Err    error
	// Owner, Tags and Description are the spec's, as far as it is known.
	Owner, Description string
	Tags               []string

	Section Section
	// Status says where the run stands, in a word or two.
	Status string
	// Todo has no Need for a run without a report.
	report.Todo
	// urgency orders those that need a person, the least first.
	urgency int
	// endedAt orders those that are done, the latest first.
	endedAt time.Time
}

// The urgencies.
const (
	dataAtRisk = iota
	usersHarmed
	decided
	waitingInVain
)

// Of returns the item of a run and its report.
func Of(run experiment.Run, r *report.Report) Item {
	item := Item{Flag: r.Flag, Run: r.Run, Report: r, Owner: r.Owner, Description: r.Description, Tags: r.Tags, Section: Running, Status: status(r)}
	switch {
	case r.Todo != nil:
		item.Section, item.Todo, item.urgency = NeedsPerson, *r.Todo, urgency(r)
	case r.State == experiment.Stopped:
		item.Section, item.endedAt = Done, run.ChangedAt
	}
	return item
}

// urgency is for a report that has a Todo.
func urgency(r *report.Report) int {
	harms := func(c report.Comparison) bool { return c.State == report.Live && c.Decision.Action == report.Revert }
	switch action := r.Decision.Action; {
	case action == report.Revert || r.State == experiment.Stopped || slices.ContainsFunc(r.Comparisons, harms):
		return usersHarmed
	case action != report.Wait || r.Todo.Need == report.ToDrop:
		return decided
	}
	return waitingInVain
}

// Lost returns the item of a run that Redis has lost.
func Lost(t store.Trace) Item {
	spec := t.Run.Spec
	return Item{
		Flag: spec.Flag, Run: t.Run.Number, Err: t.Err(), Owner: spec.Owner, Description: spec.Description, Tags: spec.Tags, Status: "lost", urgency: dataAtRisk,
		Todo: report.Todo{
			Reason:  "Redis has lost this run. Apps go on serving its arms, and keep their writes until it is back.",
			Step:    "Bring it back with clipsmt restore. If there is no backup, give it up with",
			Command: display.Command("abandon", spec.Flag),
		},
	}
}

// Unreadable returns the item of an experiment that Redis has, but that cannot be read.
func Unreadable(flag string, err error) Item {
	item := Item{Flag: flag, Err: err, Status: "unreadable", urgency: dataAtRisk, Todo: report.Todo{Reason: "Cannot be read: " + err.Error() + ".", Command: "clipsmt doctor"}}
	if errors.Is(err, store.ErrNewerFormat) {
		item.Step, item.Command = "Upgrade this copy of clipsmt.", ""
	}
	return item
}

var statuses = map[report.Need]string{
	report.ToMend: "stopped for harm", report.ToCure: "needs a fix", report.ToDrop: "drop one",
	report.ToResume: "paused", report.ToUnblock: "ramp held", report.ToRethink: "waits in vain",
}

func status(r *report.Report) string {
	switch {
	case r.Todo != nil && r.Todo.Need != report.ToDecide:
		return statuses[r.Todo.Need]
	case r.Todo != nil && r.State == experiment.Stopped:
		return "may do harm"
	case r.Todo != nil:
		return r.Label()
	case r.State == experiment.Stopped:
		return outcome(r)
	case r.State == experiment.Running && r.Ramp != nil && r.Ramp.NextShare != nil:
		return "ramping at " + display.Part(r.Ramp.Share)
	}
	return string(r.State)
}

// outcome says what a stopped run decided. It has the past tense only if the run serves what it decided.
func outcome(r *report.Report) string {
	switch d := r.Decision; {
	case d.Action == report.Wait:
		return "no decision"
	case d.Action == report.Ship && string(r.Serve) == cmp.Or(d.Treatment, string(experiment.ServeTreatment)):
		return strings.TrimSpace("shipped " + d.Treatment)
	case d.Action == report.Revert && r.Serve == experiment.ServeControl:
		return "reverted"
	case d.Action == report.NoGain:
		return r.Label()
	}
	return "decided " + r.Label()
}

// Why returns the reason that a person is needed. For a decision, it also has what to know before acting.
func (i Item) Why() string {
	if i.Need != report.ToDecide {
		return i.Reason
	}
	why := append([]string{i.Reason}, i.Report.Decision.Notes...)
	// A run that declines to carry out its own decision has a reason that a person should weigh too.
	if auto := i.Report.Auto; auto != nil && auto.Reason != "" && auto.WaitingFor != report.ForPerson {
		why = append(why, auto.Reason)
	}
	return strings.Join(why, " ")
}

// Serves says what a stopped run gives its audience. It is empty for any other run.
func (i Item) Serves() string {
	if i.Report == nil || i.Report.Replaced {
		return ""
	}
	if i.Report.Serve == experiment.ServeFlag {
		return "the flag's answer"
	}
	return string(i.Report.Serve)
}

// Effect returns the effect to quote on the first metric, which is empty while it has no interval.
// It is empty too if a warning spoils it, or if it would distract from a guardrail's finding.
func (i Item) Effect() (metric string, e display.Effect) {
	r := i.Report
	spoils := func(w report.Warning) bool { return w.Spoils && (w.Treatment == "" || w.Treatment == r.Leader) }
	if r == nil || r.Harm != nil || slices.ContainsFunc(r.Health.Warnings, spoils) {
		return "", e
	}
	m, q := r.Metrics[0], r.Decision.Quote
	return m.Name, m.Scale().Describe(q.Estimate, q.Interval, q.Lift, q.LiftInterval)
}

// Sort puts items in the order in which a team should read them.
func Sort(items []Item) {
	slices.SortFunc(items, func(a, b Item) int {
		return cmp.Or(cmp.Compare(a.Section, b.Section), cmp.Compare(a.urgency, b.urgency), b.endedAt.Compare(a.endedAt), cmp.Compare(a.Flag, b.Flag), cmp.Compare(b.Run, a.Run))
	})
}

// In returns the items of one section.
func In(items []Item, s Section) []Item {
	return slices.DeleteFunc(slices.Clone(items), func(i Item) bool { return i.Section != s })
}
