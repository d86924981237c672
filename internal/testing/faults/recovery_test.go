//go:build unix

package faults

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// The hosts' connections to the replica stay open after their address has moved on.
func TestTheAddressLeadsToAnEmptyReplica(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		primary, old := testenv.RealRedis(t), testenv.RealRedis(t)
		// Its primary never lets it in, so it stays as it is before its first sync.
		testenv.Do(t, testenv.RedisClient(t, old.URL), "REPLICAOF", "127.0.0.1", testenv.Port(testenv.RealRedis(t, "--requirepass", "x").Addr))
		address := startRouter(t, primary.Addr)
		f := startFleet(t, spec, primary.URL, address.url, address.url, address.url)

		address.lead(old.Addr, true)
		moved := time.Now()
		f.notice("READONLY", f.hosts...)
		for f.phase(); time.Since(moved) < 2500*time.Millisecond; {
			f.phase()
		}
		address.lead(primary.Addr, false)
		f.finish("the address leads to an empty replica")
	})
}

func TestRedisReplacedAndRestored(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		lost, next := testenv.RealRedis(t), testenv.RealRedis(t)
		address := startRouter(t, lost.Addr)
		options := provider.Options{
			RedisURL: address.url, Timeout: timeout, SpoolDir: t.TempDir(), QueueLimit: 100, Experiments: []experiment.Spec{spec},
		}
		f := startFleetWith(t, spec, lost.URL, options, options, options)

		// The backup has all that Redis had, so the ledger stays exact.
		address.lead(testenv.RealRedis(t, "--requirepass", "x").Addr, true)
		f.notice("NOAUTH", f.hosts...)
		var backup bytes.Buffer
		testenv.OK(t, f.store.Backup(t.Context(), flag, &backup))
		lost.Kill()
		spooled := byForm(3000, 45_000)
		for i := range spooled / 2 {
			u := &unit{id: fmt.Sprint("spooled", i), home: f.hosts[i%fleetSize]}
			f.evaluate(u.home, u)
			f.ledger.purchase(u, f.hosts[i/2%fleetSize], 1)
		}

		address.lead(next.Addr, true)
		f.notice("Redis has lost run 1", f.hosts...)
		// One host is replaced meanwhile. The new one serves the lost run, and takes over its files.
		leaving := &host{App: app.Start(t, app.Flags(flag, true), options)}
		f.evaluateNew(leaving, "leaving", 50)
		testenv.OK(t, leaving.Shutdown())
		joining := &host{App: app.Start(t, app.Flags(flag, true), options)}
		f.evaluateNew(joining, "joining", 50)

		// The load goes on while the restore is half done.
		var halfway sync.Once
		paused, resume := make(chan struct{}), make(chan struct{})
		slow := app.Store(t, "redis://"+next.Proxy(func(_ int, words []string) []string {
			if slices.Contains(words, "stages") {
				halfway.Do(func() { close(paused); <-resume })
			}
			return words
		})+"?read_timeout=5m")
		restored := make(chan error, 1)
		go func() {
			_, err := slow.Restore(t.Context(), &backup)
			restored <- err
		}()
		<-paused
		func() {
			defer close(resume)
			f.phase()
			if files, _ := filepath.Glob(filepath.Join(options.SpoolDir, "*.spool")); len(files) == 0 {
				t.Error("nothing is spooled")
			}
		}()
		testenv.OK(t, <-restored)

		f.url, f.hosts = next.URL, append(f.hosts, joining)
		f.finish("Redis replaced, and restored")
		if files, _ := filepath.Glob(filepath.Join(options.SpoolDir, "*.spool")); len(files) > 0 {
			t.Errorf("%d spool files are left", len(files))
		}
	})
}

func (f *fleet) evaluateNew(h *host, prefix string, units int) {
	for i := range units {
		u := &unit{id: fmt.Sprint(prefix, i), home: h}
		f.evaluate(h, u)
		f.ledger.purchase(u, h, 1)
	}
}

func TestRedisLoadsItsData(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always", "--enable-debug-command", "yes",
			"--loading-process-events-interval-bytes", "1024")
		admin := testenv.RedisClient(t, redis.URL+"?read_timeout=1m")
		f := startFleet(t, spec, redis.URL)
		testenv.Do(t, admin, "DEBUG", "POPULATE", "2000", "ballast", "1024")
		testenv.Do(t, admin, "CONFIG", "SET", "rdbcompression", "no", "key-load-delay", "1500")
		var loading sync.WaitGroup
		defer loading.Wait()
		loading.Go(func() { _ = admin.Do(t.Context(), "DEBUG", "RELOAD").Err() })
		f.notice("LOADING", f.hosts[0])
		f.finish("Redis loads its data")
	})
}

// The node also has the list of experiments, or their revision.
func TestADeadNodeWhoseExperimentFillsTheQueue(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		nodes := testenv.Cluster(t, 2, func() []string {
			return []string{"--cluster-require-full-coverage", "no", "--cluster-allow-reads-when-down", "yes", "--cluster-node-timeout", "600000"}
		})
		nodeOf := func(key string) int {
			return int(testenv.RedisClient(t, nodes[0].URL).ClusterKeySlot(t.Context(), key).Val()) * len(nodes) / 16384
		}
		alive, stuck := nodeOf(flag), "stuck"
		for nodeOf(stuck) == alive {
			stuck += "+"
		}
		if nodeOf("clipsmt:revision") == alive && nodeOf("clipsmt:experiments") == alive {
			t.Fatal("the node that dies has neither shared key")
		}
		url := "redis+cluster://" + nodes[alive].Addr
		other := app.Spec(stuck)
		other.Metrics = []experiment.Metric{{Name: "views", Event: "view", Kind: experiment.Binary}}
		_, err := app.Store(t, url).Create(t.Context(), other)
		testenv.OK(t, err)
		const limit = 5000
		// With this timeout, only a full queue could make an evaluation fall back.
		options := provider.Options{RedisURL: url, Timeout: time.Minute, QueueLimit: limit, ShutdownTimeout: time.Second}
		f := startFleetWith(t, spec, url, options, options, options)
		late := startHost(t, options)

		nodes[1-alive].Kill()
		for _, h := range append(f.hosts, late) {
			for i := range 2 * limit {
				h.Track("view", fmt.Sprint(i), 0)
			}
		}
		f.phase()
		f.stop()
		// This host has none of them in its cache.
		for _, u := range f.ledger.units {
			f.evaluate(late, u)
		}
		for _, h := range append(f.hosts, late) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			testenv.OK(t, h.Provider.Sync(ctx, func() { f.evaluateNew(h, fmt.Sprintf("last%p-", h), 1) }))
			cancel()
		}
		m := f.ledger.audit(t, app.Store(t, url), span{})
		if tally, err := f.store.Tally(t.Context(), flag, 0); err != nil || tally.Counters.Fallback != 0 || m.crossed != 0 {
			t.Errorf("the healthy experiment has %+v, %v", tally.Counters, err)
		}
		table.add(spec, "Cluster node dead, and its experiment fills the queue", m)

		// Hosts still follow the experiments that they can reach.
		_, _ = f.store.Stop(t.Context(), flag, experiment.ServeControl) // it cannot be announced
		testenv.Eventually(t, "a host follows the stop", func() bool { return late.Evaluate(flag, f.ledger.units[0].id).Reason == "STATIC" })
		var loss *provider.LossError
		if err := late.Provider.ShutdownWithContext(t.Context()); !errors.As(err, &loss) || loss.Lost != 2*limit {
			t.Errorf("shutdown gave %v, want the loss of the other experiment's %d events", err, 2*limit)
		}
	})
}
