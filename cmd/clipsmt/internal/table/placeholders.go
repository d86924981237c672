package table

import (
	"strings"
	"unicode"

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

// Category returns what the spellings of one value in a column of groups have in common. It is
// empty for a cell such as NULL, but not for NA, which is also Namibia and North America.
func Category(cell string) string {
	if cell != "NA" && missing(cell) {
		return ""
	}
	if cell = strings.TrimSuffix(cell, "."); !isASCII(cell) || strings.ContainsFunc(cell, unicode.IsSpace) {
		return fold(cell)
	}
	return strings.ToLower(cell)
}
