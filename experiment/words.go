package experiment

import (
	"regexp"
	"slices"
	"strings"
)

var (
	wordPattern = regexp.MustCompile(`\d+(?i:xx)|\p{Lu}+s\b|\p{Lu}?\p{Ll}+|\p{Lu}+|[\pL\pN]+`)
	// acronymEnd finds where "HTTPError" parts.
	acronymEnd = regexp.MustCompile(`(\p{Lu})(\p{Lu}\p{Ll}{2})`)

	harmWord = regexp.MustCompile(`^(` +
		`(err|error|exception|fault|bug|defect|panic|anr|oom|hang|freeze|stall|timeout|outage|incident|violation|[45]xx` +
		`|complaint|chargeback|dispute|lag|delay|spam|rage|optout|downtime|ttfb|lcp)(s|ed)?` +
		`|(crash|fail|latenc|slow|rebuffer|refund|churn|bounc|cancel|unsubscri|uninstall|abandon|fraud|declin|reject)\pL*)$`)
	// reliefWords turn harm into its absence, as in crash_free or errors_resolved.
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

// soundsLikeHarm judges by English words, and so knows only some harm.
func (m Metric) soundsLikeHarm() bool {
	return slices.ContainsFunc([]string{m.Name, m.Event}, func(name string) bool {
		list := words(name)
		return slices.ContainsFunc(list, harmWord.MatchString) &&
			!slices.ContainsFunc(list, func(word string) bool { return slices.Contains(reliefWords, word) })
	})
}
