package dashboard

import (
	"context"
	"sync"
	"time"
)

const readTimeout = 5 * time.Second

// A cached is a value that is read once for all who want it at about one time.
// Failures are kept as long as successes, so an outage adds no load.
type cached[T any] struct {
	mu    sync.Mutex
	value T
	err   error
	at    time.Time
}

// get returns the last value that was read well, and the latest read's error.
func (c *cached[T]) get(ctx context.Context, maxAge, timeout time.Duration, read func(context.Context) (T, error)) (T, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		maxAge = min(maxAge, refresh) // a cure should show soon
	}
	if c.at.IsZero() || time.Since(c.at) >= maxAge {
		// Others wait for this read, so it outlives the request that began it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
		defer cancel()
		var value T
		if value, c.err = read(ctx); c.err == nil {
			c.value = value
		}
		c.at = time.Now()
	}
	return c.value, c.err
}

func (c *cached[T]) last() T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value
}
