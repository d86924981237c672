//go:build unix

package faults

import (
	"syscall"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// startSplitFleet puts a proxy before two of the hosts, so that the third keeps
// delivering events of units whose enrolments are held up.
func startSplitFleet(t *testing.T, spec experiment.Spec) (*fleet, proxy) {
	redis := testenv.RealRedis(t)
	p := startProxy(t, redis.Addr)
	return startFleet(t, spec, redis.URL, p.url(), p.url()), p
}

func TestRepliesDropped(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f, p := startSplitFleet(t, spec)
		for range byForm(2, 3) {
			p.dropReplies()
			f.phase()
			f.notice("", f.hosts[:2]...)
			p.mend()
			f.recover()
		}
		f.finish("replies dropped")
	})
}

func TestLatency(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f, p := startSplitFleet(t, spec)
		for _, direction := range []string{requests, replies} {
			p.delay(direction, 3*timeout)
			f.phase()
			f.notice("no answer within the timeout", f.hosts[:2]...)
			p.mend()
			f.recover()
		}
		f.finish("latency of 300 ms on requests, then on replies")
	})
}

// A new plugin learns Redis's clock from slow replies, and must not take its
// host's events to come before the enrolments that other hosts made.
func TestPluginKilledUnderLatency(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f, p := startSplitFleet(t, spec)
		p.delay(replies, 2*timeout)
		h := f.hosts[0]
		h.plugin.Signal(syscall.SIGKILL)
		f.phase()
		h.Flush()
		f.phase()
		p.mend()
		f.finish("plugin killed while replies take 200 ms")
	})
}
