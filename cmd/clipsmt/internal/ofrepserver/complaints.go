package ofrepserver

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// complaintGap keeps a sender that repeats a mistake from flooding the log.
const complaintGap = time.Minute

// complaints logs what is wrong with the events that arrive. Each line is written
// at most once in a complaintGap, with the number of its cases since the start.
type complaints struct {
	log *slog.Logger

	mu    sync.Mutex
	lines map[string]complaint
}

type complaint struct {
	total  int
	logged time.Time
}

// add counts a case of a line. Only details may come from a request, since every line is kept.
func (c *complaints) add(ctx context.Context, line string, details ...slog.Attr) {
	c.mu.Lock()
	seen := c.lines[line]
	seen.total++
	due := time.Since(seen.logged) >= complaintGap
	if due {
		seen.logged = time.Now()
	}
	c.lines[line] = seen
	c.mu.Unlock()
	if due {
		c.log.LogAttrs(ctx, slog.LevelWarn, line, append(details, slog.Int("total", seen.total))...)
	}
}
