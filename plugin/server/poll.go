package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/plugin/internal/retry"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// This file decides when the catalog is read.

const (
	// pollEvery bounds how long a change takes to reach a host. A poll is one GET.
	pollEvery = 250 * time.Millisecond
	// rereadEvery catches a change whose announcement was lost, and keeps an idle
	// host's last known allocation recent.
	rereadEvery = 10 * time.Second
	retryEvery  = time.Second
	// settleFor is how long, once a Redis comes back empty, other hosts get to say what it has lost.
	settleFor = 2 * time.Second
)

// A poll is the result of asking for the revision.
type poll struct {
	revision string
	err      error
	askedAt  time.Time
}

// poll asks for the revision until ctx ends, and keeps the latest answer in polls. It also renews the
// host's leases. If watch did that, a read from a dead Cluster node would let every run's lease expire.
func (c *catalog) poll(ctx context.Context, polls chan poll, updates chan<- *wire.Update) {
	for ok := true; ok; ok = retry.Sleep(ctx, pollEvery) {
		p := poll{askedAt: time.Now()}
		p.revision, p.err = c.store.Load().Revision(ctx)
		if leased := c.leased.Load(); leased != nil && p.err == nil && p.revision == *leased {
			send(ctx, updates, &wire.Update{LeaseFromUnixMicro: p.askedAt.UnixMicro()})
		}
		select {
		case <-polls:
		default:
		}
		polls <- p
	}
}

func send(ctx context.Context, updates chan<- *wire.Update, update *wire.Update) {
	select {
	case updates <- update:
	case <-ctx.Done():
	}
}

// watch sends an update whenever there is news, until ctx ends.
func (c *catalog) watch(ctx context.Context, polls <-chan poll, updates chan<- *wire.Update) {
	var last poll
	for stale := (<-chan struct{})(nil); ; stale = c.stale {
		select {
		case last = <-polls:
		case <-stale:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		update := c.check(ctx, last)
		if update == nil {
			continue
		}
		if update.Catalog != nil && update.LeaseFromUnixMicro == 0 {
			update.LeaseFromUnixMicro = began.UnixMicro()
		}
		send(ctx, updates, update)
		if update.Catalog == nil {
			continue
		}
		var leased *string
		if slices.ContainsFunc(update.Catalog.GetRuns(), func(run *wire.Run) bool { return run.GetHigh() > 0 }) {
			leased = new(c.revision)
		}
		c.leased.Store(leased)
	}
}

// check reads the experiments that have changed, or all of them if that is unknown or it is time.
func (c *catalog) check(ctx context.Context, p poll) *wire.Update {
	stale := c.takeStale()
	switch {
	case p.err != nil:
		return c.checkWithoutRevision(ctx, p.err, len(stale) > 0)
	case p.revision == "" && len(c.served) == 0 && time.Since(c.failedAt) < settleFor:
		return nil
	}
	changed, known := store.Changed(c.revision, p.revision)
	all := !known || !time.Now().Before(c.nextRead)
	if !all && len(changed)+len(stale) == 0 && (len(c.unread) == 0 || time.Now().Before(c.nextRetry)) {
		return nil
	}
	update := &wire.Update{Problem: new("")}
	var problem error
	if all || len(c.uncreated) > 0 {
		update.Catalog, problem = c.createAndReadAll(ctx, p.revision)
	} else {
		update.Catalog, problem = c.read(ctx, slices.Concat(changed, stale, c.unread))
		// The other runs were not read, so their ranges are known to be current only as of the poll.
		update.LeaseFromUnixMicro = p.askedAt.UnixMicro()
	}
	c.revision, c.nextRetry = p.revision, time.Now().Add(retryEvery)
	if problem != nil {
		update.Problem = new(problem.Error())
	}
	return update
}

// createAndReadAll creates the host's own experiments, reads every experiment, and sets when to do both again.
func (c *catalog) createAndReadAll(ctx context.Context, revision string) (*wire.Catalog, error) {
	created := c.create(ctx)
	runs, unlisted, unread := c.readAll(ctx)
	c.nextRead = time.Now().Add(rereadEvery)
	// Try again soon where no change of revision would prompt it: a Redis that has no revision
	// may lose its data unnoticed, and a spec or list that failed may work now.
	if revision == "" && len(c.served) > 0 || len(c.uncreated) > 0 || unlisted != nil {
		c.nextRead = time.Now().Add(retryEvery)
	}
	return runs, errors.Join(created, cmp.Or(unread, unlisted))
}

// noRevision differs from every revision, so that the first one after a failure is news.
const noRevision = "none"

// checkWithoutRevision goes on reading the experiments that the host has, since
// in a Cluster they may be on other nodes than the revision is.
func (c *catalog) checkWithoutRevision(ctx context.Context, cause error, stale bool) *wire.Update {
	update := &wire.Update{Problem: new(cause.Error())}
	switch {
	case c.revision != noRevision:
		c.revision, c.nextRead = noRevision, time.Time{}
	case len(c.served) > 0 && (stale || time.Now().After(c.nextRead)):
		update.Catalog, _, _ = c.readAll(ctx) // cause says enough
		c.nextRead = time.Now().Add(retryEvery)
	}
	c.failedAt = time.Now()
	return update
}
