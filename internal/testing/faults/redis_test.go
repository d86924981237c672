//go:build unix

package faults

import (
	"fmt"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

func durableRedis(t *testing.T) *testenv.RedisServer {
	return testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always")
}

func TestRedisRestarted(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := durableRedis(t)
		f := startFleet(t, spec, redis.URL)
		for range byForm(1, 3) {
			redis.Kill()
			f.phase()
			f.notice("", f.hosts...)
			redis.Start()
			f.recover()
		}
		f.finish("Redis killed and restarted")
	})
}

func TestScriptsFlushed(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := testenv.RealRedis(t)
		admin := testenv.RedisClient(t, redis.URL)
		f := startFleet(t, spec, redis.URL)
		for range byForm(20, 200) {
			testenv.Do(t, admin, "SCRIPT", "FLUSH")
			before, _ := f.ledger.progress()
			testenv.Eventually(t, "evaluations go on", func() bool {
				now, _ := f.ledger.progress()
				return now.evaluations > before.evaluations+10
			})
		}
		if !strings.Contains(testenv.Do(t, admin, "INFO", "errorstats"), "NOSCRIPT") {
			t.Error("no host missed its script")
		}
		f.finish("scripts flushed")
	})
}

func TestRedisFull(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		redis := testenv.RealRedis(t, "--maxmemory", "32mb")
		admin := testenv.RedisClient(t, redis.URL)
		f := startFleet(t, spec, redis.URL)
		// Redis takes one value past its limit, and nothing after that.
		testenv.Do(t, admin, "SETRANGE", "ballast", fmt.Sprint(33<<20), "x")
		f.phase()
		f.notice("OOM", f.hosts...)

		// A host that starts now has nothing cached, and must still give enrolled units their own arm.
		head, err := f.store.Head(t.Context(), flag, 0)
		testenv.OK(t, err)
		enrolled := records(t, f.store, head.Run)
		late := startHost(t, provider.Options{RedisURL: redis.URL})
		f.ledger.mu.Lock()
		returning := f.ledger.units[:100]
		f.ledger.mu.Unlock()
		var checked int
		for _, u := range returning {
			if record, ok := enrolled[experiment.Identify(head.Run.Salt, u.id).Key]; ok {
				checked++
				if d := late.Evaluate(flag, u.id); !sameArm(d.Value, record) || d.FlagMetadata[provider.AllocationKey] != record.Allocation {
					t.Errorf("unit %s is enrolled as %+v, and got %+v", u.id, record, d)
				}
			}
		}
		if checked == 0 {
			t.Error("no unit was enrolled before Redis filled")
		}

		testenv.Do(t, admin, "DEL", "ballast")
		f.hosts = append(f.hosts, late)
		f.finish("Redis full")
	})
}

func sameArm(treated bool, record store.Record) bool {
	return treated == (record.Arm == experiment.Treatment)
}
