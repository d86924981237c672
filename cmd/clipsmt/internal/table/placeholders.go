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
