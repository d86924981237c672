//go:build amd64 || arm64

package prefetch

import "sync/atomic"

// Line starts to load a word's cache line, and returns at once.
//
//go:noescape
func Line(word *atomic.Uint64)
