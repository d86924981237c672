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
	fault := "Sentinel failover"
	if lag > 0 {
		fault = fmt.Sprintf("Sentinel failover, replica %d ms behind", lag.Milliseconds())
	}
	p := startPair(t, lag > 0)
	f := startFleet(t, spec, p.url)
	p.link.delay(replies, lag)
	f.phase()
	atRisk := p.crash(f)
	f.phase()
	p.awaitPromotion()
	f.finishWith(fault, atRisk)
}

// A pair is a primary and its replica, under a Sentinel.
type pair struct {
	t                          *testing.T
	url                        string
	primary, replica, sentinel *testenv.RedisServer
	link                       proxy
}

// startPair replicates through the link if linked is set.
func startPair(t *testing.T, linked bool) *pair {
	p := &pair{t: t, primary: testenv.RealRedis(t, "--repl-diskless-sync-delay", "0"), replica: testenv.RealRedis(t)}
	p.link = startProxy(t, p.primary.Addr)
	source := p.primary.Addr
	if linked {
		source = p.link.Listen
	}
	p.do(p.replica, "REPLICAOF", "127.0.0.1", testenv.Port(source))
	p.awaitReplica()
	p.sentinel = testenv.Sentinel(t, p.primary.Addr)
	p.url = p.sentinel.URL + "?master_name=" + testenv.SentinelName
	p.await("Sentinel knows the replica", p.sentinel, "master-link-status:ok", "SENTINEL", "REPLICAS", testenv.SentinelName)
	return p
}

func (p *pair) do(server *testenv.RedisServer, words ...string) string {
	return testenv.Do(p.t, testenv.RedisClient(p.t, server.URL), words...)
}

// await repeats a command until its answer has some text.
func (p *pair) await(what string, server *testenv.RedisServer, text string, words ...string) {
	client := testenv.RedisClient(p.t, server.URL)
	testenv.Eventually(p.t, what, func() bool { return strings.Contains(testenv.Do(p.t, client, words...), text) })
}

// awaitReplica returns once the replica has all that the primary has now.
func (p *pair) awaitReplica() {
	mark, client := p.do(p.primary, "INCR", "mark"), testenv.RedisClient(p.t, p.replica.URL)
	testenv.Eventually(p.t, "the replica catches up", func() bool { return client.Get(p.t.Context(), "mark").Val() == mark })
}

// crash kills the primary. Nothing may be lost that was flushed and replicated, or that began after the crash.
func (p *pair) crash(f *fleet) (atRisk span) {
	atRisk.from = time.Now()
	f.flush()
	p.awaitReplica()
	atRisk.to = p.kill()
	return atRisk
}

// kill kills the primary at once, and returns a time by which it was dead.
func (p *pair) kill() time.Time {
	p.primary.Kill()
	p.link.Stop() // what was on its way goes down with the primary's machine
	dead := time.Now()
	// Set sooner, this would take a busy machine's primary for dead.
	p.do(p.sentinel, "SENTINEL", "SET", testenv.SentinelName, "down-after-milliseconds", "2000", "failover-timeout", "5000")
	return dead
}

func (p *pair) awaitPromotion() {
	p.await("the replica is promoted", p.sentinel, testenv.Port(p.replica.Addr), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", testenv.SentinelName)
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
