//go:build unix

package faults

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func TestSentinelFailover(t *testing.T) {
	parallel(t)
	for _, lag := range []time.Duration{0, 500 * time.Millisecond} {
		t.Run(fmt.Sprint("lag ", lag), func(t *testing.T) {
			eachAssignment(t, func(t *testing.T, spec experiment.Spec) { failOver(t, spec, lag) })
		})
	}
}

func failOver(t *testing.T, spec experiment.Spec, lag time.Duration) {
	primary, replica := testenv.RealRedis(t, "--repl-diskless-sync-delay", "0"), testenv.RealRedis(t)
	toPrimary, toReplica := testenv.RedisClient(t, primary.URL), testenv.RedisClient(t, replica.URL)
	link := startProxy(t, primary.Addr)
	fault, source := "Sentinel failover", primary.Addr
	if lag > 0 {
		fault, source = fmt.Sprintf("Sentinel failover, replica %d ms behind", lag.Milliseconds()), link.Listen
	}
	// replicated returns once the replica has all that the primary has now.
	replicated := func() {
		mark := testenv.Do(t, toPrimary, "INCR", "mark")
		testenv.Eventually(t, "the replica catches up", func() bool { return toReplica.Get(t.Context(), "mark").Val() == mark })
	}
	testenv.Do(t, toReplica, "REPLICAOF", "127.0.0.1", testenv.Port(source))
	replicated()
	sentinel := testenv.Sentinel(t, primary.Addr)
	toSentinel := testenv.RedisClient(t, sentinel.URL)
	testenv.Eventually(t, "Sentinel knows the replica", func() bool {
		return strings.Contains(testenv.Do(t, toSentinel, "SENTINEL", "REPLICAS", testenv.SentinelName), "master-link-status:ok")
	})

	f := startFleet(t, spec, sentinel.URL+"?master_name="+testenv.SentinelName)
	link.delay(replies, lag)
	f.phase()
	// Nothing may be lost that was flushed and replicated, or that began after the crash.
	atRisk := span{from: time.Now()}
	f.flush()
	replicated()
	primary.Kill()
	link.Stop() // what was on its way goes down with the primary's machine
	atRisk.to = time.Now()

	// Set sooner, this would take a busy machine's primary for dead.
	testenv.Do(t, toSentinel, "SENTINEL", "SET", testenv.SentinelName, "down-after-milliseconds", "2000", "failover-timeout", "5000")
	f.phase()
	testenv.Eventually(t, "the replica is promoted", func() bool {
		return strings.Contains(testenv.Do(t, toSentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", testenv.SentinelName), testenv.Port(replica.Addr))
	})
	f.finishWith(fault, atRisk)
}

// The servers are set up, and the primary is replaced, as docs/operations.md says.
func TestAPlannedFailoverLosesNothing(t *testing.T) {
	shell, _ := testenv.Need(t, "sh"), testenv.Need(t, "redis-cli")
	const heading, replicas = "Replicas and Sentinel", 2
	settings, steps := []string{"--repl-diskless-sync-delay", "0"}, testenv.Documented(t, 3, heading, "sh")
	for line := range strings.Lines(testenv.Documented(t, 3, heading, "conf")) {
		settings = append(settings, strings.Fields("--"+line)...)
	}
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		primary := testenv.RealRedis(t, settings...)
		toPrimary := testenv.RedisClient(t, primary.URL)
		for range replicas {
			testenv.Do(t, testenv.RedisClient(t, testenv.RealRedis(t, settings...).URL), "REPLICAOF", "127.0.0.1", testenv.Port(primary.Addr))
		}
		testenv.Eventually(t, "the replicas are online", func() bool {
			return strings.Count(testenv.Do(t, toPrimary, "INFO", "replication"), "state=online") == replicas
		})
		sentinel := testenv.Sentinel(t, primary.Addr)
		toSentinel := testenv.RedisClient(t, sentinel.URL)
		testenv.Eventually(t, "Sentinel knows the replicas", func() bool {
			return strings.Count(testenv.Do(t, toSentinel, "SENTINEL", "REPLICAS", testenv.SentinelName), "master-link-status:ok") == replicas
		})

		f := startFleet(t, spec, sentinel.URL+"?master_name="+testenv.SentinelName)
		operator := exec.CommandContext(t.Context(), shell, "-ec", steps)
		operator.Env = append(os.Environ(), "PRIMARY="+primary.URL, "SENTINEL="+sentinel.URL)
		if out, err := operator.CombinedOutput(); err != nil || strings.Trim(string(out), "OK\n") != "" {
			t.Fatalf("%v: %s", err, out)
		}
		testenv.Eventually(t, "Sentinel names a new primary", func() bool {
			return !strings.Contains(testenv.Do(t, toSentinel, "SENTINEL", "MASTER", testenv.SentinelName), "port:"+testenv.Port(primary.Addr))
		})
		f.phase()
		f.finish("Sentinel failover, planned")
	})
}
