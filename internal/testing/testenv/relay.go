package testenv

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
)

// Accept serves each connection to a new loopback address, numbered from 0. The
// test's end waits for serve, which must return once the test's context ends.
func Accept(t testing.TB, serve func(connection int, client net.Conn)) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	OK(t, err)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
	serving.Go(func() {
		for connection := 0; ; connection++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() { serve(connection, client) })
		}
	})
	return listener.Addr().String()
}

// Relay joins a client to the server at addr until either leaves or ctx ends.
// forward carries the requests, and replies come back unchanged.
func Relay(ctx context.Context, client net.Conn, addr string, forward func(server io.Writer, client io.Reader)) {
	ctx, end := context.WithCancel(ctx)
	var replies sync.WaitGroup
	defer replies.Wait()
	defer end()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	replies.Go(func() {
		defer end()
		_, _ = io.Copy(client, server)
	})
	forward(server, client)
}
