//go:build unix

package child

import (
	"os/exec"
	"syscall"
)

// detach keeps a signal to the host's process group from ending the plugin
// while the host still has writes to deliver.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	// The plugin's path may be a script. Its children must end too, or they keep
	// open the pipes on which go-plugin waits.
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
