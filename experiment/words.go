package experiment

import (
	"regexp"
	"slices"
	"strings"
)

var (
	wordPattern = regexp.MustCompile(`\d+(?i:xx)|\p{Lu}+s\b|\p{Lu}?\p{Ll}+|\p{Lu}+|[\pL\pN]+`)
	// acronymEnd finds where an acronym ends and a word begins, as in "HTTPError".
	acronymEnd = regexp.MustCompile(`(\p{Lu})(\p{Lu}\p{Ll}{2})`)

	unwantedWord = regexp.MustCompile(`^(` +
		`(err|error|exception|fault|bug|defect|panic|anr|oom|hang|freeze|stall|timeout|outage|incident|violation|[45]xx` +
		`|complaint|chargeback|dispute|lag|delay|spam|rage|optout|downtime|ttfb|lcp)(s|ed)?` +
		`|(crash|fail|latenc|slow|rebuffer|refund|churn|bounc|cancel|unsubscri|uninstall|abandon|fraud|declin|reject)\pL*)$`)
	// reliefWords turn an unwanted outcome into its absence, as in crash_free or errors_resolved.
	reliefWords = []string{"free", "no", "non", "not", "without", "resolved", "recovered", "fixed", "avoided", "prevented"}
)

// words splits a name in any of the usual styles, such as checkout_error or checkoutError.
func words(name string) []string {
	list := wordPattern.FindAllString(acronymEnd.ReplaceAllString(name, "$1 $2"), -1)
	for i, word := range list {
		list[i] = strings.ToLower(word)
	}
	return list
}

// alike reports whether two names differ at most in letter case and punctuation.
func alike(a, b string) bool {
	letters := strings.Join(words(a), "")
	return letters != "" && letters == strings.Join(words(b), "")
}

// soundsUnwanted reports whether a metric seems to count what nobody wants, such as errors.
// It goes by English words in the names of the metric and its event, and so misses some.
// A percentile from the median up is nearly always of a delay, whatever its name.
func (m Metric) soundsUnwanted() bool {
	return m.Kind == Percentile && m.Percentile >= 50 || slices.ContainsFunc([]string{m.Name, m.Event}, func(name string) bool {
		list := words(name)
		return slices.ContainsFunc(list, unwantedWord.MatchString) &&
			!slices.ContainsFunc(list, func(word string) bool { return slices.Contains(reliefWords, word) })
	})
}
