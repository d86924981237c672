package store_test

import (
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

const (
	poolSize = 32 // as docs/operations.md says
	crowd    = 300
)

func clientsField(t *testing.T, admin *redis.Client, field string) int {
	return must(strconv.Atoi(admin.InfoMap(t.Context(), "clients").Item("Clients", field)))(t)
}

// jam pauses a server's writes, and returns once a crowd of them has filled the
// pool. release lets them go on, and fails the test unless all succeed.
func jam(t *testing.T, st *store.Store, flag string, admin *redis.Client, pool int) (finished *atomic.Int64, release func()) {
	testenv.Do(t, admin, "CLIENT", "PAUSE", "600000", "WRITE")
	var writes errgroup.Group
	finished = new(atomic.Int64)
	run := must(st.Head(t.Context(), flag, 0))(t).Run
	for i := range crowd {
		batch := (&writer{run: run, name: fmt.Sprint(i), next: 0.5}).batch(nil)
		writes.Go(func() error {
			defer finished.Add(1)
			_, err := st.Write(t.Context(), run, batch)
			return err
		})
	}
	testenv.Eventually(t, "the pool is full", func() bool { return clientsField(t, admin, "blocked_clients") >= pool })
	return finished, func() {
		testenv.Do(t, admin, "CLIENT", "UNPAUSE")
		testenv.OK(t, writes.Wait())
	}
}

func TestABurstWaitsForABoundedPool(t *testing.T) {
	t.Parallel()
	for option, want := range map[string]int{"": poolSize, "&pool_size=3": 3, "&pool_size=50": 50} {
		server := testenv.RealRedis(t)
		admin := testenv.RedisClient(t, server.URL)
		_, release := jam(t, create(t, server.URL+"?read_timeout=1m"+option, spec()).st, flag, admin, want)
		release()
		equal(t, "connections"+option, clientsField(t, admin, "connected_clients")-1, want)
	}
}

func TestAStuckNodeKeepsOnlyItsOwnConnections(t *testing.T) {
	t.Parallel()
	nodes := testenv.Cluster(t, 2, nil)
	admin := testenv.RedisClient(t, nodes[0].URL)
	others := clientsField(t, admin, "connected_clients")
	// These flags have the slots 3300 and 15495, one on each node.
	stuck, healthy := spec(), spec()
	stuck.Flag, healthy.Flag = "b", "a"
	w := create(t, "redis+cluster://"+nodes[0].Addr+"?read_timeout=1m", healthy)
	must(w.st.Create(t.Context(), stuck))(t)
	finished, release := jam(t, w.st, stuck.Flag, admin, poolSize)

	w.fill(0, 1000)
	equal(t, "units on the healthy node", w.verify().Units, 1000)
	equal(t, "writes that have left the stuck node", finished.Load(), 0)
	release()
	equal(t, "connections to the stuck node", clientsField(t, admin, "connected_clients")-others, poolSize)
}
