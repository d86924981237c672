package testenv

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// Port returns the port of an address.
func Port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

// Do runs one command, and returns its reply as text.
func Do[Word any](t testing.TB, client *redis.Client, words ...Word) string {
	t.Helper()
	args := make([]any, len(words))
	for i, word := range words {
		args[i] = word
	}
	reply, err := client.Do(t.Context(), args...).Result()
	if err != nil {
		t.Fatalf("%v: %v", words, err)
	}
	return fmt.Sprint(reply)
}

// Cluster starts primaries that share the slots evenly, with their bus on
// loopback. more gives each its own extra arguments, and may be nil.
func Cluster(t testing.TB, size int, more func() []string) []*RedisServer {
	t.Helper()
	const slots = 16384
	nodes, clients := make([]*RedisServer, size), make([]*redis.Client, size)
	for i := range nodes {
		bus := Port(FreeAddr(t))
		args := []string{"--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-announce-ip", "127.0.0.1"}
		if more != nil {
			args = append(args, more()...)
		}
		nodes[i] = RealRedis(t, args...)
		clients[i] = RedisClient(t, nodes[i].URL)
		Do[any](t, clients[i], "CLUSTER", "SET-CONFIG-EPOCH", i+1)
		Do[any](t, clients[i], "CLUSTER", "ADDSLOTSRANGE", i*slots/size, (i+1)*slots/size-1)
		for _, earlier := range clients[:i] {
			Do(t, earlier, "CLUSTER", "MEET", "127.0.0.1", Port(nodes[i].Addr), bus)
		}
	}
	for _, client := range clients {
		Eventually(t, "the Cluster has formed", func() bool {
			return strings.Contains(Do(t, client, "CLUSTER", "INFO"), "cluster_state:ok")
		})
	}
	return nodes
}

// SentinelName is the master_name by which Sentinel knows its primary.
const SentinelName = "main"

// Sentinel starts one Sentinel, which alone decides on a failover of the primary at an address.
func Sentinel(t testing.TB, primary string, args ...string) *RedisServer {
	t.Helper()
	s := RealRedis(t, append(args, "--sentinel")...)
	Do(t, RedisClient(t, s.URL), "SENTINEL", "MONITOR", SentinelName, "127.0.0.1", Port(primary), "1")
	return s
}
