package ofrepserver

import (
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"sync"
)

const (
	// hugeWeight is far above what ordinary work weighs, so that it pays nothing for this.
	hugeWeight = 4 << 20
	// hugeLimit is the runtime's memory during huge work, in a server with few connections.
	hugeLimit = 96 << 20
	// perStackByte adds to that for each connection, whose buffers are about as large as its stacks.
	perStackByte = 3
)

// thrift counts the huge work in flight in the whole process.
var thrift struct {
	sync.Mutex
	users      int
	usualLimit int64
}

// collectEagerly gives the runtime a soft limit on memory until done is called. The heap would
// otherwise grow to several times what huge work holds. A limit that always stood would keep
// the collector busy in a server that needs more for its streams, or for its queue in an outage.
func collectEagerly() (done func()) {
	thrift.Lock()
	defer thrift.Unlock()
	if thrift.users++; thrift.users == 1 {
		stacks := []runtimemetrics.Sample{{Name: "/memory/classes/heap/stacks:bytes"}}
		runtimemetrics.Read(stacks)
		thrift.usualLimit = debug.SetMemoryLimit(-1)
		debug.SetMemoryLimit(min(thrift.usualLimit, hugeLimit+perStackByte*int64(stacks[0].Value.Uint64())))
	}
	return func() {
		thrift.Lock()
		defer thrift.Unlock()
		if thrift.users--; thrift.users == 0 {
			debug.SetMemoryLimit(thrift.usualLimit)
		}
	}
}
