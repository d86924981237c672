package ofrepserver

import (
	"runtime/debug"
	"sync"
)

const (
	// hugeWeight is far above what ordinary work weighs, so that it pays nothing for this.
	hugeWeight = 4 << 20
	// thriftyGC is the garbage, in percent of the live heap, that huge work may leave.
	thriftyGC = 15
)

// thrift counts the huge work in flight in the whole process.
var thrift struct {
	sync.Mutex
	users, usualGC int
}

// collectEagerly makes the collector run more often until done is called. It would
// otherwise let the heap grow to twice what huge work holds at its peak.
func collectEagerly() (done func()) {
	thrift.Lock()
	defer thrift.Unlock()
	if thrift.users++; thrift.users == 1 {
		thrift.usualGC = debug.SetGCPercent(thriftyGC)
	}
	return func() {
		thrift.Lock()
		defer thrift.Unlock()
		if thrift.users--; thrift.users == 0 {
			debug.SetGCPercent(thrift.usualGC)
		}
	}
}
