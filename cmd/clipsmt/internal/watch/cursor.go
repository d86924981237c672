package watch

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/clipsmt/clipsmt/internal/notice"
)

// A cursor says how far a webhook has come through a flag's notices. Redis keeps it beside them, so
// a failover that loses a notice also loses every move of the cursor past that notice.
type cursor struct {
	// Done is the number of the last notice that was delivered or given up.
	Done int64 `json:"done"`
	// Missed counts the notices given up since the last that was delivered.
	Missed int64 `json:"missed,omitempty"`
	// Rejections counts the times that the receiver has objected to the next notice.
	Rejections int `json:"rejections,omitempty"`
	// Until is a time in Unix milliseconds, before which only the watcher Holder may post. With no Holder, none may.
	Until  int64  `json:"until,omitempty"`
	Holder string `json:"holder,omitempty"`
}

func (c cursor) String() string {
	data, _ := json.Marshal(c) // it has only numbers and text
	return string(data)
}

// A turn is the right to post one notice.
type turn struct {
	flag  string
	entry notice.Entry
	// cursor is as Redis has it while the turn lasts, and at is when that began, on Redis's clock.
	cursor cursor
	at     time.Time
	// waiting counts the notices that the webhook has yet to get, with this one.
	waiting int64
}

// turnMargin is how long a turn outlasts its request's timeout, so that the result can be recorded.
const turnMargin = 2 * time.Second

// takeTurn returns the turn to post a flag's next notice. If it returns none, more says whether there is such a notice.
func (c *courier) takeTurn(ctx context.Context, flag string) (_ *turn, more bool, err error) {
	stored, err := c.Store.Cursor(ctx, flag, c.Webhook.name)
	if err != nil {
		return nil, true, err
	}
	log, _, err := c.Store.Notices(ctx, flag, "")
	if err != nil {
		return nil, true, err
	}
	if (stored == "" || len(log) == 0) && c.left[flag] > 0 {
		c.say(fmt.Sprintf("%s was deleted or lost, with %s that the webhook had yet to take", flag, count(c.left[flag])))
		delete(c.left, flag)
	}
	var at cursor
	// A cursor that is damaged, or beyond the notices, is no better than none.
	if json.Unmarshal([]byte(stored), &at) != nil || at.Done > log.Last().Number {
		at = c.firstCursor(log)
	}
	waiting := log.After(at.Done)
	if len(waiting) == 0 {
		return nil, false, nil
	}
	now, err := c.Store.Now(ctx, flag)
	if err != nil || at.Holder != c.name && now.UnixMilli() < at.Until {
		return nil, true, err
	}
	next := waiting[0]
	trimmed := next.Number - 1 - at.Done
	at.Done, at.Missed = at.Done+trimmed, at.Missed+trimmed
	at.Holder, at.Until = c.name, now.Add(c.Webhook.timeout+turnMargin).UnixMilli()
	if mine, err := c.Store.MoveCursor(ctx, flag, c.Webhook.name, stored, at.String(), next.Stored); !mine {
		return nil, true, err
	}
	if trimmed > 0 {
		c.say(fmt.Sprintf("%s: %s gave way to later ones before the webhook could get them", flag, count(trimmed)))
	}
	return &turn{flag, next, at, now, int64(len(waiting))}, true, nil
}

// firstCursor passes over the notices that are older than the webhook.
func (c *courier) firstCursor(log notice.Log) cursor {
	if old := len(log) - len(log.Since(c.start)); old > 0 {
		return cursor{Done: log[old-1].Number}
	}
	return cursor{}
}

// endTurn stores the cursor that a turn has led to. If the turn has run out and another watcher
// has taken it, or the flag has been deleted, the cursor stays as it is.
func (c *courier) endTurn(ctx context.Context, t *turn, next cursor) error {
	_, err := c.Store.MoveCursor(ctx, t.flag, c.Webhook.name, t.cursor.String(), next.String(), "")
	return err
}
