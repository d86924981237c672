package dashboard

import (
	"fmt"
	"html/template"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// A term is a word that a newcomer may not know.
type term struct {
	name, meaning string
	use           *regexp.Regexp
}

func define(name, meaning string) term {
	return term{name, meaning, regexp.MustCompile(`(?i)\b` + name + `s?\b`)}
}

var terms = sync.OnceValue(func() []term {
	return []term{
		define("Unit", "a user, or whatever else the run assigns"),
		define("Arm", "the control, or a treatment that is compared with it"),
		define("Audience", "the units that may take part"),
		define("pp", "percentage points; from 5% to 6% is +1 pp"),
		define("Interval", "the range that the true effect should be in"),
		define("Lift", "the effect as a share of control's level"),
		define("Horizon", "the number of units by which there is a decision"),
		define("Margin", "the most harm that the team accepts"),
		define("Guardrail", "a metric that stops the run if it shows harm"),
		define("Window", "the time after a unit enrols in which its events count"),
		define("Ramp", "the steps by which more of the audience takes part"),
		define("Leader", "the treatment whose decision is the run's"),
		define("Segment", "a group of units that has its own allocation and result"),
		define("Allocation", "the share of new units that get the treatment"),
		define("Covariate", "something known of a unit beforehand, which makes the estimate more precise"),
		define("Variance", "the noise in the estimate; with 20% less, 800 units do the work of 1,000"),
		define("p-value", "how easily chance alone gives evidence this strong"),
	}
})

var anyTag = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`<[^>]*>`) })

// explainTerms ends each section of a page with the meanings of the terms that no earlier one has used.
// Users' words cannot pass for a tag, since they have been escaped.
func explainTerms(page string) string {
	const end = "</section>"
	start := strings.Index(page, "<main")
	sections, unexplained := strings.Split(page[start:], end), slices.Clone(terms())
	for i, section := range sections[:len(sections)-1] {
		words, meanings := anyTag().ReplaceAllString(section, " "), ""
		unexplained = slices.DeleteFunc(unexplained, func(t term) bool {
			used := t.use.MatchString(words)
			if used {
				meanings += fmt.Sprintf("<span><dfn>%s</dfn>: %s.</span> ", t.name, template.HTMLEscapeString(t.meaning))
			}
			return used
		})
		if meanings != "" {
			sections[i] += `<p class="terms">` + meanings + "</p>"
		}
	}
	return page[:start] + strings.Join(sections, end)
}
