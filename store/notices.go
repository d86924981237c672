package store

import (
	"encoding/json"
	"strings"

	"github.com/clipsmt/clipsmt/internal/notice"
)

// keptNotices is how many notices a flag keeps, over all its runs. A run has a few dozen at most.
const keptNotices = 200

// formatNotices returns the lines that lua/notices.lua takes.
func formatNotices(notices ...notice.Notice) string {
	var lines strings.Builder
	for _, n := range notices {
		data, _ := json.Marshal(n) // its decision came from json.Marshal
		lines.WriteString(n.ID + " " + string(data) + "\n")
	}
	return lines.String()
}
