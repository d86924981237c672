package testenv

import (
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
)

// AnyRedis is [Redis] for a test that kills the server, or puts a proxy or a
// clock before it. It starts again empty. A test that needs the server's process,
// files, CONFIG, INFO or ACLs must use [RealRedis].
func AnyRedis(t testing.TB) *RedisServer {
	t.Helper()
	if lacksServer() {
		return newStandIn(t, false)
	}
	return RealRedis(t)
}

// DurableRedis is like [AnyRedis], but starts again with every write that it has answered.
func DurableRedis(t testing.TB) *RedisServer {
	t.Helper()
	if lacksServer() {
		return newStandIn(t, true)
	}
	return RealRedis(t, "--appendonly", "yes", "--appendfsync", "always")
}

// A standIn is the embedded Redis's engine, in a form that can stop and start again.
type standIn struct {
	*miniredis.Miniredis
	durable bool
}

func newStandIn(t testing.TB, durable bool) *RedisServer {
	t.Helper()
	engine := miniredis.RunT(t)
	var clock sync.WaitGroup
	t.Cleanup(clock.Wait)
	clock.Go(func() {
		// miniredis expires keys only when told that time has passed.
		for tick := time.Tick(time.Second); ; engine.FastForward(time.Second) {
			select {
			case <-tick:
			case <-t.Context().Done():
				return
			}
		}
	})
	return &RedisServer{t: t, Addr: engine.Addr(), URL: "redis://" + engine.Addr() + patient, standIn: &standIn{engine, durable}}
}

func (s *standIn) start() error {
	if !s.durable {
		s.FlushAll()
	}
	return s.Restart()
}
