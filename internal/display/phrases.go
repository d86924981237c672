package display

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// State returns a run's state and, once it has stopped, what it serves.
func State(state experiment.State, serve experiment.Serve) string {
	switch {
	case state != experiment.Stopped || serve == "":
		return string(state)
	case serve == experiment.ServeFlag:
		return "stopped, serving the flag's own answer"
	}
	return "stopped, serving " + string(serve)
}

// Picks says which of its events a metric counts, and is empty if it counts all.
func Picks(m experiment.Metric) string {
	var conditions []string
	if m.Where != nil {
		for _, name := range slices.Sorted(maps.Keys(*m.Where)) {
			var values []string
			for _, v := range (*m.Where)[name] {
				values = append(values, Value(v))
			}
			conditions = append(conditions, name+" "+strings.Join(values, " or "))
		}
	}
	if m.Above != nil {
		conditions = append(conditions, fmt.Sprintf("a value above %.15g", *m.Above))
	}
	if m.Below != nil {
		conditions = append(conditions, fmt.Sprintf("a value below %.15g", *m.Below))
	}
	if conditions == nil {
		return ""
	}
	return "events with " + strings.Join(conditions, " and ")
}

// Percentile names one, as in "p95".
func Percentile(p float64) string { return fmt.Sprintf("p%.12g", p) }

// Events returns a number of events.
func Events(n int64) string {
	if n == 1 {
		return "1 event"
	}
	return Count(n) + " events"
}

// EvenTest names the test with equal arms that a run is compared with.
func EvenTest(several bool) string {
	if several {
		return "a test with equal arms"
	}
	return "a 50/50 test"
}

// Spend says what a run's units have cost, and what equal arms would have if evenSplit is not nil.
func Spend(cost, total float64, evenSplit *float64) string {
	text := fmt.Sprintf("%s, at %s for a treated unit and 1 for a control", Count(int64(math.Round(total))), Amount(cost))
	if evenSplit != nil {
		text += fmt.Sprintf("; an even split would have spent about %s for the same precision", Count(int64(math.Round(*evenSplit))))
	}
	return text
}

// Variance compares an estimate's variance with that of an [EvenTest], and says
// what the covariate did if removed is not nil.
func Variance(ratio, removed *float64, evenTest, covariate string) string {
	if ratio == nil {
		return Missing
	}
	s := "the same as " + evenTest
	switch saved := math.Round(100 * (1 - *ratio)); {
	case saved > 0:
		s = fmt.Sprintf("%.0f%% less than %s", saved, evenTest)
	case saved < 0:
		s = fmt.Sprintf("%.0f%% more than %s", -saved, evenTest)
	}
	switch {
	case removed == nil:
		return s
	case *removed < 0:
		return fmt.Sprintf("%s; adjusting for %s added %s", s, covariate, Percent(-*removed))
	}
	return fmt.Sprintf("%s; adjusting for %s removed %s", s, covariate, Percent(*removed))
}

// Legend explains the intervals.
func Legend(alpha float64) string {
	return fmt.Sprintf("Intervals hold with %s confidence, however often you look. pp means percentage points.", Confidence(alpha))
}

// Progress says how much of its horizon a run's headline covers.
func Progress(share float64, units, horizon int64) string {
	if units > horizon {
		return fmt.Sprintf("past the horizon of %s, to complete the min_duration (%s)", Count(horizon), Units(units))
	}
	return fmt.Sprintf("%.0f%% of the horizon (%s of %s)", math.Floor(100*share), Count(units), Units(horizon))
}

// Audience says who may enrol.
func Audience(spec experiment.Spec) string {
	or := func(names []string) string { return strings.Join(names, " or ") }
	a, who := spec.Audience, "units to whom the flag gives the treatment"
	if spec.TreatmentCount() > 1 {
		who = "units to whom the flag gives any of the treatments"
	}
	switch {
	case a.All:
		who = "all units"
	case a.Variants != nil:
		who = "units to whom the flag gives the variant " + or(a.Variants)
	case a.Reasons != nil:
		who = "units whom the flag answers with the reason " + or(a.Reasons)
	case a.Rules != nil:
		who += " by the rule " + or(a.Rules)
	}
	if len(spec.Exclude) > 0 {
		who += ", less those excluded by " + or(slices.Sorted(maps.Keys(spec.Exclude)))
	}
	if spec.Unit != experiment.TargetingKey && spec.Unit != "" {
		who += "; a unit is one " + spec.Unit
	}
	return who
}

// Auto lists the decisions that a run carries out by itself.
func Auto(actions []experiment.AutoAction) string {
	words := make([]string, len(actions))
	for i, action := range actions {
		words[i] = strings.ReplaceAll(string(action), "_", " ")
	}
	return strings.Join(words, ", ")
}

// Release names the release of clipsmt whose latest stored format is this one.
func Release(format int) string {
	return fmt.Sprintf("a release of clipsmt that reads only up to format %d", format)
}

var plainWord = regexp.MustCompile(`^[\w./:@%+=,-]+$`)

// OwnerAndTags returns a sentence for each that a spec has, or nothing.
func OwnerAndTags(owner string, tags []string) string {
	var sentences []string
	if owner != "" {
		sentences = append(sentences, "Owner: "+owner+".")
	}
	if len(tags) > 0 {
		sentences = append(sentences, "Tags: "+strings.Join(tags, ", ")+".")
	}
	return strings.Join(sentences, " ")
}

// Command returns a clipsmt command about a flag, ready for a POSIX shell.
func Command(verb, flag string, options ...string) string {
	return strings.Join(append([]string{"clipsmt", verb, Word(flag)}, options...), " ")
}

// Word quotes text for a POSIX shell, if it needs that.
func Word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
