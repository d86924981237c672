package report

import (
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/judge"
)

// This file has the words that only a run with several treatments needs.

// treatment returns what a sentence calls the treatment whose numbers the report has.
func (r Report) treatment() string { return treatmentCalled(r.Leader) }

// treatmentCalled takes no name for a run's only treatment.
func treatmentCalled(name string) string {
	if name == "" {
		return "the treatment"
	}
	return "treatment " + name
}

func capitalized(text string) string { return strings.ToUpper(text[:1]) + text[1:] }

func (c *comparison) dropCommand() string {
	return display.Command("drop", c.Flag, display.Word(c.Leader))
}

// explainAsRival puts into words the decision of a treatment that is not the leader.
func (c *comparison) explainAsRival() {
	c.explain()
	d, drop := &c.Decision, c.run.drop
	if d.Next = ""; drop == nil {
		if c.State != experiment.Stopped && loses(d.Action) {
			d.Next = c.dropCommand()
		}
		return
	}
	when := "Dropped at " + display.Time(drop.At)
	if drop.Action == "" {
		d.Reason = when + ", by an operator. " + c.evidence(c.ruling.standing)
	} else {
		d.Action, d.Reason, d.Notes = Action(drop.Action), when+". "+drop.Reason, nil
	}
	if slices.ContainsFunc(c.run.spec.Metrics, func(m experiment.Metric) bool { return !judge.Closes(&m) && m.Kind != experiment.Percentile }) {
		d.Notes = append(d.Notes, "Its units have had control since then, so a metric with no window may now show less of its effect.")
	}
}

// addRivals adds to the words of the leader's decision what the other treatments show.
func (r *Report) addRivals(rivals []rival) {
	d, say := &r.Decision, sentences{r.Decision.Reason}
	notes := sentences(slices.Clone(d.Notes))
	switch {
	case d.Action == Ship:
		say = append(say, r.contest(rivals)...)
	case r.Harm == nil:
		say.add("%s", othersInBrief(rivals))
	}
	if first := d.First; first != nil && first.Treatment != r.Leader && Action(first.Action) == Ship {
		say.add("%s", onRecord(first))
	}
	for _, other := range rivals {
		if other.run.drop != nil && string(r.Serve) == other.Leader {
			notes.add("The run serves %s, which had ended. %s", other.treatment(), other.Decision.Reason)
		}
		if next := other.Decision.Next; next != "" && d.Action == Wait {
			notes.add("%s To give its units control and its traffic to the rest, run %s.", hasLost(other.Leader, other.Decision.Action), next)
			if d.Next == "" {
				d.Next = next
			}
		}
	}
	d.Reason, d.Notes = say.String(), notes
}

func hasLost(treatment string, action Action) string {
	return "The decision for " + treatmentCalled(treatment) + " is " + spoken(action) + "."
}

// contest says whether the treatment that ships is shown to beat the others.
func (r Report) contest(rivals []rival) (say sentences) {
	m := r.Metrics[0]
	if *r.Decision.BeatsOthers {
		say.add("%s is also shown to beat every other on %s.", capitalized(r.treatment()), m.Name)
		return say
	}
	say.add("%s is the best of those that can ship.", capitalized(r.treatment()))
	for _, other := range rivals {
		why := "which " + other.inBrief()
		switch gap := other.gap; gap.Verdict {
		case Worse:
		case Collecting:
			say.add("There is too little data to compare it with %s, %s.", other.Leader, why)
		case Inconclusive:
			say.add("It cannot be told apart from %s, %s: the effect of %s less that of %s is %s.", other.Leader, why, other.Leader, r.Leader, m.Scale().Interval(gap.Interval))
		case Better:
			say.add("On %s it is beaten by %s, %s.", m.Name, other.Leader, why)
		}
	}
	return say
}

func othersInBrief(rivals []rival) string {
	var parts []string
	for _, other := range rivals {
		parts = append(parts, other.Leader+" "+other.inBrief())
	}
	return "Of the other treatments, " + strings.Join(parts, "; ") + "."
}

// inBrief says where a treatment stands, in words that follow its name.
func (c *comparison) inBrief() string {
	if c.run.drop != nil {
		return "was dropped"
	}
	return map[Action]string{Wait: "is undecided", Ship: "can ship too", Review: "needs review", NoGain: "shows no gain", Revert: "does harm"}[c.Decision.Action]
}
