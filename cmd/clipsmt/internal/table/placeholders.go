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
	return !isID || missing(cell) || isMarker(cell)
}

// isMarker knows what analytics tools, pandas, spreadsheets, databases and JavaScript write for a missing value.
func isMarker(cell string) bool {
	switch cell {
	case "(not set)", "(other)", "(none)", "(blank)", "(empty)", "(unknown)", "<Other>",
		`\N`, "[NULL]", "<NULL>", "<undefined>", "<none>", "<unknown>", "[]", `""`, "''", `"null"`, `"undefined"`,
		"N/A", "n/a", "#N/A", "#NA", "#N/A N/A", "-NaN", "-nan", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN",
		"#REF!", "#VALUE!", "#NAME?", "#NULL!", "#NUM!", "#DIV/0!", "#ERROR!", "#NV",
		"[object Promise]", "[object Undefined]", "[object Null]":
		return true
	}
	return false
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
