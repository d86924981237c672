package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
)

const (
	// enoughEvaluations is for a cause that chance has no part in.
	enoughEvaluations = 100
	// enoughOutsiders is how many units a 1% rollout turns away before its first, in one run of a hundred.
	enoughOutsiders = 450
	// A run with fewer than nearlyNobody units has too few if each came with outsidersPerUnit more.
	nearlyNobody     = 10
	outsidersPerUnit = 1000
	// unevaluatedFor is how long a run waits for the deploy that evaluates its flag.
	unevaluatedFor = time.Hour
)

// A cause is a fate of evaluations that gives their units no arm.
type cause struct {
	topic  experiment.Topic
	phrase string
	// cure is for a run that enrols nobody.
	cure string
}

var causes = []cause{
	{experiment.SeenOutside, "outside the audience",
		"Raise the rollout, or make the spec's treatment and audience fit what the flag gives."},
	{experiment.SeenExcluded, "excluded", "Narrow the spec's exclude."},
	{experiment.SeenNoID, "with no unit id", "Put the spec's unit in every context, or name an attribute that the app sends."},
	{experiment.SeenError, "with an error from the flag's provider",
		"Check that the platform has a flag of this key and type, and that the context has what it needs."},
	{experiment.SeenDisabled, "with the flag disabled", "Turn the flag on."},
	{experiment.SeenNoValue, "left to the caller's default", "Give the flag a rule or a default variant that serves the treatment."},
	{experiment.SeenWrongType, "of another type than the arms", "Give control and treatment the flag's type, and restart the experiment."},
	{experiment.SeenBulk, "in bulk, which enrols nobody", "Evaluate the flag singly where units meet it, or set enrol_on_bulk."},
}

// byCause lists the causes that have a count, the greatest first, and returns that one.
func byCause(causes []cause, count func(experiment.Topic) int64) (list string, greatest cause) {
	sorted := slices.SortedStableFunc(slices.Values(causes), func(a, b cause) int { return cmp.Compare(count(b.topic), count(a.topic)) })
	var parts []string
	for _, c := range sorted {
		if n := count(c.topic); n > 0 {
			parts = append(parts, display.Count(n)+" "+c.phrase)
		}
	}
	return strings.Join(parts, ", "), sorted[0]
}

// notEvaluated warns of a flag that the app does not ask for.
func (c *checkup) notEvaluated() {
	counters, run := c.tally.Counters, c.tally.Run
	if c.units.Total() > 0 || c.Evaluations.total()+c.Evaluations.Overridden > 0 || run.State != experiment.Running ||
		counters.MissingID > 0 || counters.TypeMismatch > 0 || counters.Forgotten > 0 {
		return
	}
	message := fmt.Sprintf("No unit has enrolled, and no host has reported an evaluation of %q.", c.spec.Flag)
	if similar := c.seen.names(experiment.SeenSimilarFlag); len(similar) > 0 && similar[0].count >= enoughEvaluations {
		c.warn("not_evaluated",
			fmt.Sprintf("%s Hosts have evaluated %q, which has no experiment, %s times.", message, similar[0].name, display.Count(similar[0].count)),
			"If that is the flag that was meant, delete this experiment and apply the spec with that key.")
	} else if c.tally.At.Sub(run.ChangedAt) >= unevaluatedFor {
		c.warn("not_evaluated", message,
			"Check the flag's key, and that the app evaluates it through clipsmt with this Redis. Hosts of the first release report only the units that enrol.")
	}
}

// enrolsNobody reports whether evaluations enrol nobody, or nearly nobody, for another reason than a small rollout.
func (c *checkup) enrolsNobody() bool {
	e, units, outsiders := c.Evaluations, c.units.Total(), c.seen.count(experiment.SeenOutsider, "")
	switch broken := e.NoID + e.Error + e.Disabled + e.WrongType; {
	case c.cacheHidesStatic():
		return true
	case e.Paused > 0 || units >= nearlyNobody:
		return false // there is an audience, even if it was held back
	case units == 0 && broken >= enoughEvaluations && atLeast(broken, 0.9, e.total()):
		return true
	case units == 0 && outsiders >= enoughEvaluations && c.noRollout():
		return true
	}
	return outsiders >= enoughOutsiders+outsidersPerUnit*units
}

