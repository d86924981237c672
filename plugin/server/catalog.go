package server

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// A catalog follows the set of experiments in Redis. It ends one on the host only
// if Redis shows that it was deleted or restarted.
type catalog struct {
	*engine
	// hostFormat is the latest format whose runs the host can serve.
	hostFormat int
	uncreated  []experiment.Spec
	// spooled has the runs of spool files that may stand against creating one of those.
	spooled []*wire.RunID
	served  map[string]servedRun // by flag

	// revision is the one that Redis had before the last read.
	revision string
	// nextRead is when every experiment is read again.
	nextRead time.Time
	// unread has the flags that failed at the last read, which are tried again at nextRetry.
	unread    []string
	nextRetry time.Time
	failedAt  time.Time
	// leased is that revision once the host has been told of a run with local assignment, or else nil.
	leased atomic.Pointer[string]
}

// A servedRun is the run that the host serves for a flag.
type servedRun struct {
	store.Trace
	// recorded says that Redis has it, and has noted so.
	recorded bool
	// present says that it was there at the last read.
	present bool
	span    experiment.Range
	clock   *wire.Clock
}

// create creates the host's own experiments, keeping those that fail for next time.
func (c *catalog) create(ctx context.Context) (failed error) {
	c.uncreated = slices.DeleteFunc(c.uncreated, func(spec experiment.Spec) bool {
		if _, served := c.served[spec.Flag]; served {
			return false
		}
		err := c.createOne(ctx, spec)
		if err != nil {
			failed = errors.Join(failed, fmt.Errorf("create experiment %q: %w", spec.Flag, err))
		}
		return err == nil
	})
	return failed
}

func (c *catalog) createOne(ctx context.Context, spec experiment.Spec) error {
	// If one of these is lost, Redis notes that, and refuses to start a rival.
	for _, id := range c.spooled {
		if id.GetFlag() == spec.Flag {
			if _, err := c.locate(ctx, traceOf(id)); err != nil {
				return err
			}
		}
	}
	st := c.store.Load()
	_, err := st.CreateForApp(ctx, spec)
	if err == nil && !c.embedded.Load() {
		nodes, _ := st.Nodes(ctx) // creating has just asked the same
		if slices.ContainsFunc(nodes, func(n store.Node) bool { return n.Info["maxmemory_policy"] == "" }) {
			c.log.Warn("Redis does not tell its maxmemory-policy; check that it is noeviction or a volatile- policy", "flag", spec.Flag)
		}
	}
	if !errors.Is(err, store.ErrExists) {
		return err
	}
	head, err := st.Head(ctx, spec.Flag, 0)
	if err != nil {
		return err
	}
	_, _ = c.locate(ctx, store.Trace{Run: head.Run}) // in case Redis has lost only the list
	if changed, _ := head.Run.Spec.Changes(spec); len(changed) > 0 {
		c.log.Warn("the stored spec differs from Options.Experiments, and stays in force; use clipsmt apply or restart",
			"flag", spec.Flag, "keys", fmt.Sprint(changed))
	}
	return nil
}

// readAll reads every experiment that Redis lists, or that the host serves. unlisted says why
// the list could not be read.
func (c *catalog) readAll(ctx context.Context) (_ *wire.Catalog, unlisted, unread error) {
	flags, unlisted := c.store.Load().Flags(ctx)
	if unlisted != nil && len(c.served) == 0 {
		return nil, unlisted, nil
	}
	for flag, run := range c.served {
		// Recording a run lists it again.
		if _, listed := slices.BinarySearch(flags, flag); !listed && unlisted == nil {
			run.recorded = false
			c.served[flag] = run
		}
	}
	catalog, unread := c.read(ctx, slices.AppendSeq(flags, maps.Keys(c.served)))
	return catalog, unlisted, unread
}

