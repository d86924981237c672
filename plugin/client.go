package plugin

import (
	"context"
	"crypto/rand"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/clipsmt/clipsmt/plugin/internal/child"
	"github.com/clipsmt/clipsmt/plugin/internal/queue"
	"github.com/clipsmt/clipsmt/plugin/internal/spool"
)

// A Client owns one plugin process at a time. It is safe for concurrent use.
type Client struct {
	config  Config
	ctx     context.Context // ends the child and the queues
	stop    context.CancelFunc
	child   *child.Supervisor
	workers sync.WaitGroup
	queues  *queue.Set

	// flushedDrops is how many lost writes earlier calls of Flush have reported.
	flushedDrops atomic.Int64

	// loaded closes at the first catalog, and adopted is woken by each.
	loaded, adopted chan struct{}

	mu sync.Mutex
	// runs is by flag. It is nil until the first catalog, or a Recall.
	runs map[string]*Run
	// saved has the runs that SpoolDir had at the start, until the first catalog.
	saved map[string]savedRun
	// leased has the queues of the runs that the latest catalog lets this host assign locally.
	leased []*queue.Queue
}

// Start starts the plugin in the background. config must come from [Config.Resolve].
func Start(config Config) *Client {
	c := &Client{config: config, loaded: make(chan struct{}), adopted: make(chan struct{}, 1)}
	c.ctx, c.stop = context.WithCancel(context.Background())
	if config.RedisURL == "" {
		config.Logger.Warn("clipsmt: no Redis URL is set, so an embedded Redis is used and ALL DATA ENDS WITH THIS PROCESS; set CLIPSMT_REDIS_URL to keep it")
		if config.SpoolDir != "" {
			// Use a folder of its own, or a host with a real Redis would take these files for those of a lost run.
			c.config.SpoolDir = filepath.Join(config.SpoolDir, "embedded-"+rand.Text())
		}
	}
	c.child = child.NewSupervisor(child.Config{
		Path: config.Path, SHA256: config.SHA256, RedisURL: config.RedisURL, Logger: config.Logger,
		Specs: config.specs, Runs: c.knownRuns, OnCatalog: c.adopt, OnLease: c.renew,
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
