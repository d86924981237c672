// Package retry paces what is tried again and again, and what is logged of it.
package retry

import (
	"context"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// Backoff returns delays that double from first up to longest.
func Backoff(first, longest time.Duration) *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{InitialInterval: first, MaxInterval: longest, Multiplier: 2, RandomizationFactor: 0.3}
}

// Sleep returns false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Wake asks a worker to try again now, unless it has been asked already. The
// channel must have room for one.
func Wake(worker chan<- struct{}) {
	select {
	case worker <- struct{}{}:
	default:
	}
}

// warnEvery spaces the warnings of a trouble that comes and goes, or whose
// words keep changing, as they do with the port of each new connection.
const warnEvery = 10 * time.Second

// An Alarm says which turns of a trouble are logged. The zero value is quiet.
// It is not safe for concurrent use.
type Alarm struct {
	raisedAt time.Time
	// cause is what was last logged, until the all-clear.
	cause string
}

// Raise reports whether to warn of cause now.
func (a *Alarm) Raise(cause string) bool {
	if cause == a.cause || time.Since(a.raisedAt) < warnEvery {
		return false
	}
	a.raisedAt, a.cause = time.Now(), cause
	return true
}

// Rearm lets the next new cause through, however recent the last warning.
func (a *Alarm) Rearm() { a.raisedAt = time.Time{} }

// Clear reports whether a warning stands, and so whether to log that it is over.
func (a *Alarm) Clear() bool {
	raised := a.cause != ""
	a.cause = ""
	return raised
}
