package provider

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// trafficEvery is how often traffic goes to Redis. It is long, because each time costs
	// a write for every run that was evaluated, even if the cache answered everyone.
	trafficEvery = 5 * time.Second
	// lookupsPerRound is what all runs' samples may look up in that time, once they have settled.
	lookupsPerRound = 512
	// lastLookups is how long a shutdown waits for lookups, which are worth less than the writes behind them.
	lastLookups = 250 * time.Millisecond
)

// A watcher looks up suspects, and sends each run's traffic to Redis.
type watcher struct {
	table    *atomic.Pointer[table]
	suspects chan suspect
	// lookUp receives from caughtUp only while no suspect is left, so a send on it waits for the lookups.
	caughtUp chan struct{}
	stopped  <-chan struct{}
	stop     context.CancelFunc
	workers  sync.WaitGroup
	sending  sync.Mutex
}

func startWatcher(current *atomic.Pointer[table]) *watcher {
	ctx, stop := context.WithCancel(context.Background())
	w := &watcher{table: current, suspects: make(chan suspect, 1024), caughtUp: make(chan struct{}), stopped: ctx.Done(), stop: stop}
	w.workers.Go(func() { w.lookUp(ctx) })
	w.workers.Go(w.sendRegularly)
	return w
}

// offer never blocks. It reports whether the suspect will be looked up.
func (w *watcher) offer(s suspect) bool {
	select {
	case w.suspects <- s:
		return true
	default:
		return false
	}
}

// lookUp takes suspects at once and in order: the later a lookup, the more
// likely that the unit has enrolled on another host since it was turned away.
func (w *watcher) lookUp(ctx context.Context) {
	for {
		caughtUp := w.caughtUp
		if len(w.suspects) > 0 {
			caughtUp = nil
		}
		select {
		case s := <-w.suspects:
			s.lookUp(ctx)
		case <-caughtUp:
		case <-w.stopped:
			return
		}
	}
}

func (w *watcher) awaitLookups(ctx context.Context) {
	// Send twice, because lookUp may take the first in a select that began before the latest suspect came.
	for range 2 {
		select {
		case w.caughtUp <- struct{}{}:
		case <-ctx.Done():
		case <-w.stopped:
		}
	}
}

func (w *watcher) sendRegularly() {
	ticker := time.NewTicker(trafficEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			w.send(false)
		case <-w.stopped:
			return
		}
	}
}

// send queues each run's traffic. Unless must is set, a run whose queue is failing keeps its counts for later.
func (w *watcher) send(must bool) {
	w.sending.Lock()
	defer w.sending.Unlock()
	t := w.table.Load()
	for _, run := range t.byFlag {
		run.traffic.collect()
	}
	t.compareFlags()
	t.compareEvents()
	for _, run := range t.byFlag {
		run.traffic.strays.renew(min(lookupsPerHalving, 1+lookupsPerRound/int64(len(t.byFlag))))
		if must || run.Healthy() {
			run.CountTraffic(run.traffic.take())
		}
	}
}

// flush queues all that has been seen so far.
func (w *watcher) flush(ctx context.Context) {
	w.awaitLookups(ctx)
	w.send(true)
}

func (w *watcher) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lastLookups)
	defer cancel()
	w.awaitLookups(ctx)
	w.stop()
	w.workers.Wait()
	w.send(false)
}
