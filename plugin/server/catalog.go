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
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

// A catalog follows the experiments in Redis, for one host. It tells the host to stop
// serving a run only if Redis shows that the run was deleted or restarted.
type catalog struct {
	*engine
	// hostFormat is the latest format whose runs the host can serve.
	hostFormat int
	// uncreated has the host's own specs whose experiments are not yet known to exist.
	uncreated []experiment.Spec
	// spooled has the runs of the host's spool files. If one is lost, its flag's spec must not be created.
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
	// recorded says that Redis has recorded having the run, which lets it tell a deleted run from a lost one.
	recorded bool
	// present says that Redis had the run at the last read.
	present bool
	span    experiment.Range
	clock   *wire.Clock
	// action is that of the published decision, or empty if it was not read.
	action string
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
	// Looking for a spooled run makes Redis record it if it is lost, and then refuse to start another in its place.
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
	_, _ = c.locate(ctx, store.Trace{Run: head.Run}) // this lists the flag again, if Redis has lost only its list
	if changed, _ := head.Run.Changes(spec); len(changed) > 0 {
		c.log.Warn("the stored spec differs from Options.Experiments, and stays in force; use clipsmt apply or restart",
			"flag", spec.Flag, "keys", fmt.Sprint(changed))
	}
	return nil
}

// readAll reads every experiment that Redis lists, or that the host serves. unlisted says
// why the list could not be read, and unread why some experiment could not.
func (c *catalog) readAll(ctx context.Context) (_ *wire.Catalog, unlisted, unread error) {
	flags, unlisted := c.store.Load().Flags(ctx)
	if unlisted != nil && len(c.served) == 0 {
		return nil, unlisted, nil
	}
	var missing []string
	for flag, run := range c.served {
		if _, listed := slices.BinarySearch(flags, flag); !listed {
			missing = append(missing, flag)
			// If Redis has lost only the list's entry, recording the run again restores it.
			run.recorded = run.recorded && unlisted != nil
			c.served[flag] = run
		}
	}
	catalog, unread := c.read(ctx, append(flags, missing...))
	return catalog, unlisted, unread
}

// read reads some flags' experiments, and returns them with the others as they were. One that
// cannot be read, or is lost, is named in the catalog, so that the host keeps what it knows of it.
func (c *catalog) read(ctx context.Context, flags []string) (_ *wire.Catalog, err error) {
	readings := map[string]*reading{}
	for flag, run := range c.served {
		readings[flag] = &reading{servedRun: run}
	}
	var reads errgroup.Group
	reads.SetLimit(16)
	for _, flag := range slices.Compact(slices.Sorted(slices.Values(flags))) {
		r := &reading{fresh: true}
		readings[flag] = r
		reads.Go(func() error {
			r.servedRun, r.err = c.follow(ctx, flag, c.served[flag])
			return nil
		})
	}
	_ = reads.Wait() // each error is in its reading

	catalog, served, present := &wire.Catalog{}, map[string]servedRun{}, map[string]bool{}
	c.unread = nil
	for _, flag := range slices.Sorted(maps.Keys(readings)) {
		r := readings[flag]
		salt := r.Run.Salt
		if r.err != nil {
			c.unread, err = append(c.unread, flag), r.err
		}
		if old := c.served[flag].Run; r.err != nil && salt == old.Salt && wire.ServeAlike(r.Run, old) {
			catalog.Unread = append(catalog.Unread, flag)
		} else if salt != "" {
			entry, unencodable := r.entry()
			if unencodable != nil {
				catalog.Unread, err = append(catalog.Unread, flag), unencodable
				continue
			}
			catalog.Runs = append(catalog.Runs, entry)
		}
		if salt != "" {
			served[flag], present[salt] = r.servedRun, r.present
		}
	}
	c.served = served
	// Stop trying to create the experiments that exist, or one that is later deleted would come back.
	c.uncreated = slices.DeleteFunc(c.uncreated, func(spec experiment.Spec) bool { return served[spec.Flag].present })
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.runs, func(salt string, _ *run) bool { return !present[salt] })
	return catalog, err
}

// A reading is the run that a read has for one flag.
type reading struct {
	servedRun
	// fresh says that Redis was asked for it this time, and err why that failed.
	fresh bool
	err   error
}

