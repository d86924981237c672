//go:build unix

package faults

import (
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// The slot moves as redis-cli would move it, but a key at a time and slowly, so
// that writes meet every state in which the keys are split between two nodes.
func TestSlotMoved(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		nodes := testenv.Cluster(t, 3, nil)
		var clients []*redis.Client
		for _, node := range nodes {
			clients = append(clients, testenv.RedisClient(t, node.URL))
		}
		f := startFleet(t, spec, "redis+cluster://"+nodes[0].Addr)
		slot := testenv.Do(t, clients[0], "CLUSTER", "KEYSLOT", flag)
		nextKey := func(client *redis.Client) string {
			return strings.Trim(testenv.Do(t, client, "CLUSTER", "GETKEYSINSLOT", slot, "1"), "[]")
		}
		var owner int
		for nextKey(clients[owner]) == "" {
			owner++
		}
		// Scripts are routed by the meta key, so it moves first once, and last once.
		meta := "clipsmt:{" + flag + "}:meta"
		for _, metaFirst := range []bool{true, false} {
			next := (owner + 1) % len(nodes)
			from, to, third := clients[owner], clients[next], clients[(owner+2)%len(nodes)]
			fromID, toID := testenv.Do(t, from, "CLUSTER", "MYID"), testenv.Do(t, to, "CLUSTER", "MYID")
			testenv.Do(t, to, "CLUSTER", "SETSLOT", slot, "IMPORTING", fromID)
			testenv.Do(t, from, "CLUSTER", "SETSLOT", slot, "MIGRATING", toID)
			move := func(key string) {
				testenv.Do(t, from, "MIGRATE", "127.0.0.1", testenv.Port(nodes[next].Addr), key, "0", "60000")
				time.Sleep(2 * pace)
			}
			if metaFirst {
				move(meta)
			}
			keys := strings.Fields(strings.Trim(testenv.Do(t, from, "CLUSTER", "GETKEYSINSLOT", slot, "100000"), "[]"))
			for i, key := range keys {
				if key != meta {
					move(key)
				}
				if i == len(keys)/2 {
					f.phase()
					f.notice("", f.hosts...)
				}
			}
			move(meta)
			if key := nextKey(from); key != "" {
				t.Fatalf("%s was written to the node that the slot is leaving", key)
			}
			for _, client := range []*redis.Client{to, from, third} {
				testenv.Do(t, client, "CLUSTER", "SETSLOT", slot, "NODE", toID)
			}
			f.recover()
			owner = next
		}
		f.finish("Cluster slot moved, twice")
	})
}
