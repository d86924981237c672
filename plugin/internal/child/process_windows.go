package child

import (
	"os/exec"
	"syscall"
)

// detach keeps Ctrl-C from ending the plugin while the host still has writes to deliver.
func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
