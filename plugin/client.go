package plugin

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/queue"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A Client owns one plugin process at a time. It is safe for concurrent use.
type Client struct {
	config  Config
	ctx     context.Context // ends the child and the queues
	stop    context.CancelFunc
	child   *child.Supervisor
	workers sync.WaitGroup
	queues  *queue.Set

	// flushedDrops is how many of the drops a Flush has reported.
	flushedDrops atomic.Int64

	// loaded closes at the first catalog, and adopted is woken by each.
	loaded, adopted chan struct{}

	mu sync.Mutex
	// runs is by flag. It is nil until the first catalog, or a Recall.
	runs map[string]*Run
	// saved has the runs that SpoolDir had at the start, until the first catalog.
	saved map[string]savedRun
	// leased has the queues whose ranges came with the latest catalog.
	leased []*queue.Queue
}

// Start starts the plugin in the background. config must come from [Config.Resolve].
func Start(config Config) *Client {
	c := &Client{config: config, loaded: make(chan struct{}), adopted: make(chan struct{}, 1)}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if config.RedisURL == "" {
		config.Logger.Warn("clipsmt: no Redis URL is set, so an embedded Redis is used and ALL DATA ENDS WITH THIS PROCESS; set CLIPSMT_REDIS_URL to keep it")
		if config.SpoolDir != "" {
			// A host with a real Redis would take these files for those of a lost run.
			c.config.SpoolDir = filepath.Join(config.SpoolDir, "embedded-"+rand.Text())
		}
	}
	c.child = child.NewSupervisor(child.Config{
		Path: config.Path, SHA256: config.SHA256, RedisURL: config.RedisURL, Logger: config.Logger,
		Specs: config.specs, LaterSpecs: config.laterSpecs,
		Runs: c.knownRuns, OnCatalog: c.adopt, OnLease: c.renew,
	})
	c.queues = queue.NewSet(c.ctx, queue.Config{
		Conn: c.child.Conn, Timeout: config.Timeout, QueueLimit: config.QueueLimit, SpoolDir: c.config.SpoolDir, Logger: config.Logger,
	})
	if config.SpoolDir != "" && config.RedisURL != "" {
		file := spool.StateOf(config.SpoolDir, config.RedisURL)
		var err error
		if c.saved, err = readState(file); err != nil {
			config.Logger.Warn("clipsmt: the last known state cannot be read, and is ignored", "file", file, "error", err)
		}
		c.workers.Go(func() { c.keepState(file) })
	}
	c.workers.Go(func() { c.child.Run(c.ctx) })
	return c
}

// Started closes once the experiments are known, or the first try at that has failed.
func (c *Client) Started() <-chan struct{} { return c.child.Started() }

// Err returns what keeps the client from working fully at present, or nil.
func (c *Client) Err() error {
	if err := c.child.Err(); err != nil {
		return err
	}
	return c.queues.Err()
}

// Stats is a client's state, for monitoring.
type Stats struct {
	// Queued counts enrolments and events that wait in memory.
	Queued int64
	// Dropped and Restarts count lost writes and replaced processes since Start.
	// Writes are lost to a full queue, a damaged spool, or their run's deletion.
	Dropped, Restarts int64
}

// Stats returns the current figures.
func (c *Client) Stats() Stats {
	return Stats{c.queues.Queued(), c.queues.Dropped(), c.child.Restarts()}
}

func (c *Client) knownRuns() (served []*wire.Run, spooled []*wire.RunID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, run := range c.runs {
		if data, err := json.Marshal(run.Run); err == nil { // it came as JSON
			served = append(served, &wire.Run{Json: data, Open: run.queue.Known()})
		}
	}
	// The plugin needs these only before it creates an experiment, and finding them opens every file.
	if len(c.config.Experiments) > 0 {
		spooled = c.queues.SpooledRuns()
	}
	return served, spooled
}

func (c *Client) renew(from time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, q := range c.leased {
		q.Renew(from)
	}
}

// adopt takes on a catalog.
func (c *Client) adopt(catalog *wire.Catalog) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer retry.Wake(c.adopted)
	runs := make(map[string]*Run, len(catalog.GetRuns()))
	c.leased = nil
	for _, flag := range catalog.GetUnread() {
		if old := c.runs[flag]; old != nil {
			runs[flag] = old
		} else if saved, ok := c.saved[flag]; ok {
			runs[flag] = c.revive(saved)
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
			run = &Run{stored, c.queues.Add(stored)}
		case run.Revision != stored.Revision:
			run = &Run{stored, run.queue}
			c.config.Logger.Info("clipsmt: an experiment changed", "flag", stored.Spec.Flag, "run", stored.Number, "state", stored.State)
			if harm := stored.StoppedBy; harm != nil && c.runs[stored.Spec.Flag].StoppedBy == nil {
				c.config.Logger.Error("clipsmt: a guardrail stopped an experiment, which now serves control",
					"flag", stored.Spec.Flag, "run", stored.Number, "metric", harm.Metric, "reason", harm.Reason)
			}
		}
		run.queue.Learn(entry.GetOpen())
		run.queue.LearnClock(entry.GetClock())
		if entry.GetHigh() > 0 && stored.State == experiment.Running {
			run.queue.Widen(entry.GetLow(), entry.GetHigh())
			c.leased = append(c.leased, run.queue)
		}
		runs[stored.Spec.Flag] = run
	}
	first := !isClosed(c.loaded)
	if !first && maps.Equal(runs, c.runs) {
		return nil
	}
	if c.config.OnRuns != nil {
		c.config.OnRuns(slices.Collect(maps.Values(runs)))
	}
	for flag, old := range c.runs {
		if runs[flag] == nil || runs[flag].queue != old.queue {
			old.queue.Retire()
		}
		if runs[flag] == nil {
			c.config.Logger.Warn("clipsmt: an experiment was deleted, so its flag's own answer is served", "flag", flag)
		}
	}
	if first {
		// Leftovers are for a real Redis, and must not be used up on the embedded one.
		if c.config.RedisURL != "" {
			c.queues.DeliverLeftovers()
		}
		close(c.loaded)
	}
	c.runs, c.saved = runs, nil
	return nil
}