// noEnrolment warns of evaluations that should have enrolled their units.
func (c *checkup) noEnrolment() {
	e, units := c.Evaluations, c.units.Total()
	if !c.enrolsNobody() {
		// A flag that was off at first is ordinary. One that mostly fails is not.
		if e.Error >= enoughEvaluations && atLeast(e.Error, 0.5, e.total()) {
			c.warn("flag_error",
				fmt.Sprintf("The flag's provider failed in %s of %s evaluations, which got no arm.%s", display.Count(e.Error), display.Count(e.total()), c.answers()),
				"Check the provider's log, and that every context has what the flag needs.")
		}
		return
	}
	enrolled := "No unit has"
	if units > 0 {
		enrolled = "Only " + display.Units(units)
	}
	list, greatest := byCause(causes, func(topic experiment.Topic) int64 { return c.seen.count(topic, "") })
	c.warn("no_enrolment",
		fmt.Sprintf("%s enrolled in %s evaluations: %s. The audience is %s.%s", enrolled, display.Count(e.total()), list, audience(c.spec), c.answers()),
		c.cureFor(greatest))
}

// cacheHidesStatic reports whether an audience of STATIC is losing its units to
// a provider that calls the same answer CACHED from the second time on.
func (c *checkup) cacheHidesStatic() bool {
	reasons := c.spec.Audience.Reasons
	if !slices.Contains(reasons, "STATIC") || slices.Contains(reasons, "CACHED") {
		return false
	}
	var cached int64
	for _, a := range c.Answers {
		if a.Reason == "CACHED" {
			cached += a.Count
		}
	}
	return cached >= enoughEvaluations/2 && c.Evaluations.Outside > c.Evaluations.inAudience()
}

// noRollout reports whether the flag's answers show that a small rollout is not
// why nobody enrols: they do not depend on the unit, or none is an arm's value.
func (c *checkup) noRollout() bool {
	varies := slices.ContainsFunc(c.Answers, func(a Answer) bool { return a.Reason != "STATIC" })
	fits := slices.ContainsFunc(c.Answers, func(a Answer) bool {
		var v experiment.Value
		return json.Unmarshal([]byte(a.Value), &v) != nil || v.Equal(c.spec.Control) || v.Equal(c.spec.Treatment)
	})
	return len(c.Answers) > 0 && (!varies || !fits)
}

func (c *checkup) cureFor(greatest cause) string {
	if greatest.topic != experiment.SeenOutside && greatest.topic != experiment.SeenWrongType {
		return greatest.cure
	}
	if c.cacheHidesStatic() {
		return "Add CACHED to the audience's reasons, or choose the audience by value or by variant."
	}
	for _, a := range c.Answers {
		if variant := experiment.String(a.Variant); variant.Equal(c.spec.Control) || variant.Equal(c.spec.Treatment) {
			if a.Value != variant.String() {
				return fmt.Sprintf("%q is the name of a variant, whose value is %s. Give control and treatment the flag's values, and restart the experiment.", a.Variant, a.Value)
			}
		}
	}
	return greatest.cure
}

func audience(spec experiment.Spec) string {
	switch a := spec.Audience; {
	case a.All:
		return "everyone to whom the flag gives a value"
	case len(a.Variants) > 0:
		return "those who get the variant " + strings.Join(a.Variants, " or ")
	case len(a.Reasons) > 0:
		return "those whose answer has the reason " + strings.Join(a.Reasons, " or ")
	case len(a.Rules) > 0:
		return fmt.Sprintf("those who get %.80s from the rule %s", spec.Treatment, strings.Join(a.Rules, " or "))
	}
	return fmt.Sprintf("those who get %.80s", spec.Treatment)
}

// answers returns a sentence, with a space before it, that names the flag's commonest answers.
func (c *checkup) answers() string {
	const shown = 4
	var list []string
	for _, a := range c.Answers[:min(len(c.Answers), shown)] {
		var details []string
		for _, detail := range [][2]string{{"error", a.Error}, {"variant", a.Variant}, {"reason", a.Reason}, {"rule", a.Rule}} {
			if detail[1] != "" {
				details = append(details, detail[0]+" "+detail[1])
			}
		}
		text := cmp.Or(a.Value, "no value")
		if details != nil {
			text += " (" + strings.Join(details, ", ") + ")"
		}
		list = append(list, text)
	}
	if len(c.Answers) > shown {
		list = append(list, "others")
	}
	if list == nil {
		return ""
	}
	return " The flag itself gave: " + strings.Join(list, "; ") + "."
}

// sharedIDs warns of units that are probably everyone whom the app does not know.
func (c *checkup) sharedIDs() {
	var ids []string
	for _, named := range c.seen.names(experiment.SeenSharedID) {
		ids = append(ids, fmt.Sprintf("%q", named.name))
	}
	if ids != nil {
		c.warn("shared_id",
			fmt.Sprintf("Ids that apps give to someone unknown have enrolled: %s. Everyone with such an id is one unit, in one arm.", strings.Join(ids, ", ")),
			"Unless each is one person's, send a visitor's own id or none, and take the unit out with clipsmt forget.")
	}
}
