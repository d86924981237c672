package provider

import (
	"context"
	"errors"
	"maps"
	"sync/atomic"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// A host is all that lives from an Init to the next Shutdown.
type host struct {
	client *plugin.Client
	table  atomic.Pointer[table]
	cache  cache
	early  earlyEvents
	meter  *meter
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
	// standIns serve control for the specs with "when_unknown: control" whose runs this host has never known.
	standIns map[string]*liveRun
	// heard says that the runs came from Redis. Until then there are none, or only those recalled from SpoolDir.
	heard bool
	// flags and events count the names that the app uses, to find those that a spec has misspelt.
	flags, events *nameCounts
	// seeksFlag is set while the app has never evaluated some run's flag, which its spec may
	// therefore misspell. Only then are the names of other flags counted.
	seeksFlag atomic.Bool
}

func (p *Provider) newHost() *host {
	h := &host{
		cache:    newCache(p.options.CacheSize),
		early:    earlyEvents{limit: min(p.config.QueueLimit, maxEarlyEvents), log: p.config.Logger},
		stopping: make(chan struct{}), stopForwarding: p.forwardEvents(),
	}
	h.table.Store(&table{standIns: newStandIns(p.cautious), flags: new(nameCounts), events: new(nameCounts)})
	h.watcher = startWatcher(&h.table)
	config := p.config
	config.OnRecall = func(runs []*plugin.Run) { h.early.share(h.table.Load().next(runs, false), &h.table) }
	config.OnRuns = func(runs []*plugin.Run) { h.early.handOver(h.table.Load().next(runs, true), &h.table) }
	h.client = plugin.Start(config)
	h.meter = newMeter(p.options.MeterProvider, h, config.Logger)
	return h
}

// next returns the table that replaces t, with these runs.
func (t *table) next(runs []*plugin.Run, heard bool) *table {
	// The events so far belong to t's runs. A new run would take them for events that had failed to count.
	t.compareEvents()
	next := &table{
		byFlag: make(map[string]*liveRun, len(runs)), byEvent: map[string][]*listener{}, standIns: maps.Clone(t.standIns),
		heard: heard, flags: t.flags, events: t.events,
	}
	next.seeksFlag.Store(len(runs) > 0)
	for _, run := range runs {
		live := newLiveRun(run, t.byFlag[run.Spec.Flag])
		next.byFlag[run.Spec.Flag] = live
		delete(next.standIns, run.Spec.Flag)
		if run.State == experiment.Stopped {
			continue
		}
		for event, l := range newListeners(live) {
			next.byEvent[event] = append(next.byEvent[event], l)
		}
	}
	return next
}

func (t *table) find(flag string) *liveRun {
	if run := t.byFlag[flag]; run != nil {
		return run
	}
	return t.standIns[flag]
}

func (t *table) sawOtherFlag(flag string) {
	if t.seeksFlag.Load() {
		t.flags.add(flag)
	}
}

func (h *host) flush(ctx context.Context) error {
	h.watcher.flush(ctx)
	return h.client.Flush(ctx)
}

func (h *host) close(ctx context.Context) error {
	close(h.stopping)
	// Events that were tracked before Redis named the experiments are in no queue yet, so wait for its answer.
	if h.early.untaken(h.table.Load()) > 0 {
		_ = h.client.Flush(ctx) // what it fails to deliver is counted below
	}
	h.watcher.close(ctx)
	err := h.client.Close(ctx)
	if lost := h.early.untaken(h.table.Load()); lost > 0 {
		err = errors.Join(&LossError{Lost: lost}, errors.New("they were tracked before Redis ever answered, so their experiments are unknown"), err)
	}
	h.meter.close()
	return err
}
