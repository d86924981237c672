package provider

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// A host is all that lives from an Init to the next Shutdown.
type host struct {
	client *plugin.Client
	// table is nil until the experiments are first known.
	table atomic.Pointer[table]
	cache cache
	early earlyEvents
	meter *meter
	// watcher does the counting that evaluations and events must not wait for.
	watcher *watcher

	initialized    bool // guarded by Provider.initializing
	stopping       chan struct{}
	stopForwarding func()
}

// A table indexes the current runs. It is replaced whole, so reading takes no lock.
type table struct {
	byFlag  map[string]*liveRun
	byEvent map[string][]*listener
	// flags and events count the names that the app uses, to find those that a spec has misspelt.
	flags, events *nameCounts
	// allEvaluated is set once no run's flag can be misspelt.
	allEvaluated atomic.Bool
}

func (p *Provider) newHost() *host {
	h := &host{
		cache:    newCache(p.options.CacheSize),
		early:    earlyEvents{limit: min(p.config.QueueLimit, maxEarlyEvents), log: p.config.Logger},
		stopping: make(chan struct{}), stopForwarding: p.forwardEvents(),
	}
	h.watcher = startWatcher(&h.table)
	config := p.config
	config.OnRuns = h.setRuns
	h.client = plugin.Start(config)
	h.meter = newMeter(p.options.MeterProvider, h, config.Logger)
	return h
}

func (h *host) setRuns(runs []*plugin.Run) {
	old := h.table.Load()
	t := &table{byFlag: make(map[string]*liveRun, len(runs)), byEvent: map[string][]*listener{}, flags: &h.watcher.flags, events: &h.watcher.events}
	t.allEvaluated.Store(len(runs) == 0)
	for _, run := range runs {
		live := newLiveRun(run, old.find(run.Spec.Flag))
		t.byFlag[run.Spec.Flag] = live
		if run.State == experiment.Stopped {
			continue
		}
		for event, l := range newListeners(live) {
			t.byEvent[event] = append(t.byEvent[event], l)
		}
	}
	h.early.handOver(t, &h.table)
}

func (t *table) find(flag string) *liveRun {
	if t == nil {
		return nil
	}
	return t.byFlag[flag]
}

func (t *table) sawOtherFlag(flag string) {
	if t != nil && !t.allEvaluated.Load() {
		t.flags.add(flag)
	}
}

func (h *host) flush(ctx context.Context) error {
	h.watcher.flush(ctx)
	return h.client.Flush(ctx)
}

func (h *host) close(ctx context.Context) error {
	close(h.stopping)
	// Events may still be waiting for the experiments to be known.
	if h.early.count() > 0 {
		_ = h.client.Flush(ctx) // what it fails to deliver is counted below
	}
	h.watcher.close(ctx)
	err := h.client.Close(ctx)
	if lost := h.early.count(); lost > 0 {
		err = errors.Join(&LossError{Lost: lost}, errors.New("they were tracked before Redis ever answered, so their experiments are unknown"), err)
	}
	h.meter.close()
	return err
}
