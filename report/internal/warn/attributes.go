package warn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

const (
	// enoughReadings is how often an attribute is read before "never" or "mostly" is said of it.
	enoughReadings = 200
	// fewMisspelt is how many misspelt values are reported. Fewer could come from one stray client, or be alike by chance.
	fewMisspelt = 5
)

// attributes warns of those that the spec names, but that do not arrive or do not fit.
func (c *checkup) attributes() {
	for _, a := range c.seen.Attributes(c.spec) {
		switch {
		case a.Key == traffic.WhereKey: // each metric judges its own
		case a.Read >= enoughReadings && a.Absent == a.Read:
			effect := map[string]string{
				traffic.SegmentsKey: "every unit is in the segment other", traffic.CovariateKey: "the covariate removes no variance",
				traffic.CovariatesKey: "that covariate removes no variance", traffic.ExcludeKey: "it excludes nobody",
				traffic.BreakdownsKey: "no result can be broken down by it",
			}[a.Key]
			c.note("attribute_absent",
				fmt.Sprintf("The spec's %s names %q, which none of %s contexts had, so %s.", a.Key, a.Name, display.Count(a.Read), effect),
				"Send it with every evaluation, or correct its name in the spec. A dotted name, such as user.role, reaches into a map.")
		case a.Key == traffic.SegmentsKey:
			c.segments(a)
		case a.Key == traffic.CovariateKey, a.Key == traffic.CovariatesKey:
			c.covariate(a)
		case a.Key == traffic.BreakdownsKey:
			c.breakdown(a)
		case a.Misspelt >= fewMisspelt:
			c.note("attribute_unmatched",
				fmt.Sprintf("Units were not excluded although their %q differs from a value under exclude only by case or separators: %s.", a.Name, display.Count(a.Misspelt)),
				"List the value under exclude exactly as the app sends it. Those units stay in the run until it is restarted.")
		}
	}
}

func (c *checkup) segments(a traffic.Attribute) {
	const cure = "Write the segments' values exactly as the app sends them, and restart the experiment."
	matched := a.Read - a.Absent - a.Unusable
	switch {
	case a.Misspelt >= fewMisspelt && AtLeast(a.Misspelt, 0.01, matched):
		var sent []string
		for _, named := range c.seen.Names(experiment.SeenSimilarSegment) {
			sent = append(sent, fmt.Sprintf("%q", named.Name))
		}
		c.note("attribute_unmatched",
			fmt.Sprintf("In %s of %s contexts %q was %s, where the spec has %q. Those units are in the segment other.",
				display.Count(a.Misspelt), display.Count(a.Read), a.Name, strings.Join(sent, " or "), c.spec.Segments.Values), cure)
	// If every segment is rare, it takes as long as with a small rollout to meet one.
	case matched == 0 && (a.Unusable >= enoughOutsiders || a.Unusable >= enoughReadings && len(c.spec.Segments.Values) > 1):
		c.note("attribute_unmatched",
			fmt.Sprintf("In none of %s contexts was %q one of %q, so every unit is in the segment other.", display.Count(a.Read), a.Name, c.spec.Segments.Values), cure)
	}
}

func (c *checkup) breakdown(a traffic.Attribute) {
	matched := a.Read - a.Absent - a.Unusable
	if a.Misspelt >= fewMisspelt && AtLeast(a.Misspelt, 0.1, matched) || matched == 0 && a.Unusable >= enoughReadings {
		c.note("attribute_unmatched",
			fmt.Sprintf("The breakdown %q had a listed value in %s of %s contexts, and in %s more it differed from one only by case or separators. Units with no listed value are in the group other.",
				a.Name, display.Count(matched), display.Count(a.Read), display.Count(a.Misspelt)),
			"Add the values exactly as the app sends them, and run clipsmt apply. That covers the units that enrol from then on.")
	}
}

func (c *checkup) covariate(a traffic.Attribute) {
	all := c.spec.Predictors()
	sent, p := a.Read-a.Absent, all[slices.IndexFunc(all, func(p experiment.Predictor) bool { return p.Attribute == a.Name })]
	switch numbers := sent - a.Unusable; {
	case p.Values != nil:
		if a.Misspelt >= fewMisspelt && AtLeast(a.Misspelt, 0.1, numbers) || numbers == 0 && a.Unusable >= enoughOutsiders {
			c.note("attribute_unmatched",
				fmt.Sprintf("The covariate %q was one of %q in %s of %s contexts, and in %s more it differed from one only by case or separators. The estimate is valid, but less precise.",
					a.Name, p.Values, display.Count(numbers), display.Count(a.Read), display.Count(a.Misspelt)),
				"Write its values exactly as the app sends them, and restart the experiment.")
		}
	case a.Unusable >= enoughReadings/2 && AtLeast(a.Unusable, 0.5, sent):
		c.note("covariate_unreadable",
			fmt.Sprintf("The covariate %q was no number in %s of the %s contexts that had it, and counted as 0. The estimate is valid, but less precise.", a.Name, display.Count(a.Unusable), display.Count(sent)),
			"Send it as a number, or as text such as 42.50 with no currency or thousands separator.")
	case a.Clamped >= enoughReadings/2 && AtLeast(a.Clamped, 0.5, numbers):
		c.note("covariate_clamped",
			fmt.Sprintf("The covariate %q lay outside %v to %v in %s of %s contexts, and was clamped. The estimate is valid, but less precise.", a.Name, p.Min, p.Max, display.Count(a.Clamped), display.Count(numbers)),
			"Check its scale, such as cents against dollars. To widen its min and max, restart the experiment.")
	}
}
