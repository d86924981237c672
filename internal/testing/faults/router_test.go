//go:build unix

package faults

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// A router is an address that can be made to lead to another server, as a DNS name can.
type router struct {
	url string

	mu     sync.Mutex
	target string
	// open ends the connections that were made under it.
	open context.Context
	cut  context.CancelFunc
}

func startRouter(t *testing.T, target string) *router {
	t.Helper()
	r := &router{target: target}
	r.open, r.cut = context.WithCancel(context.Background())
	r.url = "redis://" + testenv.Accept(t, r.relay)
	// Hosts still use their connections after the test's context has ended.
	t.Cleanup(func() { r.cut() })
	return r
}

// lead sends new connections to target, and ends those that are open if cut is set.
func (r *router) lead(target string, cut bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.target = target; cut {
		r.cut()
		r.open, r.cut = context.WithCancel(context.Background())
	}
}

func (r *router) relay(_ int, client net.Conn) {
	r.mu.Lock()
	open, target := r.open, r.target
	r.mu.Unlock()
	testenv.Relay(open, client, target, func(server io.Writer, client io.Reader) { _, _ = io.Copy(server, client) })
}
