package plugin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A Client owns one plugin process at a time. It is safe for concurrent use.
type Client struct {
	config  Config
	ctx     context.Context // ends the workers
	stop    context.CancelFunc
	workers sync.WaitGroup
	conn    atomic.Pointer[connection]
	spool   *spool // nil without Config.SpoolDir

	// queued counts the operations in memory, in all lanes.
	queued            atomic.Int64
	dropped, restarts atomic.Int64
	// flushedDrops is how many of the drops a Flush has reported.
	flushedDrops atomic.Int64

	// started closes at the first news, good or bad; loaded when runs are first known.
	started, loaded         chan struct{}
	markStarted, markLoaded func()

	mu      sync.Mutex
	problem string
	alarm   alarm
	runs    map[string]*Run    // by flag; nil until loaded
	lanes   map[*lane]struct{} // also those of earlier runs, until they drain
}

// Start starts the plugin in the background. config must come from [Config.Resolve].
func Start(config Config) *Client {
	c := &Client{
		config: config, problem: "the plugin is starting",
		started: make(chan struct{}), loaded: make(chan struct{}), lanes: map[*lane]struct{}{},
	}
	c.markStarted, c.markLoaded = sync.OnceFunc(func() { close(c.started) }), sync.OnceFunc(func() { close(c.loaded) })
	c.ctx, c.stop = context.WithCancel(context.Background())
	if config.RedisURL == "" {
		config.Logger.Warn("clipsmt: no Redis URL is set, so an embedded Redis is used and ALL DATA ENDS WITH THIS PROCESS; set CLIPSMT_REDIS_URL to keep it")
	}
	if config.SpoolDir != "" {
		c.spool = newSpool(config.SpoolDir)
		c.workers.Go(c.spillOverflow)
		c.workers.Go(c.deliverOrphans)
	}
	c.workers.Go(func() { c.supervise(c.ctx, &wire.Config{RedisUrl: config.RedisURL, Specs: config.specs}) })
	c.workers.Go(c.sendCounters)
	return c
}

// Started closes once the experiments are known, or the first try at that has failed.
func (c *Client) Started() <-chan struct{} { return c.started }

// Err returns what keeps the client from working fully at present, or nil.
func (c *Client) Err() error {
	c.mu.Lock()
	problem := c.problem
	c.mu.Unlock()
	if problem != "" {
		return errors.New(problem)
	}
	for _, l := range c.allLanes() {
		if err := l.err(); err != nil {
			return err
		}
	}
	return nil
}

// Stats is a client's state, for monitoring.
type Stats struct {
	// Queued counts enrolments and events that wait in memory.
	Queued int64
	// Dropped and Restarts count lost writes and replaced processes since Start.
	Dropped, Restarts int64
}

// Stats returns the current figures.
func (c *Client) Stats() Stats { return Stats{c.queued.Load(), c.dropped.Load(), c.restarts.Load()} }

func (c *Client) setProblem(problem string) {
	defer c.markStarted()
	c.mu.Lock()
	c.problem = problem
	raised, cleared := problem != "" && c.alarm.raise(problem), problem == "" && c.alarm.clear()
	c.mu.Unlock()
	switch {
	case raised:
		c.config.Logger.Warn("clipsmt: experiments are impaired; flags are still served", "error", problem)
	case cleared:
		c.config.Logger.Info("clipsmt: the plugin and Redis answer again")
	}
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// adopt takes on a catalog. Only the supervisor calls it, or writes c.runs.
func (c *Client) adopt(catalog *wire.Catalog) error {
	runs := make(map[string]*Run, len(catalog.GetRuns()))
	for _, flag := range catalog.GetUnread() {
		if old := c.runs[flag]; old != nil {
			runs[flag] = old
		}
	}
	for _, entry := range catalog.GetRuns() {
		var stored experiment.Run
		if err := json.Unmarshal(entry.GetJson(), &stored); err != nil {
			return fmt.Errorf("read a run from the plugin: %w", err)
		}
		run := c.runs[stored.Spec.Flag]
		switch {
		case run == nil || run.Salt != stored.Salt:
			run = &Run{stored, c.newLane(stored)}
		case run.Revision != stored.Revision:
			run = &Run{stored, run.lane}
			c.config.Logger.Info("clipsmt: an experiment changed", "flag", stored.Spec.Flag, "run", stored.Number, "state", stored.State)
		}
		run.lane.learn(entry.GetOpen())
		runs[stored.Spec.Flag] = run
	}
	if c.runs != nil && maps.Equal(runs, c.runs) {
		return nil
	}
	if c.config.OnRuns != nil {
		c.config.OnRuns(slices.Collect(maps.Values(runs)))
	}
	for flag, old := range c.runs {
		if runs[flag] == nil || runs[flag].lane != old.lane {
			old.lane.retire()
		}
		if runs[flag] == nil {
			c.config.Logger.Warn("clipsmt: an experiment is gone from Redis, so its flag's own answer is served; unless it was deleted, Redis has lost data", "flag", flag)
		}
	}
	c.mu.Lock()
	c.runs = runs
	c.mu.Unlock()
	c.markLoaded()
	return nil
}

func (c *Client) allLanes() []*lane {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.lanes))
}

// sendCounters delivers health counters that no write has taken along, and logs drops.
func (c *Client) sendCounters() {
	for logged := int64(0); sleep(c.ctx, time.Second); {
		for _, l := range c.allLanes() {
			l.queueCounters(false)
		}
		if dropped := c.dropped.Load(); dropped > logged {
			c.config.Logger.Error("clipsmt: the queue is full, and writes were dropped; set SpoolDir or raise QueueLimit", "dropped", dropped-logged)
			logged = dropped
		}
	}
}
