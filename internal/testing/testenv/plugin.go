package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// A Plugin is the test binary under a name of its own, by which its process can
// be told from those of other hosts. TestMain must begin with server.RunIfPlugin().
type Plugin struct {
	// Path is for Options.PluginPath.
	Path string
	// Host is the process whose child it is: this one, unless it is changed.
	Host int
	t    testing.TB
}

// NewPlugin skips the test on a system that does not list a process's children.
func NewPlugin(t testing.TB) *Plugin {
	t.Helper()
	if _, err := os.Stat("/proc/thread-self/children"); err != nil {
		Skip(t, "this test needs Linux's /proc")
	}
	self, err := os.Executable()
	OK(t, err)
	p := &Plugin{Path: filepath.Join(t.TempDir(), "plugin"), Host: os.Getpid(), t: t}
	OK(t, os.Symlink(self, p.Path))
	return p
}

// PID waits for the plugin's process, and returns its id.
func (p *Plugin) PID() (pid int) {
	p.t.Helper()
	Eventually(p.t, "the plugin runs", func() bool {
		for _, pid = range Children(p.Host) {
			if argv := ProcList(pid, "cmdline"); len(argv) > 0 && argv[0] == p.Path {
				return true
			}
		}
		return false
	})
	return pid
}

// Signal signals the plugin's process, and returns its id.
func (p *Plugin) Signal(signal os.Signal) (pid int) {
	p.t.Helper()
	pid = p.PID()
	process, err := os.FindProcess(pid)
	OK(p.t, err)
	OK(p.t, process.Signal(signal))
	OK(p.t, process.Release())
	return pid
}

// Children returns the ids of a process's children.
func Children(parent int) (pids []int) {
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", parent))
	for _, list := range lists {
		text, _ := os.ReadFile(list) // a thread may have ended
		for word := range strings.FieldsSeq(string(text)) {
			pid, _ := strconv.Atoi(word)
			pids = append(pids, pid)
		}
	}
	return pids
}

// ProcList returns a process's "cmdline" or "environ", which is empty once it has ended.
func ProcList(pid int, name string) []string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == 0 })
}

// Ended reports whether a process has ended, even if nobody has waited for it.
func Ended(pid int) bool { return len(ProcList(pid, "cmdline")) == 0 }
