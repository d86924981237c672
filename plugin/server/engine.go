package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// An engine serves one host. The host calls Watch first, and nothing else
// until Watch has sent an update.
type engine struct {
	wire.UnimplementedEngineServer
	log     *slog.Logger
	claimed func(host context.Context)
	store   atomic.Pointer[store.Store]
	// embedded says that Redis began, empty, with this process.
	embedded   atomic.Bool
	processors processors
	// name tells this plugin from others.
	name string
	// stale says that staleFlags has grown.
	stale chan struct{}
	// outgrown asks for the reports that are due to be published now.
	outgrown chan struct{}

	mu         sync.Mutex
	runs       map[string]*run // by salt
	staleFlags []string
}

func newEngine(log *slog.Logger, claimed func(context.Context)) *engine {
	return &engine{
		log: log, claimed: claimed, name: rand.Text(),
		stale: make(chan struct{}, 1), outgrown: make(chan struct{}, 1), runs: map[string]*run{},
	}
}

// remember returns the engine's state for a run that was just read, by a call made at sent.
func (e *engine) remember(head store.Head, sent time.Time) *run {
	e.mu.Lock()
	defer e.mu.Unlock()
	r := e.runs[head.Run.Salt]
	if r == nil {
		r = newRun(head)
		e.runs[head.Run.Salt] = r
	}
	r.read(head, sent)
	return r
}

// find returns the engine's state for a run, reading it if need be. The run may have been
// replaced by a restart, since writes to it can still be on their way.
func (e *engine) find(ctx context.Context, id *wire.RunID) (*run, error) {
	e.mu.Lock()
	r := e.runs[id.GetSalt()]
	e.mu.Unlock()
	if r != nil {
		return r, nil
	}
	return e.fetch(ctx, id)
}

// withRun calls use with a run. If that finds that the run has gained metrics, it reads the run and calls use again.
func withRun[T any](ctx context.Context, e *engine, id *wire.RunID, use func(*run) (T, error)) (result T, err error) {
	r, err := e.find(ctx, id)
	if err != nil {
		return result, err
	}
	if result, err = use(r); !errors.Is(err, store.ErrOutdated) {
		return result, err
	}
	e.reread(id.GetFlag()) // so that the host learns of them too
	if r, err = e.fetch(ctx, id); err != nil {
		return result, err
	}
	return use(r)
}

// fetch reads a run from Redis, and remembers it.
func (e *engine) fetch(ctx context.Context, id *wire.RunID) (*run, error) {
	sent := time.Now()
	head, err := e.store.Load().Head(ctx, id.GetFlag(), int(id.GetNumber()))
	if err != nil {
		return nil, err
	}
	if head.Run.Salt != id.GetSalt() {
		return nil, fmt.Errorf("run %d of %q %w", id.GetNumber(), id.GetFlag(), store.ErrNotFound)
	}
	return e.remember(head, sent), nil
}

func traceOf(id *wire.RunID) store.Trace {
	return store.Trace{Run: experiment.Run{Spec: experiment.Spec{Flag: id.GetFlag()}, Number: int(id.GetNumber()), Salt: id.GetSalt()}}
}

// locate is [store.Store.Locate]. A run that an embedded Redis lacks counts as deleted, since nobody can restore it.
func (e *engine) locate(ctx context.Context, t store.Trace) (store.Fate, error) {
	if e.embedded.Load() {
		return store.Deleted, nil
	}
	whereabouts, err := e.store.Load().Locate(ctx, t)
	if err != nil {
		return "", fmt.Errorf("look for run %d of %q: %w", t.Run.Number, t.Run.Spec.Flag, err)
	}
	return whereabouts, nil
}

// missing returns the receipt for a batch whose run was not found.
func (e *engine) missing(ctx context.Context, id *wire.RunID, notFound error) *wire.Receipt {
	switch whereabouts, err := e.locate(ctx, traceOf(id)); whereabouts {
	case store.Deleted:
		return &wire.Receipt{Status: wire.Receipt_GONE}
	case store.Lost:
		return &wire.Receipt{Status: wire.Receipt_LOST, Problem: traceOf(id).Err().Error()}
	default:
		return &wire.Receipt{Status: wire.Receipt_FAILED, Problem: cmp.Or(err, notFound).Error()}
	}
}

// forget drops the engine's state for a run, and reports whether it had any.
func (e *engine) forget(id *wire.RunID) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	_, had := e.runs[id.GetSalt()]
	delete(e.runs, id.GetSalt())
	return had
}

func (e *engine) runCount() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.runs)
}

// reread asks for a flag's experiment to be read again now.
func (e *engine) reread(flag string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.staleFlags = append(e.staleFlags, flag)
	retry.Wake(e.stale)
}

func (e *engine) takeStale() (flags []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	flags, e.staleFlags = e.staleFlags, nil
	return flags
}

func armCode(p store.Place) byte {
	if !p.Enrolled {
		return 0
	}
	return 1 + byte(p.Arm)
}

func openStages(segments map[int]store.Segment) []*wire.OpenStage {
	open := make([]*wire.OpenStage, 0, len(segments))
	for i, s := range segments {
		open = append(open, &wire.OpenStage{Segment: uint32(i), Stage: uint32(s.Stage), Allocation: s.Allocation, Closed: uint32(s.Closed)})
	}
	return open
}

func (e *engine) Lookup(ctx context.Context, request *wire.LookupRequest) (*wire.Place, error) {
	var key experiment.Key
	copy(key[:], request.GetKey())
	place, err := withRun(ctx, e, request.GetRun(), func(r *run) (store.Place, error) { return e.store.Load().Lookup(ctx, r.current(), key) })
	return &wire.Place{Arm: uint32(armCode(place)), Allocation: place.Allocation}, rpcError(err)
}

func (e *engine) Dismiss(ctx context.Context, w *wire.Writer) (*wire.Dismissed, error) {
	err := e.store.Load().Dismiss(ctx, w.GetRun().GetFlag(), int(w.GetRun().GetNumber()), w.GetName())
	return &wire.Dismissed{}, rpcError(err)
}

func (e *engine) Report(ctx context.Context, flag *wire.Flag) (*wire.ReportJSON, error) {
	e.processors.add(1)
	defer e.processors.add(-1)
	tally, err := e.store.Load().Tally(ctx, flag.GetFlag(), 0)
	if errors.Is(err, store.ErrLost) {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	if err != nil {
		return nil, rpcError(err)
	}
	data, err := json.Marshal(report.Build(tally))
	return &wire.ReportJSON{Json: data}, err
}

func rpcError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, store.ErrNotFound):
		return status.Error(codes.NotFound, err.Error())
	default:
		return status.Error(codes.Unavailable, err.Error())
	}
}