// entry returns the run as the host is told of it.
func (r *reading) entry() (*wire.Run, error) {
	data, err := json.Marshal(r.Run)
	entry := &wire.Run{Json: data, Low: r.span.Low, High: r.span.High, Action: r.action}
	// Leave out stages and a clock from an earlier read, since the host has had newer ones in its receipts.
	if r.fresh {
		entry.Open, entry.Clock = openStages(r.Open), r.clock
	}
	return entry, err
}

// follow returns the run to serve for a flag in place of old. Either may be the
// zero value, for none. An error says why that run was not read from Redis.
func (c *catalog) follow(ctx context.Context, flag string, old servedRun) (servedRun, error) {
	kept, sent := servedRun{Trace: old.Trace}, time.Now()
	head, err := c.store.Load().Head(ctx, flag, 0)
	if errors.Is(err, store.ErrNewerFormat) && old.Run.Salt != "" {
		kept.Run = wire.WithEndsOf(old.Run, head.Run)
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return kept, err
	}
	same := head.Run.Salt == old.Run.Salt
	if old.Run.Salt != "" && !same {
		switch whereabouts, unknown := c.locate(ctx, old.Trace); {
		case unknown != nil:
			return kept, unknown
		case whereabouts == store.Lost:
			return kept, old.Err()
		case whereabouts == store.Present && head.Run.Number <= old.Run.Number:
			return kept, cmp.Or(err, fmt.Errorf("experiment %q changed while it was read", flag))
		}
	}
	if err != nil {
		return c.lostRun(ctx, flag)
	}
	if err := c.servable(head.Run); err != nil {
		return kept, err
	}
	if same && hasLost(head.Run, old.Run) {
		// The host keeps the run that it knows until Redis has that step or drop again.
		if err = c.store.Load().Retake(ctx, old.Run); err == nil {
			head, err = c.store.Load().Head(ctx, flag, head.Run.Number)
		}
		if err != nil {
			return kept, err
		}
		// If Redis has lost a drop again already, the next read must still know of it.
		head.Run = wire.WithDropsOf(head.Run, old.Run)
	}
	clock := c.remember(head, sent).clock()
	run := servedRun{store.Trace{Run: head.Run, Open: map[int]store.Segment{}}, same && old.recorded, true, head.Range, clock, cmp.Or(head.Action, string(report.Wait))}
	for i, segment := range head.Segments {
		run.Open[i] = store.Segment{Stage: segment.Stage, Allocation: segment.Allocation, Closed: segment.Closed}
	}
	if !run.recorded {
		// Have Redis record that it has had the run. A program of format 1 records nothing when
		// it deletes a run, so without this record such a run would be taken for lost.
		whereabouts, _ := c.locate(ctx, run.Trace) // the next read tries again
		run.recorded = whereabouts == store.Present
	}
	return run, nil
}

// hasLost reports whether a stored run lacks a step or a drop that the host knows, and can take it back.
func hasLost(stored, known experiment.Run) bool {
	lostStep := known.Course != nil && stored.Step().Share < known.Step().Share
	lostDrop := len(wire.WithDropsOf(stored, known).Drops) > len(stored.Drops)
	return stored.State != experiment.Stopped && (lostStep || lostDrop)
}

// lostRun returns the run that other hosts serve for a flag that Redis lacks, if there is one.
func (c *catalog) lostRun(ctx context.Context, flag string) (servedRun, error) {
	lost, err := c.store.Load().Lost(ctx, flag)
	if len(lost) == 0 {
		return servedRun{}, err
	}
	last := lost[len(lost)-1]
	// A run that only spool files know of has no spec or open stages, and so cannot be served.
	if last.Open == nil || c.servable(last.Run) != nil {
		return servedRun{}, last.Err()
	}
	return servedRun{Trace: last}, last.Err()
}

// servable refuses a run of a later format than the host's, since a host of format 1 or 2 may not check its keys.
func (c *catalog) servable(run experiment.Run) error {
	if version := run.Format(); version > c.hostFormat {
		return fmt.Errorf("experiment %q has a %w, version %d, and this app reads up to version %d; upgrade its clipsmt library",
			run.Spec.Flag, store.ErrNewerFormat, version, c.hostFormat)
	}
	return nil
}
