// Package child runs the plugin process for a host: it finds the program, starts
// it, and replaces it when it ends or freezes.
package child

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

const (
	// A plugin that is silent for this many ticks is frozen. Counting ticks, not
	// time, spares one that was only suspended along with its host.
	watchdogTick = 500 * time.Millisecond
	silentTicks  = 5
	// Replacing a plugin with an embedded Redis loses its data, so wait longer.
	embeddedSilentTicks = 60
	// A plugin that lived this long is restarted without delay.
	stableAfter = 5 * time.Second
)

// ErrNotRunning means that there is no plugin process to call.
var ErrNotRunning = errors.New("the plugin is not running")

// A Conn is one plugin process that is ready for calls.
type Conn struct{ wire.EngineClient }

// Config says which program to run, and what to tell it.
type Config struct {
	Path, SHA256 string
	RedisURL     string
	// Specs are the experiments to create if they are absent, as JSON. Those
	// that the first release would misread are in LaterSpecs.
	Specs, LaterSpecs [][]byte
	Logger            *slog.Logger
	// Runs tells each new process of the runs that the host serves, and has spooled writes for.
	Runs func() (served []*wire.Run, spooled []*wire.RunID)
	// OnCatalog is given each list of experiments. An error replaces the process.
	OnCatalog func(*wire.Catalog) error
	// OnLease is given each time at which the ranges of the latest catalog still held.
	OnLease func(from time.Time)
}

// A Supervisor keeps one plugin process running.
type Supervisor struct {
	config      Config
	conn        atomic.Pointer[Conn]
	restarts    atomic.Int64
	started     chan struct{}
	markStarted func()
	// replace asks for a new process.
	replace chan struct{}

	mu      sync.Mutex
	problem string
	alarm   retry.Alarm
}

// NewSupervisor starts nothing: [Supervisor.Run] does.
func NewSupervisor(config Config) *Supervisor {
	s := &Supervisor{config: config, problem: "the plugin is starting", started: make(chan struct{}), replace: make(chan struct{}, 1)}
	s.markStarted = sync.OnceFunc(func() { close(s.started) })
	return s
}

// Conn returns the current process, or nil if there is none.
func (s *Supervisor) Conn() *Conn { return s.conn.Load() }

// Restarts counts the processes that were replaced.
func (s *Supervisor) Restarts() int64 { return s.restarts.Load() }

// Started closes at the first news from the plugin, good or bad.
func (s *Supervisor) Started() <-chan struct{} { return s.started }

// Err returns what is wrong with the process or its link to Redis, or nil.
func (s *Supervisor) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.problem == "" {
		return nil
	}
	return errors.New(s.problem)
}

// Replace starts another process, so that it is told of Config.Runs anew.
func (s *Supervisor) Replace() { retry.Wake(s.replace) }

var errReplaced = errors.New("the plugin was replaced on request")

// Run keeps a plugin process running until ctx ends.
func (s *Supervisor) Run(ctx context.Context) {
	delay := retry.Backoff(20*time.Millisecond, 5*time.Second)
	for {
		began := time.Now()
		err := s.runOnce(ctx)
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, errReplaced) {
			continue
		}
		s.mu.Lock()
		s.alarm.Rearm() // backoff spaces these, and no other warning may hide one
		s.mu.Unlock()
		s.setProblem(err.Error())
		if time.Since(began) > stableAfter {
			delay.Reset()
		}
		if !retry.Sleep(ctx, delay.NextBackOff()) {
			return
		}
		s.restarts.Add(1)
	}
}

// runOnce runs one process, and returns why it ended.
func (s *Supervisor) runOnce(ctx context.Context) error {
	ctx, kill := context.WithCancelCause(ctx)
	engine, wait, err := s.launch(ctx)
	var watchdog sync.WaitGroup
	defer watchdog.Wait()
	defer wait()
	defer kill(nil)
	if err != nil {
		return err
	}
	var silence atomic.Int32
	watchdog.Go(func() { s.watchdog(ctx, &silence, kill) })
	defer s.conn.Store(nil)

	config := &wire.Config{RedisUrl: s.config.RedisURL, Specs: s.config.Specs, LaterSpecs: s.config.LaterSpecs, Format: wire.Format}
	// An embedded Redis starts afresh with each process.
	if s.config.RedisURL != "" {
		config.Served, config.Spooled = s.config.Runs()
	}
	updates, err := engine.Watch(ctx, config)
	for conn := (&Conn{engine}); err == nil; {
		var update *wire.Update
		if update, err = updates.Recv(); err != nil {
			break
		}
		if update.GetFatal() != "" {
			return errors.New(update.GetFatal())
		}
		silence.Store(0)
		s.conn.Store(conn)
		if update.GetCatalog() != nil {
			if err := s.config.OnCatalog(update.GetCatalog()); err != nil {
				return err
			}
		}
		if from := update.GetLeaseFromUnixMicro(); from != 0 {
			s.config.OnLease(time.UnixMicro(from))
		}
		if update.Problem == nil {
			continue
		}
		problem := update.GetProblem()
		if problem == "" && s.config.RedisURL != "" {
			// They exist now. If one is deleted, a new plugin must not bring it back.
			s.config.Specs = nil
		}
		switch {
		case s.config.LaterSpecs == nil || problem != "":
		case update.GetFormat() < wire.Format:
			problem = fmt.Sprintf("an experiment in Options.Experiments needs format version %d, which the plugin %s does not read; upgrade clipsmt", wire.Format, s.config.Path)
		case s.config.RedisURL != "":
			s.config.LaterSpecs = nil
		}
		s.setProblem(problem)
	}
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	return fmt.Errorf("the plugin ended: %w", err)
}

func (s *Supervisor) watchdog(ctx context.Context, silence *atomic.Int32, kill context.CancelCauseFunc) {
	limit := int32(silentTicks)
	if s.config.RedisURL == "" {
		limit = embeddedSilentTicks
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.replace:
			kill(errReplaced)
		case <-time.After(watchdogTick):
			if silence.Add(1) > limit {
				kill(errors.New("the plugin froze, and was killed"))
			}
		}
	}
}

func (s *Supervisor) setProblem(problem string) {
	defer s.markStarted()
	s.mu.Lock()
	s.problem = problem
	raised, cleared := problem != "" && s.alarm.Raise(problem), problem == "" && s.alarm.Clear()
	s.mu.Unlock()
	switch {
	case raised:
		s.config.Logger.Warn("clipsmt: experiments are impaired; flags are still served", "error", problem)
	case cleared:
		s.config.Logger.Info("clipsmt: the plugin and Redis answer again")
	}
}
