package provider

import (
	"log/slog"
	"runtime"
	"strings"
	"sync"
)

// A callerProbe finds out whether go-sdk's multi-provider is calling. That
// writes into the metadata that it is given, so units cannot share a map there:
// two evaluations at once would crash the app. It also skips our Track while
// the existing provider is not ready.
type callerProbe struct {
	once  sync.Once
	multi bool
}

// isMulti looks at the stack only once, since a provider is registered in one place.
func (c *callerProbe) isMulti(log *slog.Logger, flag string) bool {
	c.once.Do(func() {
		var stack [32]uintptr
		frames := runtime.CallersFrames(stack[:runtime.Callers(0, stack[:])])
		for more := true; more && !c.multi; {
			var frame runtime.Frame
			frame, more = frames.Next()
			c.multi = strings.HasPrefix(frame.Function, "github.com/open-feature/go-sdk/openfeature/multi.")
		}
		if c.multi {
			log.Warn("clipsmt: inside a multi-provider, no event counts while the flags' provider is stale or failing; wrap the multi-provider in clipsmt instead", "flag", flag)
		}
	})
	return c.multi
}
