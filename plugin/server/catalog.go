package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

const (
	// pollEvery bounds how long a change takes to reach a host. A poll is one GET.
	pollEvery = 250 * time.Millisecond
	// rereadEvery catches a change whose announcement was lost, and keeps an idle
	// host's last known allocation recent.
	rereadEvery = 10 * time.Second
	retryEvery  = time.Second
)

// A catalog follows the set of experiments in Redis.
type catalog struct {
	*engine
	uncreated []experiment.Spec
	revision  string
	nextRead  time.Time
}

// poll sends an update whenever there is news, until ctx ends.
func (c *catalog) poll(ctx context.Context, updates chan<- *wire.Update) {
	for {
		if update := c.check(ctx); update != nil {
			select {
			case updates <- update:
			case <-ctx.Done():
			}
		}
		select {
		case <-time.After(pollEvery):
		case <-c.stale:
			c.nextRead = time.Time{}
		case <-ctx.Done():
			return
		}
	}
}

func (c *catalog) check(ctx context.Context) *wire.Update {
	revision, err := c.store.Load().Revision(ctx)
	if err != nil {
		c.nextRead = time.Time{}
		return &wire.Update{Problem: new(err.Error())}
	}
	if revision == c.revision && time.Now().Before(c.nextRead) {
		return nil
	}
	created := c.create(ctx)
	runs, err := c.read(ctx)
	c.revision, c.nextRead = revision, time.Now().Add(rereadEvery)
	var problem string
	if err := errors.Join(created, err); err != nil {
		problem, c.nextRead = err.Error(), time.Now().Add(retryEvery)
	}
	return &wire.Update{Catalog: runs, Problem: &problem}
}

// create creates the host's own experiments, keeping those that fail for next time.
func (c *catalog) create(ctx context.Context) (failed error) {
	st := c.store.Load()
	c.uncreated = slices.DeleteFunc(c.uncreated, func(spec experiment.Spec) bool {
		_, err := st.Create(ctx, spec)
		if errors.Is(err, store.ErrExists) {
			var head store.Head
			if head, err = st.Head(ctx, spec.Flag, 0); err == nil {
				if changed, _ := head.Run.Spec.Changes(spec); len(changed) > 0 {
					c.log.Warn("the stored spec differs from Options.Experiments, and stays in force; use clipsmt apply or restart",
						"flag", spec.Flag, "keys", fmt.Sprint(changed))
				}
			}
		}
		if err != nil {
			failed = errors.Join(failed, fmt.Errorf("create experiment %q: %w", spec.Flag, err))
		}
		return err == nil
	})
	return failed
}

// read reads every experiment. One that cannot be read is named in the catalog,
// so that the host keeps what it knows of it.
func (c *catalog) read(ctx context.Context) (*wire.Catalog, error) {
	st := c.store.Load()
	flags, err := st.Flags(ctx)
	if err != nil {
		return nil, err
	}
	heads, errs := make([]store.Head, len(flags)), make([]error, len(flags))
	sent := time.Now()
	var reads errgroup.Group
	reads.SetLimit(16)
	for i, flag := range flags {
		reads.Go(func() error {
			heads[i], errs[i] = st.Head(ctx, flag, 0)
			return nil
		})
	}
	_ = reads.Wait() // each error is in errs

	catalog, current := &wire.Catalog{}, map[string]bool{}
	for i, head := range heads {
		if errors.Is(errs[i], store.ErrNotFound) {
			continue
		}
		data, unencodable := json.Marshal(head.Run)
		if failure := errors.Join(errs[i], unencodable); failure != nil {
			catalog.Unread, err = append(catalog.Unread, flags[i]), failure
			continue
		}
		c.remember(head, sent)
		current[head.Run.Salt] = true
		catalog.Runs = append(catalog.Runs, &wire.Run{Json: data, Open: openStages(head.Segments)})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.runs, func(salt string, _ *run) bool { return !current[salt] })
	return catalog, err
}
