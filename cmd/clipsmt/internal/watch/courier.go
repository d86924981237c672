package watch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/internal/display"
)

// A courier posts notices to the webhook, one at a time. It posts a flag's next notice only when
// the last has been taken, and goes round the flags, so that none waits for another's backlog.
type courier struct {
	Config
	*printer
	// name tells this watcher's turns from others'.
	name string
	wake chan struct{}

	// start is the time from which the webhook gets the notices of a flag that is new to it.
	start time.Time
	// failures counts the requests that have failed in a row.
	failures int
	// unrecorded has, by flag, a notice that was delivered though Redis could not be told.
	unrecorded map[string]string
	// left has, by flag, how many notices were left to post after this watcher's last turn.
	left map[string]int64

	mu sync.Mutex
	// owed has the flags that may have notices to post.
	owed map[string]debt
}

// A debt is what the courier knows of a flag that may have notices to post.
type debt struct {
	// news says that the notices have changed since the courier last began to read them.
	news bool
	// stalled says that Redis has failed. The flag is left alone until its follower hears
	// from Redis, so that a Cluster node that is down does not delay the other flags.
	stalled bool
}

const (
	// mostRejections is how often a receiver may object to one notice before that is given up.
	mostRejections = 5
	// mostDoublings bounds the wait between failures, which doubles each time.
	mostDoublings = 6
	// lingerFor is how long a request may go on once the watcher is told to end. Cutting it off could double its notice.
	lingerFor = 2 * time.Second
	// renewEvery keeps Redis from forgetting the webhook.
	renewEvery = time.Hour
)

func newCourier(c Config, p *printer) *courier {
	return &courier{
		Config: c, printer: p, name: rand.Text(), wake: make(chan struct{}, 1),
		unrecorded: map[string]string{}, left: map[string]int64{}, owed: map[string]debt{},
	}
}

// heardFrom tells the courier that a flag's notices could be read, and whether they have changed.
func (c *courier) heardFrom(flag string, changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changed || c.owed[flag].stalled {
		c.owed[flag] = debt{news: true}
		signal(c.wake)
	}
}

// drain waits until a flag's notices have been delivered, by any watcher. It returns false if that takes too long.
func (c *courier) drain(ctx context.Context, flag string) bool {
	ctx, cancel := context.WithTimeout(ctx, c.pace.drain)
	defer cancel()
	for {
		c.heardFrom(flag, false) // its follower has ended
		if !slices.Contains(c.flags(), flag) {
			return true
		}
		if !sleep(ctx, c.pace.poll, nil) {
			return false
		}
	}
}

// flags returns those that may have notices to post.
func (c *courier) flags() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.owed))
}

func (c *courier) run(ctx context.Context) {
	var renewedAt time.Time
	for pause := time.Duration(0); sleep(ctx, pause, c.wake); {
		pause = c.pace.retry
		if time.Since(renewedAt) > renewEvery {
			start, err := c.Store.WebhookStart(ctx, c.Webhook.name, c.Since)
			if err != nil {
				c.trouble(ctx, "keep the webhook's place in Redis", err)
				continue
			}
			if renewedAt.IsZero() {
				c.say(fmt.Sprintf("posting to the webhook each notice since %s that it has not had", display.Time(start)))
			}
			c.start, renewedAt = start, time.Now()
		}
		for _, flag := range c.flags() {
			if ctx.Err() == nil && c.serve(ctx, flag) {
				pause = 0
			}
		}
	}
}

// serve posts a flag's next notice, if it has one and no other watcher is at it. It reports whether it took a turn.
func (c *courier) serve(ctx context.Context, flag string) bool {
	c.mu.Lock()
	stalled := c.owed[flag].stalled
	c.owed[flag] = debt{stalled: stalled}
	c.mu.Unlock()
	if stalled {
		return false
	}
	t, more, err := c.takeTurn(ctx, flag)
	var wait time.Duration
	if t != nil {
		wait, err = c.deliver(ctx, t)
	} else if !more {
		delete(c.left, flag)
	}
	c.mu.Lock()
	if err != nil {
		c.owed[flag] = debt{stalled: true}
	} else if !more && !c.owed[flag].news {
		delete(c.owed, flag)
	}
	c.mu.Unlock()
	if err != nil {
		c.trouble(ctx, "keep the webhook's place in Redis", fmt.Errorf("%s: %w", flag, err))
	}
	// The wait is for every flag, since the receiver is the same.
	sleep(ctx, wait, nil)
	return t != nil
}

// deliver uses a turn. It returns how long to leave the receiver alone, and any error from Redis.
func (c *courier) deliver(ctx context.Context, t *turn) (wait time.Duration, err error) {
	lingering, cancel := linger(ctx)
	defer cancel()
	began, e := time.Now(), t.entry
	var failed error
	if !e.Damaged() && c.unrecorded[t.flag] != e.Stored {
		failed = c.Webhook.post(lingering, e.ID, encode(e.Notice, t.cursor.Missed))
	}
	next := cursor{Done: t.cursor.Done, Missed: t.cursor.Missed, Rejections: t.cursor.Rejections}
	var refused refusal
	if errors.As(failed, &refused) && refused.blamesTheNotice() {
		next.Rejections++
	}
	switch {
	case e.Damaged():
		next = cursor{Done: e.Number, Missed: next.Missed + 1}
	case failed == nil:
		next, c.failures, c.unrecorded[t.flag] = cursor{Done: e.Number}, 0, e.Stored
	case next.Rejections >= mostRejections:
		next, c.failures = cursor{Done: e.Number, Missed: next.Missed + 1}, 0
		c.say(fmt.Sprintf("%s: gave up the notice %s, which the webhook has rejected %d times: %v", t.flag, e.ID, mostRejections, failed))
	case ctx.Err() == nil:
		wait = max(refused.retryAfter, c.pace.retry<<min(c.failures, mostDoublings))
		c.failures++
		// Other watchers, and this one if it is started again, wait as long.
		next.Until = t.at.Add(time.Since(began) + wait).UnixMilli()
		c.say(fmt.Sprintf("%s: the webhook has yet to take %s, and is tried again in %v: %v", t.flag, count(t.waiting), wait.Round(time.Millisecond), failed))
	}
	if c.left[t.flag] = t.waiting; next.Done == e.Number {
		c.left[t.flag]--
	}
	// The request may have used up its time to linger, and the turn should end all the same.
	recording, cancel := linger(ctx)
	defer cancel()
	if err = c.endTurn(recording, t, next); err == nil {
		delete(c.unrecorded, t.flag)
	}
	return wait, err
}

// linger returns a context that ends lingerFor after ctx does.
func linger(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		sleep(longer, lingerFor, nil)
		cancel()
	})
	return longer, func() {
		stop()
		cancel()
	}
}
