package warn

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

const (
	// enoughEvaluations is how many must go wrong before a fault that hits every evaluation is reported.
	enoughEvaluations = 100
	// enoughOutsiders is how many units must be turned away before a run is said to enrol nobody.
	// A 1% rollout turns away so many before its first unit in only one run of a hundred.
	enoughOutsiders = 450
	// A run with fewer than nearlyNobody units is still said to enrol nobody
	// if, for each of them, another outsidersPerUnit units were turned away.
	nearlyNobody     = 10
	outsidersPerUnit = 1000
	// unevaluatedFor is how long a run waits for the deploy that evaluates its flag.
	unevaluatedFor = time.Hour
)

// enrolment warns of faults in who enrols.
func (c *checkup) enrolment() {
	c.notEvaluated()
	c.noEnrolment()
	c.strayed()
	c.sharedIDs()
}

// sampleRatio warns of arms whose sizes the allocations do not explain.
func (c *checkup) sampleRatio() {
	if !c.SampleRatioOK {
		c.warn("sample_ratio",
			fmt.Sprintf("%s units were treated where the allocations predict %s.", display.Count(c.Treated), display.Count(int64(math.Round(c.ExpectedTreated)))),
			"Do not trust this run. Run clipsmt verify and clipsmt doctor, then restart it.")
	}
}

// byFate lists the fates that have a count, the commonest first. It also returns the commonest.
func byFate(fates []traffic.Fate, count func(experiment.Topic) int64) (list string, commonest traffic.Fate) {
	sorted := slices.SortedStableFunc(slices.Values(fates), func(a, b traffic.Fate) int { return cmp.Compare(count(b.Topic), count(a.Topic)) })
	var parts []string
	for _, fate := range sorted {
		if n := count(fate.Topic); n > 0 {
			parts = append(parts, display.Count(n)+" "+fate.Phrase)
		}
	}
	return strings.Join(parts, ", "), sorted[0]
}

// notEvaluated warns of a flag that the app does not ask for.
func (c *checkup) notEvaluated() {
	counters, run := c.Counters, c.Run
	if c.units > 0 || c.seen.Evaluations()+c.seen.Of(experiment.SeenOverridden) > 0 || run.State != experiment.Running ||
		counters.MissingID > 0 || counters.TypeMismatch > 0 || counters.Forgotten > 0 {
		return
	}
	message := fmt.Sprintf("No unit has enrolled, and no host has reported an evaluation of %q.", c.spec.Flag)
	if similar := c.seen.Names(experiment.SeenSimilarFlag); len(similar) > 0 && similar[0].Count >= enoughEvaluations {
		c.note("not_evaluated",
			fmt.Sprintf("%s Hosts have evaluated %q, which has no experiment, %s times.", message, similar[0].Name, display.Count(similar[0].Count)),
			"If that is the flag that was meant, delete this experiment and apply the spec with that key.")
	} else if c.At.Sub(run.ChangedAt) >= unevaluatedFor {
		c.note("not_evaluated", message,
			"Check the flag's key, and that the app evaluates it through clipsmt with this Redis. Hosts of format 1 report only the units that enrol.")
	}
}

// enrolsNobody reports whether evaluations enrol nobody, or nearly nobody, for another reason than a small rollout.
func (c *checkup) enrolsNobody() bool {
	units, outsiders := c.units, c.seen.Of(experiment.SeenOutsider)
	switch broken := c.seen.Of(experiment.SeenNoID) + c.seen.Of(experiment.SeenError) + c.seen.Of(experiment.SeenDisabled) + c.seen.Of(experiment.SeenWrongType); {
	case c.cacheHidesStatic():
		return true
	case c.seen.Of(experiment.SeenPaused)+c.seen.Of(experiment.SeenUnsampled) > 0 || units >= nearlyNobody:
		return false // there is an audience, even if a pause or a ramp kept it from enrolling
	case units == 0 && broken >= enoughEvaluations && AtLeast(broken, 0.9, c.seen.Evaluations()):
		return true
	case units == 0 && outsiders >= enoughEvaluations && c.noRollout():
		return true
	}
	return outsiders >= enoughOutsiders+outsidersPerUnit*units
}