// read reads some flags' experiments, and returns them with the others as they were. One that
// cannot be read, or is lost, is named in the catalog, so that the host keeps what it knows of it.
func (c *catalog) read(ctx context.Context, wanted []string) (_ *wire.Catalog, err error) {
	slices.Sort(wanted)
	flags := slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Clone(wanted), maps.Keys(c.served)))))
	runs, errs := make([]servedRun, len(flags)), make([]error, len(flags))
	var reads errgroup.Group
	reads.SetLimit(16)
	for i, flag := range flags {
		if _, isWanted := slices.BinarySearch(wanted, flag); !isWanted {
			runs[i] = c.served[flag]
			continue
		}
		reads.Go(func() error {
			runs[i], errs[i] = c.follow(ctx, flag, c.served[flag])
			return nil
		})
	}
	_ = reads.Wait() // each error is in errs

	catalog, served, current := &wire.Catalog{}, map[string]servedRun{}, map[string]bool{}
	c.unread = nil
	for i, run := range runs {
		salt := run.Run.Salt
		if errs[i] != nil {
			c.unread = append(c.unread, flags[i])
		}
		if err = cmp.Or(errs[i], err); errs[i] != nil && salt == c.served[flags[i]].Run.Salt {
			catalog.Unread = append(catalog.Unread, flags[i])
		} else if salt != "" {
			data, unencodable := json.Marshal(run.Run)
			if unencodable != nil {
				catalog.Unread, err = append(catalog.Unread, flags[i]), unencodable
				continue
			}
			entry := &wire.Run{Json: data, Low: run.span.Low, High: run.span.High}
			// Of a run that was not read just now, the host has had later news in its receipts.
			if _, isWanted := slices.BinarySearch(wanted, flags[i]); isWanted {
				entry.Open, entry.Clock = openStages(run.Open), run.clock
			}
			catalog.Runs = append(catalog.Runs, entry)
		}
		if salt != "" {
			served[flags[i]], current[salt] = run, run.present
		}
	}
	c.served = served
	// If one of these is deleted from now on, it must stay so.
	c.uncreated = slices.DeleteFunc(c.uncreated, func(spec experiment.Spec) bool { return served[spec.Flag].present })
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.runs, func(salt string, _ *run) bool { return !current[salt] })
	return catalog, err
}

// follow returns the run to serve for a flag in place of old. Either may be the
// zero value, for none. An error says why that run was not read from Redis.
func (c *catalog) follow(ctx context.Context, flag string, old servedRun) (servedRun, error) {
	kept, sent := servedRun{Trace: old.Trace}, time.Now()
	head, err := c.store.Load().Head(ctx, flag, 0)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return kept, err
	}
	same := head.Run.Salt == old.Run.Salt
	if old.Run.Salt != "" && !same {
		switch fate, unknown := c.locate(ctx, old.Trace); {
		case unknown != nil:
			return kept, unknown
		case fate == store.Lost:
			return kept, old.Err()
		case fate == store.Present && head.Run.Number <= old.Run.Number:
			return kept, cmp.Or(err, fmt.Errorf("experiment %q changed while it was read", flag))
		}
	}
	if err != nil {
		return c.lostRun(ctx, flag)
	}
	if err := c.servable(head.Run); err != nil {
		return kept, err
	}
	clock := c.remember(head, sent).clock()
	run := servedRun{store.Trace{Run: head.Run, Open: map[int]store.Segment{}}, same && old.recorded, true, head.Range, clock}
	for i, segment := range head.Segments {
		run.Open[i] = store.Segment{Stage: segment.Stage, Allocation: segment.Allocation}
	}
	if !run.recorded {
		// The first release's delete leaves no record, but it leaves this one alone.
		fate, _ := c.locate(ctx, run.Trace) // the next read tries again
		run.recorded = fate == store.Present
	}
	return run, nil
}

// lostRun returns the run that other hosts serve for a flag that Redis lacks, if there is one.
func (c *catalog) lostRun(ctx context.Context, flag string) (servedRun, error) {
	lost, err := c.store.Load().Lost(ctx, flag)
	if len(lost) == 0 {
		return servedRun{}, err
	}
	last := lost[len(lost)-1]
	// It has no open stages if only spool files know of it.
	if last.Open == nil || c.servable(last.Run) != nil {
		return servedRun{}, last.Err()
	}
	return servedRun{Trace: last}, last.Err()
}

// servable refuses a run that the host, which may be older than its plugin, would misread.
func (c *catalog) servable(run experiment.Run) error {
	if version := run.Spec.Format(); version > c.hostFormat {
		return fmt.Errorf("experiment %q has a %w, version %d, and this app reads up to version %d; upgrade its clipsmt library",
			run.Spec.Flag, store.ErrNewerFormat, version, c.hostFormat)
	}
	return nil
}
