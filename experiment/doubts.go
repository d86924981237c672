package experiment

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/neyman"
)

// A Doubt is something in a valid spec that is probably not what its author meant.
type Doubt struct {
	// Code is a stable name. docs/troubleshooting.md lists them.
	Code string `json:"code"`
	// Key is spelt as in YAML, such as "metrics[0].goal".
	Key string `json:"key"`
	// Metric names the metric, if the doubt is about one.
	Metric  string `json:"metric,omitempty"`
	Message string `json:"message"`
	Cure    string `json:"cure"`
}

// String returns the doubt as one line, in the form "key: cause; cure".
func (d Doubt) String() string { return d.Key + ": " + d.Message + "; " + d.Cure }

const (
	// largeAlpha is the most that anyone chooses on purpose.
	largeAlpha = 0.2
	// fewPlannedUnits is about where the first verdict becomes possible.
	fewPlannedUnits = 100
)

// Doubts returns what is doubtful in a valid spec. Those that rest on how a
// file was written, such as "max: 1.000", are known only to a spec from [Parse].
func (s Spec) Doubts() []Doubt {
	d := doubts(slices.Clone(s.fileDoubts))
	for i, m := range s.Metrics {
		d.goal(i, m)
		d.metric(i, m, s.Metrics[:i])
	}
	d.arms(s)
	d.audience(s)
	d.segments(s.Segments)
	d.covariates(s)
	d.ending(s)
	d.margins(s)
	d.ramp(s)
	d.auto(s)
	if s.Alpha > largeAlpha {
		d.add("large_alpha", "alpha", "",
			fmt.Sprintf("alpha %v lets %.3g%% of runs with no effect read better or worse", s.Alpha, 100*s.Alpha),
			"it is the chance of error, so for 95% confidence give 0.05")
	}
	if s.PlannedUnits > 0 && s.PlannedUnits < fewPlannedUnits {
		d.add("few_planned_units", "planned_units", "",
			fmt.Sprintf("%d is fewer units than any verdict needs, which widens every interval", s.PlannedUnits),
			"give the number of units that you expect, which clipsmt plan works out")
	}
	if s.Unit != TargetingKey && alike(s.Unit, TargetingKey) {
		d.add("near_name", "unit", "",
			quote(s.Unit)+" names an attribute of your own, not OpenFeature's targeting key",
			"for the targeting key, leave unit out")
	}
	return d
}

type doubts []Doubt

func (d *doubts) add(code, key, metric, message, cure string) {
	*d = append(*d, Doubt{code, key, metric, message, cure})
}

func (d *doubts) goal(i int, m Metric) {
	key := item("metrics", i) + ".goal"
	switch unwanted := m.soundsUnwanted(); {
	case m.Goal == Decrease || m.GoalStated:
	case unwanted:
		d.add("harm_as_goal", key, m.Name,
			quote(m.Name)+" sounds like harm, but its goal is the default, increase, so more of it reads as better",
			"write goal: decrease or, if more is better, goal: increase (in Go, also set GoalStated)")
	case m.Goal == "" && m.Guardrail:
		d.add("no_goal", key, m.Name,
			"the guardrail "+quote(m.Name)+" has no goal, so it stops the run only if the treatment lowers it",
			"write goal: decrease if more of it is harm, and otherwise goal: increase")
	}
}

func (d *doubts) metric(i int, m Metric, earlier []Metric) {
	key := item("metrics", i)
	giveWindow := "give the time in which a unit should act, such as window: 7d"
	if m.Kind == Ratio {
		giveWindow = "give both of its parts the time in which a unit should act, such as window: 7d"
	}
	switch {
	case m.Kind == Percentile:
		d.percentile(key, m)
	case m.Window > 0:
	case m.Guardrail && m.Kind == Ratio, m.Guardrail && m.Goal != Decrease && (m.GoalStated || !m.soundsUnwanted()):
		d.add("no_window", key+".window", m.Name,
			"the guardrail "+quote(m.Name)+" has no window, so it cannot tell an outcome that is late from one that is lost", giveWindow)
	case i == 0, m.After > 0:
		d.add("no_window", key+".window", m.Name,
			quote(m.Name)+" has no window, so its result is only ever so far, and a treatment that is only faster reads as raising it", giveWindow)
	}
	if m.Where != nil {
		d.literals(key+".where", m.Name, *m.Where)
	}
	if m.Kind == Count && m.Max < 2 {
		d.add("count_of_one", key+".max", m.Name,
			fmt.Sprintf("%s counts no more than %v for a unit, however many events it has", quote(m.Name), m.Max),
			"raise max, or use kind binary, which needs fewer units for a verdict")
	}
	if j := slices.IndexFunc(earlier, func(e Metric) bool { return e.Event != m.Event && alike(e.Event, m.Event) }); j >= 0 {
		d.add("near_name", key+".event", m.Name,
			quote(m.Event)+" and "+quote(earlier[j].Event)+" are different events, since names are matched exactly",
			"spell both as the app does")
	}
}

