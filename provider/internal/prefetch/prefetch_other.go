//go:build !amd64 && !arm64

package prefetch

import "sync/atomic"

// Line does nothing on this processor.
func Line(*atomic.Uint64) {}
