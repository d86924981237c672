package store

import (
	"context"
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

// Notices reads a flag's notices, unless the latest of them is stored as last: then changed is false,
// and the call is cheap. last is empty for a caller that knows of none.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Notices(ctx context.Context, flag, last string) (log notice.Log, changed bool, err error) {
	key := keyOf(flag, "notices")
	if last != "" {
		latest, err := s.client.LRange(ctx, key, -1, -1).Result()
		if err != nil || len(latest) == 1 && latest[0] == last {
			return nil, false, explain(err)
		}
	}
	list, err := s.client.LRange(ctx, key, 0, -1).Result()
	log = notice.ParseLog(list)
	return log, err == nil && log.Last().Stored != last, explain(err)
}