// variantNames are what platforms call the variants of flags whose values are something else.
var variantNames = []string{"on", "off", "true", "false", "yes", "no", "enabled", "disabled", "control", "treatment"}

func (d *doubts) arms(s Spec) {
	named := func(arm Value) bool {
		text, ok := arm.AsString()
		return ok && (slices.Contains(variantNames, strings.ToLower(text)) || slices.Contains(s.Audience.Variants, text))
	}
	if named(s.Control) && named(s.Treatment) {
		d.add("variant_as_arm", "treatment", "",
			fmt.Sprintf("the arms are the strings %v and %v, which look like names of variants", s.Control, s.Treatment),
			"unless the flag's values are these strings, give its values, such as false and true")
	}
}

// standardReasons are those of OpenFeature's reasons under which a unit can enrol.
var standardReasons = []string{"STATIC", "DEFAULT", "TARGETING_MATCH", "SPLIT", "CACHED", "UNKNOWN"}

func (d *doubts) audience(s Spec) {
	for i, reason := range s.Audience.Reasons {
		key := item("audience.reasons", i)
		switch j := slices.IndexFunc(standardReasons, func(r string) bool { return alike(r, reason) }); {
		case reason == "DISABLED" || reason == "ERROR":
			d.add("never_matches", key, "", "nobody enrols when the flag's reason is "+reason, "remove it")
		case j >= 0 && reason != standardReasons[j]:
			d.add("near_name", key, "", quote(reason)+" is not one of OpenFeature's reasons, which are matched exactly", "write "+standardReasons[j])
		}
	}
	d.literals("exclude", "", s.Exclude)
	for _, id := range slices.Sorted(maps.Keys(s.OverriddenArms())) {
		if strings.HasPrefix(id, "*") || strings.HasSuffix(id, "*") || strings.Contains(id, ", ") {
			d.add("never_matches", field("overrides", id), "", quote(id)+" is one id, matched as it is written", "give each id its own entry")
		}
	}
}

func (d *doubts) literals(key, metric string, matches map[string][]Value) {
	for _, attribute := range slices.Sorted(maps.Keys(matches)) {
		for _, v := range matches[attribute] {
			text, _ := v.AsString()
			d.literal(field(key, attribute), metric, text)
		}
	}
}

func (d *doubts) covariates(s Spec) {
	for i, p := range s.Covariates {
		for j, v := range p.Values {
			d.literal(item(item("covariates", i)+".values", j), "", v)
		}
	}
	if len(s.Covariates) > 0 && s.Design == neyman.Paper {
		d.add("idle_covariates", "covariates", "", "design paper reports aHT, which takes no account of covariates", "leave design out, or use fixed")
	}
}

func (d *doubts) segments(s *Segments) {
	if s == nil {
		return
	}
	for i, v := range s.Values {
		key := item("segments.values", i)
		d.literal(key, "", v)
		if j := slices.IndexFunc(s.Values[:i], func(e string) bool { return strings.EqualFold(e, v) }); j >= 0 {
			d.add("near_name", key, "", quote(v)+" and "+quote(s.Values[j])+" are two segments, each with its own result",
				"if they are one, have the app send one spelling")
		}
	}
}

// These are how other tools write conditions on a value.
var (
	comparison = regexp.MustCompile(`(?i)^\s*([<>≤≥≠!=]|(not|in|between|like) )|^\d+\s*(\.\.+|to)\s*\d+$`)
	pattern    = regexp.MustCompile(`(?i)^[*%^~]|\*$|\pL%$|^/.+[*+?^$|\\].*/$|\.[*+]|^\dxx$|^\d00-\d99$`)
	// An id such as auth0|123 is no choice.
	choice = regexp.MustCompile(`\|\|| \| | OR |^(\d+\|)+\d+$|^(\pL+\|)+\pL+$`)
)

// literal doubts a value to match an attribute with that reads as a comparison, a pattern or a list.
func (d *doubts) literal(key, metric, text string) {
	const cure = "list the values, or have the app send an attribute that says it"
	switch {
	case comparison.MatchString(text):
		d.add("never_matches", key, metric, quote(text)+" is matched as it is written, not as a comparison", cure)
	case pattern.MatchString(text):
		d.add("never_matches", key, metric, quote(text)+" is matched as it is written, not as a pattern", cure)
	case strings.Contains(text, ","):
		d.add("never_matches", key, metric, quote(text)+" is one value, commas and all", "for several, write a list in brackets")
	case choice.MatchString(text):
		d.add("never_matches", key, metric, quote(text)+" is one value, not a choice", "for several, write a list in brackets")
	}
}
