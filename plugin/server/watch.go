package server

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/embedded"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

const heartbeat = 400 * time.Millisecond

func (e *engine) Watch(config *wire.Config, stream grpc.ServerStreamingServer[wire.Update]) error {
	ctx := stream.Context()
	e.claimed(ctx)
	c := &catalog{engine: e, hostFormat: max(1, int(config.GetFormat())), spooled: config.GetSpooled(), served: map[string]servedRun{}}
	err := e.configure(ctx, config, c)
	if err != nil {
		// Returning would end the process, perhaps before the host had read why.
		_ = stream.Send(&wire.Update{Fatal: err.Error()})
		<-ctx.Done()
		return err
	}

	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	polls, updates := make(chan poll, 1), make(chan *wire.Update)
	workers.Go(func() { c.poll(ctx, polls, updates) })
	workers.Go(func() { c.watch(ctx, polls, updates) })
	workers.Go(func() { e.publishDue(ctx, false) })
	workers.Go(func() { e.publishDue(ctx, true) })
	// The heartbeat does not wait for Redis: it shows that this process runs.
	for update := (&wire.Update{}); ; {
		update.Format = wire.Format
		if err := stream.Send(update); err != nil {
			return err
		}
		select {
		case update = <-updates:
		case <-time.After(heartbeat):
			update = &wire.Update{}
		case <-ctx.Done():
			return nil
		}
	}
}

func (e *engine) configure(ctx context.Context, config *wire.Config, c *catalog) error {
	for _, data := range slices.Concat(config.GetSpecs(), config.GetLaterSpecs()) {
		var spec experiment.Spec
		if err := json.Unmarshal(data, &spec); err != nil {
			return fmt.Errorf("read a spec from the host: %w", err)
		}
		c.uncreated = append(c.uncreated, spec)
	}
	for _, run := range config.GetServed() {
		t := store.Trace{Open: map[int]store.Segment{}}
		if err := json.Unmarshal(run.GetJson(), &t.Run); err != nil {
			return fmt.Errorf("read a run from the host: %w", err)
		}
		for _, open := range run.GetOpen() {
			t.Open[int(open.GetSegment())] = store.Segment{Stage: int(open.GetStage()), Allocation: open.GetAllocation()}
		}
		c.served[t.Run.Spec.Flag] = servedRun{Trace: t}
	}
	url := config.GetRedisUrl()
	if e.embedded.Store(url == ""); url == "" {
		var stop func()
		var err error
		if url, stop, err = embedded.Start(); err != nil {
			return err
		}
		context.AfterFunc(ctx, stop)
		e.processors.add(1) // for its scripts
	}
	st, err := store.Open(url)
	e.store.Store(st)
	return err
}
