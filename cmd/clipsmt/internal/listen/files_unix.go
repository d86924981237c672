//go:build unix

package listen

import "syscall"

// ownFiles is kept for the plugin's link, the spool, the flags' file and the like.
const ownFiles = 32

// SpareFiles returns how many connections the system lets this process have open.
func SpareFiles() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return plentyOfFiles
	}
	return max(int(min(limit.Cur, plentyOfFiles))-ownFiles, 8)
}
