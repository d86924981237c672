package store

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// This file keeps how far each webhook has come through a flag's notices. A webhook is known by a hash of its URL.

// Cursor returns what [Store.MoveCursor] last stored for a webhook and a flag, or else "".
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Cursor(ctx context.Context, flag, webhook string) (string, error) {
	cursor, err := s.client.HGet(ctx, keyOf(flag, "cursors"), webhook).Result()
	if errors.Is(err, redis.Nil) {
		return "", nil
	}
	return cursor, explain(err)
}

// MoveCursor replaces a webhook's cursor if it is still from, and if the flag still has the notice that
// is stored as entry. A cursor therefore never passes a notice that has taken the number of a lost one,
// and a deleted flag gets no new key. entry may be empty if from is not.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) MoveCursor(ctx context.Context, flag, webhook, from, to, entry string) (moved bool, err error) {
	r, err := s.run(ctx, cursorScript, flag, webhook, from, to, entry)
	return r.int() == 1, err
}

// webhookKept is how long Redis remembers a webhook that no watcher uses.
const webhookKept = 90 * 24 * time.Hour

// WebhookStart returns the time from which a webhook gets the notices of a flag for which it has
// no cursor. The first call for a webhook fixes that at lookBack before now. So an experiment that starts
// while no watcher runs loses no notice, and yet a new webhook is not sent all that ever happened.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) WebhookStart(ctx context.Context, webhook string, lookBack time.Duration) (time.Time, error) {
	key := "clipsmt:webhook:" + webhook
	stored, err := s.client.Get(ctx, key).Result()
	if errors.Is(err, redis.Nil) {
		var now time.Time
		if now, err = s.Now(ctx, webhook); err != nil {
			return now, err
		}
		start := now.Add(-lookBack).Truncate(time.Millisecond)
		stored, err = s.client.SetArgs(ctx, key, start.UnixMilli(), redis.SetArgs{Mode: "NX", Get: true, TTL: webhookKept}).Result()
		// A full Redis cannot remember the time, but that must not keep a team from hearing of a stop.
		if errors.Is(err, redis.Nil) || redis.HasErrorPrefix(err, "OOM") {
			return start, nil
		}
	}
	if err != nil {
		return time.Time{}, explain(err)
	}
	ms, _ := strconv.ParseInt(stored, 10, 64) // if it is damaged, the webhook gets every notice
	return instant(ms), explain(s.client.PExpire(ctx, key, webhookKept).Err())
}

// Now returns the time on the clock of the Redis that has, or would have, a flag's keys.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Now(ctx context.Context, flag string) (time.Time, error) {
	r, err := s.run(ctx, readScript, flag, "0", "0")
	return instant(cmp.Or(r.at(0).int(), time.Now().UnixMilli())), err
}