// noEnrolment warns of evaluations that should have enrolled their units.
func (c *checkup) noEnrolment() {
	failed, units := c.seen.Of(experiment.SeenError), c.units
	if !c.enrolsNobody() {
		// A flag that was off at first is ordinary. One that mostly fails is not.
		if failed >= enoughEvaluations && AtLeast(failed, 0.5, c.seen.Evaluations()) {
			c.note("flag_error",
				fmt.Sprintf("The flag's provider failed in %s of %s evaluations, which got no arm.%s", display.Count(failed), display.Count(c.seen.Evaluations()), c.commonAnswers()),
				"Check the provider's log, and that every context has what the flag needs.")
		}
		return
	}
	enrolled := "No unit has"
	if units > 0 {
		enrolled = "Only " + display.Units(units)
	}
	list, commonest := byFate(traffic.TurnedAway, c.seen.Of)
	c.note("no_enrolment",
		fmt.Sprintf("%s enrolled in %s evaluations: %s. The audience is %s.%s", enrolled, display.Count(c.seen.Evaluations()), list, audience(c.spec), c.commonAnswers()),
		c.cureFor(commonest))
}

// cacheHidesStatic reports whether an audience of STATIC is losing its units to
// a provider that calls the same answer CACHED from the second time on.
func (c *checkup) cacheHidesStatic() bool {
	reasons := c.spec.Audience.Reasons
	if !slices.Contains(reasons, "STATIC") || slices.Contains(reasons, "CACHED") {
		return false
	}
	var cached int64
	for _, a := range c.answers {
		if a.Reason == "CACHED" {
			cached += a.Count
		}
	}
	return cached >= enoughEvaluations/2 && c.seen.Of(experiment.SeenOutside) > c.seen.InAudience()
}

// noRollout reports whether the flag's answers show that a small rollout is not
// why nobody enrols: they do not depend on the unit, or none is an arm's value.
func (c *checkup) noRollout() bool {
	varies := slices.ContainsFunc(c.answers, func(a traffic.Answer) bool { return a.Reason != "STATIC" })
	fits := slices.ContainsFunc(c.answers, func(a traffic.Answer) bool {
		var v experiment.Value
		return json.Unmarshal([]byte(a.Value), &v) != nil || c.isArm(v)
	})
	return len(c.answers) > 0 && (!varies || !fits)
}

func (c *checkup) isArm(v experiment.Value) bool {
	return slices.ContainsFunc(c.spec.Variants(), func(arm experiment.Variant) bool { return arm.Value.Equal(v) })
}

func (c *checkup) cureFor(commonest traffic.Fate) string {
	if commonest.Topic != experiment.SeenOutside && commonest.Topic != experiment.SeenWrongType {
		return commonest.Cure
	}
	if c.cacheHidesStatic() {
		return "Add CACHED to the audience's reasons, or choose the audience by value or by variant."
	}
	for _, a := range c.answers {
		if variant := experiment.String(a.Variant); c.isArm(variant) {
			if a.Value != variant.String() {
				return fmt.Sprintf("%q is the name of a variant, whose value is %s. Give control and treatment the flag's values, and restart the experiment.", a.Variant, a.Value)
			}
		}
	}
	return commonest.Cure
}

func audience(spec *experiment.Spec) string {
	var values []string
	for _, treatment := range spec.Variants()[experiment.Treatment:] {
		values = append(values, fmt.Sprintf("%.80s", treatment.Value))
	}
	treated := "those who get " + strings.Join(values, " or ")
	switch a := spec.Audience; {
	case a.All:
		return "everyone to whom the flag gives a value"
	case len(a.Variants) > 0:
		return "those who get the variant " + strings.Join(a.Variants, " or ")
	case len(a.Reasons) > 0:
		return "those whose answer has the reason " + strings.Join(a.Reasons, " or ")
	case len(a.Rules) > 0:
		return treated + " from the rule " + strings.Join(a.Rules, " or ")
	}
	return treated
}

// commonAnswers returns a sentence, with a space before it, that names the flag's commonest answers.
func (c *checkup) commonAnswers() string {
	const shown = 4
	var list []string
	for _, a := range c.answers[:min(len(c.answers), shown)] {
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
	if len(c.answers) > shown {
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
	for _, named := range c.seen.Names(experiment.SeenSharedID) {
		ids = append(ids, fmt.Sprintf("%q", named.Name))
	}
	if ids != nil {
		c.note("shared_id",
			fmt.Sprintf("Ids that apps give to someone unknown have enrolled: %s. Everyone with such an id is one unit, in one arm.", strings.Join(ids, ", ")),
			"Unless each is one person's, send a visitor's own id or none, and take the unit out with clipsmt forget.")
	}
}
