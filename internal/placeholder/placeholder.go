// Package placeholder knows the ids that apps give to everyone whom they do not know.
package placeholder

import "strings"

// Likely reports whether an id is such a word, as Mixpanel and PostHog list them.
// It could also be one person's id, so it counts, and is only remarked on.
func Likely(id string) bool {
	if len(id) > len("not_authenticated") {
		return false
	}
	switch strings.ToLower(id) {
	case "anonymous", "anon", "guest", "unknown", "not_authenticated", "undefined", "none", "nil", "true", "false", "-1",
		"id", "email", "distinct_id", "distinctid", "user_id", "userid":
		return true
	}
	return false
}
