package table

import (
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// noID reports whether a trimmed cell stands where a tool had no id to write.
func noID(cell string) bool {
	if cell == "" || isDigit(cell[0]) && !strings.Contains(cell, "#") {
		return cell == "" // a column of floats writes the id 0 as 0.0
	}
	_, isID := experiment.ID(cell)
	return !isID || missing(cell)
}

// mayBeNoID reports whether an id is a word that apps give to everyone whom they do not know. It could also be
// one person's, so it counts. Mixpanel and PostHog refuse such words.
func mayBeNoID(id string) bool {
	if len(id) > len("not_authenticated") {
		return false
	}
	switch strings.ToLower(id) {
	case "anonymous", "anon", "guest", "unknown", "not_authenticated", "undefined", "none", "nil", "true", "false", "-1", "0",
		"id", "email", "distinct_id", "distinctid", "user_id", "userid":
		return true
	}
	return false
}
