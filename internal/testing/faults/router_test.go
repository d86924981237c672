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
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.OK(t, err)
	r := &router{url: "redis://" + listener.Addr().String(), target: target}
	r.open, r.cut = context.WithCancel(context.Background())
	var relays sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		r.cut()
		relays.Wait()
	})
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relays.Go(func() { r.relay(client) })
		}
	})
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

func (r *router) relay(client net.Conn) {
	r.mu.Lock()
	target := r.target
	ctx, end := context.WithCancel(r.open)
	r.mu.Unlock()
	var replies sync.WaitGroup
	defer replies.Wait()
	defer end()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	replies.Go(func() {
		defer end()
		_, _ = io.Copy(client, server)
	})
	_, _ = io.Copy(server, client)
}
