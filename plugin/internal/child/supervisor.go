// Package child runs the plugin process for a host: it finds the program, starts
// it, and replaces it when it ends or freezes.
package child

import (
	"cmp"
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
	// Replacing a plugin that has an embedded Redis loses all its data, so that one is given longer.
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
	// Specs are the experiments to create if they are absent.
	Specs  []wire.Spec
	Logger *slog.Logger
	// Runs tells each new process of the runs that the host serves, and has spooled writes for.
	Runs func() (served []*wire.Run, spooled []*wire.RunID)
	// OnCatalog is given each list of experiments, and returns an error if it refuses any of them.
	OnCatalog func(*wire.Catalog) error
	// OnLease is given each time at which the ranges of the latest catalog were still in force.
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
	problem error
	alarm   retry.Alarm
}

// NewSupervisor starts nothing: [Supervisor.Run] does.
func NewSupervisor(config Config) *Supervisor {
	s := &Supervisor{config: config, problem: errors.New("the plugin is starting"), started: make(chan struct{}), replace: make(chan struct{}, 1)}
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
	return s.problem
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
		s.alarm.Rearm() // log every end of a process, even just after another warning
		s.mu.Unlock()
		s.setProblem(err)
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

	err = s.follow(ctx, &Conn{engine}, &silence)
	return cmp.Or(context.Cause(ctx), err)
}

// follow configures a new process, and passes its updates on until it ends. Each update resets silence.
func (s *Supervisor) follow(ctx context.Context, conn *Conn, silence *atomic.Int32) error {
	config := &wire.Config{RedisUrl: s.config.RedisURL, Format: wire.Format}
	for _, spec := range s.config.Specs {
		config.AddSpec(spec)
	}
	// An embedded Redis starts afresh with each process.
	if s.config.RedisURL != "" {
		config.Served, config.Spooled = s.config.Runs()
	}
	updates, err := conn.Watch(ctx, config)
	if err != nil {
		return fmt.Errorf("the plugin ended: %w", err)
	}
	var refusedByHost error
	for {
		update, err := updates.Recv()
		if err != nil {
			return fmt.Errorf("the plugin ended: %w", err)
		}
		if update.GetFatal() != "" {
			return errors.New(update.GetFatal())
		}
		silence.Store(0)
		s.conn.Store(conn)
		if update.GetCatalog() != nil {
			refusedByHost = s.config.OnCatalog(update.GetCatalog())
		}
		if from := update.GetLeaseFromUnixMicro(); from != 0 {
			s.config.OnLease(time.UnixMicro(from))
		}
		switch {
		case update.Problem == nil:
		case update.GetProblem() != "":
			s.setProblem(errors.Join(errors.New(update.GetProblem()), refusedByHost))
		default:
			s.setProblem(errors.Join(s.settleSpecs(update), refusedByHost))
		}
	}
}

// settleSpecs takes an update that tells of no problem, which shows that the plugin has
// created every spec that it can obey. It returns an error if there are others.
func (s *Supervisor) settleSpecs(update *wire.Update) (refused error) {
	var uncreated []wire.Spec
	for _, spec := range s.config.Specs {
		switch unknown := update.GetRefused()[spec.Flag]; {
		case unknown != "":
			refused = errors.Join(refused, fmt.Errorf("experiment %q in Options.Experiments has a newer format (%s), which the plugin %s does not read; upgrade clipsmt", spec.Flag, unknown, s.config.Path))
		case spec.Format > max(1, int(update.GetFormat())):
			refused = errors.Join(refused, fmt.Errorf("experiment %q in Options.Experiments needs format version %d, which the plugin %s does not read; upgrade clipsmt", spec.Flag, spec.Format, s.config.Path))
		case s.config.RedisURL != "":
			// Forget the spec, or the next plugin would bring the experiment back after someone had deleted it.
			continue
		}
		uncreated = append(uncreated, spec)
	}
	s.config.Specs = uncreated
	return refused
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

// setProblem records what is wrong, or nil, and logs any change.
func (s *Supervisor) setProblem(problem error) {
	defer s.markStarted()
	s.mu.Lock()
	s.problem = problem
	raised, cleared := problem != nil && s.alarm.Raise(problem.Error()), problem == nil && s.alarm.Clear()
	s.mu.Unlock()
	switch {
	case raised:
		s.config.Logger.Warn("clipsmt: experiments are impaired; flags are still served", "error", problem.Error())
	case cleared:
		s.config.Logger.Info("clipsmt: the plugin and Redis answer again")
	}
}
