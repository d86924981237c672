package testenv

import (
	"bufio"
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
	var mu sync.Mutex
	return Accept(s.t, func(connection int, client net.Conn) {
		Relay(s.t.Context(), client, s.Addr, func(server io.Writer, client io.Reader) {
			for in := bufio.NewReader(client); ; {
				words, err := readCommand(in)
				if err != nil {
					return
				}
				mu.Lock()
				words = rewrite(connection, words)
				mu.Unlock()
				if _, err := server.Write(encodeCommand(words)); err != nil {
					return
				}
			}
		})
	})
}

// Refusal returns a command to which a server answers with this error.
func Refusal(answer string) []string {
	return []string{"EVAL", "return redis.error_reply(ARGV[1])", "0", answer}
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
