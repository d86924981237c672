package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const (
	// A plugin that is silent for this many ticks is frozen. Counting ticks, not
	// time, spares one that was only suspended along with its host.
	watchdogTick = 500 * time.Millisecond
	silentTicks  = 5
	// Replacing a plugin with an embedded Redis loses its data, so wait longer.
	embeddedSilentTicks = 60
	// A plugin that lived this long is restarted without delay.
	stableAfter = 5 * time.Second
)

var errNoPlugin = errors.New("the plugin is not running")

// A connection is a plugin process that is ready for calls.
type connection struct{ wire.EngineClient }

func newBackoff(first, longest time.Duration) *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{InitialInterval: first, MaxInterval: longest, Multiplier: 2, RandomizationFactor: 0.3}
}

// supervise keeps a plugin process running until ctx ends.
func (c *Client) supervise(ctx context.Context, config *wire.Config) {
	delay := newBackoff(20*time.Millisecond, 5*time.Second)
	for {
		began := time.Now()
		err := c.runPlugin(ctx, config)
		if ctx.Err() != nil {
			return
		}
		c.mu.Lock()
		c.alarm.raisedAt = time.Time{} // backoff spaces these, and no other warning may hide one
		c.mu.Unlock()
		c.setProblem(err.Error())
		if time.Since(began) > stableAfter {
			delay.Reset()
		}
		if !sleep(ctx, delay.NextBackOff()) {
			return
		}
		c.restarts.Add(1)
	}
}

// runPlugin runs one process, and returns why it ended.
func (c *Client) runPlugin(ctx context.Context, config *wire.Config) error {
	ctx, kill := context.WithCancelCause(ctx)
	engine, wait, err := launch(ctx, c.config)
	defer wait()
	defer kill(nil)
	if err != nil {
		return err
	}
	var silence atomic.Int32
	c.workers.Go(func() { c.watchdog(ctx, &silence, kill) })
	defer c.conn.Store(nil)

	updates, err := engine.Watch(ctx, config)
	for conn := (&connection{engine}); err == nil; {
		var update *wire.Update
		if update, err = updates.Recv(); err != nil {
			break
		}
		if update.GetFatal() != "" {
			return errors.New(update.GetFatal())
		}
		silence.Store(0)
		c.conn.Store(conn)
		if update.GetCatalog() != nil {
			if err := c.adopt(update.GetCatalog()); err != nil {
				return err
			}
		}
		if update.Problem == nil {
			continue
		}
		if update.GetProblem() == "" && c.config.RedisURL != "" {
			// They exist now. If one is deleted, a new plugin must not bring it back.
			config.Specs = nil
		}
		c.setProblem(update.GetProblem())
	}
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	return fmt.Errorf("the plugin ended: %w", err)
}

func (c *Client) watchdog(ctx context.Context, silence *atomic.Int32, kill context.CancelCauseFunc) {
	limit := int32(silentTicks)
	if c.config.RedisURL == "" {
		limit = embeddedSilentTicks
	}
	for sleep(ctx, watchdogTick) {
		if silence.Add(1) > limit {
			kill(errors.New("the plugin froze, and was killed"))
		}
	}
}

// sleep returns false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
