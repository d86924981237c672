package testenv

import (
	"crypto/sha1"
	"encoding/hex"
	"strings"
	"time"
)

// WithClock returns the URL of this server as it would be with a clock that the
// test sets: scripts find TIME shifted by the last whole seconds given to shift.
func (s *RedisServer) WithClock() (url string, shift func(time.Duration)) {
	s.t.Helper()
	const shifted = `(function()
	  local t = redis.call('TIME')
	  return {t[1] + (redis.call('GET', 'shift') or 0), t[2]}
	end)()`
	digest := func(script string) string {
		sum := sha1.Sum([]byte(script))
		return hex.EncodeToString(sum[:])
	}
	rewritten := map[string]string{}
	addr := s.Proxy(func(_ int, words []string) []string {
		switch strings.ToLower(words[0]) {
		case "eval", "eval_ro":
			script := strings.ReplaceAll(words[1], "call('TIME')", shifted)
			rewritten[digest(words[1])], words[1] = digest(script), script
		case "evalsha", "evalsha_ro":
			// An unknown digest makes the client send the script itself.
			if words[1] = rewritten[words[1]]; words[1] == "" {
				words[1] = digest("")
			}
		}
		return words
	})
	client := RedisClient(s.t, s.URL)
	return "redis://" + addr, func(d time.Duration) {
		OK(s.t, client.Set(s.t.Context(), "shift", int64(d/time.Second), 0).Err())
	}
}
