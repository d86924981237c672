package server

import (
	"context"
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
	if err := e.connect(ctx, config.GetRedisUrl()); err != nil {
		// Returning would end the process, perhaps before the host had read why.
		_ = stream.Send(&wire.Update{Fatal: err.Error()})
		<-ctx.Done()
		return err
	}

	c, refused := newCatalog(e, config)
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	polls, updates := make(chan poll, 1), make(chan *wire.Update)
	workers.Go(func() { c.poll(ctx, polls, updates) })
	workers.Go(func() { c.watch(ctx, polls, updates) })
	workers.Go(func() { e.publishDue(ctx, false) })
	workers.Go(func() { e.publishDue(ctx, true) })
	// The heartbeat shows the host that this process is not frozen, so it must not wait for Redis.
	for update := (&wire.Update{}); ; {
		update.Format, update.Refused = wire.Format, refused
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

// newCatalog returns the catalog of a host with this configuration. refused has, by
// flag, what this release does not know in each spec that it will therefore not create.
func newCatalog(e *engine, config *wire.Config) (c *catalog, refused map[string]string) {
	c = &catalog{engine: e, hostFormat: max(1, int(config.GetFormat())), spooled: config.GetSpooled(), served: map[string]servedRun{}}
	refused = map[string]string{}
	for _, data := range config.AllSpecs() {
		if spec, err := experiment.DecodeSpec(data); err != nil {
			refused[spec.Flag] = err.Error()
		} else {
			c.uncreated = append(c.uncreated, spec)
		}
	}
	for _, entry := range config.GetServed() {
		run, err := entry.Decode()
		t := store.Trace{Run: run}
		// If Redis loses a run, other hosts serve it from its trace, but only from one
		// with open stages. They must not be given a spec that lacks some of its keys.
		if err == nil {
			t.Open = map[int]store.Segment{}
			for _, open := range entry.GetOpen() {
				t.Open[int(open.GetSegment())] = store.Segment{Stage: int(open.GetStage()), Allocation: open.GetAllocation(), Closed: open.ClosedArms()}
			}
		}
		c.served[run.Spec.Flag] = servedRun{Trace: t}
	}
	return c, refused
}

// connect opens the Redis at url or, if that is empty, an embedded one that lasts until ctx ends.
func (e *engine) connect(ctx context.Context, url string) error {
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
