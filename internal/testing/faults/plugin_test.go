//go:build unix

package faults

import (
	"strings"
	"syscall"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

// TestNoFault shows what the machine alone does to the figures.
func TestNoFault(t *testing.T) {
	if !long {
		t.Skip("only the long form has figures")
	}
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f := startFleet(t, spec, testenv.RealRedis(t).URL)
		f.phase()
		f.finish("(none)")
	})
}

func TestPluginKilled(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f := startFleet(t, spec, testenv.RealRedis(t).URL)
		for range byForm(1, 3) {
			for h, pid := range signal(syscall.SIGKILL, f.hosts[:2]) {
				f.replace(h, pid)
			}
			f.phase()
		}
		f.finish("plugin killed")
	})
}

// signal returns the process that it signalled for each host. Sparing a host
// leaves it to deliver events of units that the others cannot enrol yet.
func signal(s syscall.Signal, hosts []*host) map[*host]int {
	pids := map[*host]int{}
	for _, h := range hosts {
		pids[h] = h.plugin.Signal(s)
	}
	return pids
}

// replace waits until a host has got over the loss of a plugin process.
func (f *fleet) replace(h *host, pid int) {
	f.t.Helper()
	testenv.Eventually(f.t, "the plugin is replaced", func() bool { return testenv.Ended(pid) && h.plugin.PID() != pid && h.healthy() })
}

func TestPluginFrozen(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		f := startFleet(t, spec, testenv.RealRedis(t).URL)
		frozen := signal(syscall.SIGSTOP, f.hosts[:2])
		f.phase()
		for h, pid := range frozen {
			f.replace(h, pid)
			if !strings.Contains(h.Log(), "the plugin froze") {
				t.Error("the log does not say that the plugin froze")
			}
		}
		f.finish("plugin frozen")
	})
}
