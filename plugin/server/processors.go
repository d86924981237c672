package server

import (
	"runtime"
	"sync"
)

// processors sets how many threads run the plugin's Go code. Passing a batch on takes a
// few goroutines, and with a second thread each step would wake it for nothing: a third of
// a lone caller's wait. So there is one, and one more for each report that is being made.
// The zero value leaves the number alone.
type processors struct {
	mu         sync.Mutex
	most, busy int
}

func (p *processors) takeOver() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.most = runtime.GOMAXPROCS(1)
}

// add takes 1 before long work, and -1 after it.
func (p *processors) add(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.busy += n; p.most > 0 {
		runtime.GOMAXPROCS(min(1+p.busy, p.most))
	}
}
