package testenv

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"sync"
)

// Proxy returns the address of a server that differs from this one only in that
// each command is rewritten on its way. Connections are numbered from 0, and
// calls of rewrite do not overlap.
func (s *RedisServer) Proxy(rewrite func(connection int, words []string) []string) (addr string) {
	s.t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	OK(s.t, err)
	var relays sync.WaitGroup
	var mu sync.Mutex
	s.t.Cleanup(func() {
		_ = listener.Close()
		relays.Wait()
	})
	relays.Go(func() {
		for connection := 0; ; connection++ {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			relays.Go(func() {
				s.relay(client, func(words []string) []string {
					mu.Lock()
					defer mu.Unlock()
					return rewrite(connection, words)
				})
			})
		}
	})
	return listener.Addr().String()
}

// Refusal returns a command to which a server answers with this error.
func Refusal(answer string) []string {
	return []string{"EVAL", "return redis.error_reply(ARGV[1])", "0", answer}
}

func (s *RedisServer) relay(client net.Conn, rewrite func([]string) []string) {
	ctx, end := context.WithCancel(s.t.Context())
	var replies sync.WaitGroup
	defer replies.Wait()
	defer end()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	server, err := net.Dial("tcp", s.Addr)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	replies.Go(func() {
		defer end()
		_, _ = io.Copy(client, server)
	})
	for in := bufio.NewReader(client); err == nil; {
		var words []string
		if words, err = readCommand(in); err == nil {
			_, err = server.Write(encodeCommand(rewrite(words)))
		}
	}
}

func readCommand(in *bufio.Reader) (words []string, err error) {
	var count, size int
	if _, err := fmt.Fscanf(in, "*%d\n", &count); err != nil {
		return nil, err
	}
	for range count {
		if _, err := fmt.Fscanf(in, "$%d\n", &size); err != nil {
			return nil, err
		}
		word := make([]byte, size+len("\r\n"))
		if _, err := io.ReadFull(in, word); err != nil {
			return nil, err
		}
		words = append(words, string(word[:size]))
	}
	return words, nil
}

func encodeCommand(words []string) []byte {
	out := fmt.Appendf(nil, "*%d\r\n", len(words))
	for _, word := range words {
		out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(word), word)
	}
	return out
}
