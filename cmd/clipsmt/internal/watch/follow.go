package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/store"
)

// A follower keeps one flag's report current, and prints its notices.
type follower struct {
	*watcher
	flag string
	wake chan struct{}
	stop context.CancelFunc

	// reported is the run's version when this watcher last made its report, at reportedAt.
	reported   int64
	reportedAt time.Time
	// last is the latest notice that has been read, and seen has the IDs of all that Redis had then.
	// Notices are told apart by ID, since their numbers may be used again. seen is nil before the first read.
	last notice.Entry
	seen map[string]bool
	// absent says that the user has been told that the flag has no experiment.
	absent bool
}

func (f *follower) run(ctx context.Context) {
	for pause := time.Duration(0); sleep(ctx, pause, f.wake); {
		pause = f.visit(ctx)
		// Experiments that were first read together should not go on being read together.
		pause -= rand.N(pause/4 + 1)
	}
}

// visit does what is due, and returns how long the next visit can wait.
func (f *follower) visit(ctx context.Context) time.Duration {
	pause := f.pace.visit
	head, unread := f.Store.Head(ctx, f.flag, 0)
	switch {
	case unread == nil:
		f.absent, pause = false, min(pause, publish.IdleAge(&head.Run))
		if f.stale(head) && !f.report(ctx) {
			pause = f.pace.visit
		}
	case !deleted(unread):
		f.trouble(ctx, "read an experiment", fmt.Errorf("%s: %w", f.flag, unread))
	case f.Flag != "" && f.awaited == nil && !f.absent:
		f.absent = true
		f.say(fmt.Sprintf("%v; waiting for it to start", unread))
	}
	var end *ending
	if f.awaited != nil {
		end = f.ending(ctx)
	}
	// The notices are read last, so that they include those of the report and of the ending.
	if err := f.readNotices(ctx); err != nil {
		f.trouble(ctx, "read an experiment", fmt.Errorf("%s: %w", f.flag, err))
		return f.pace.visit
	}
	if end != nil {
		f.awaited.end <- *end
		f.stop()
	}
	return pause
}

// deleted reports whether err says that a flag has no experiment. A lost one may yet be restored.
func deleted(err error) bool {
	return errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrLost)
}

// stale reports whether a run's report is older than running apps would let it grow.
func (f *follower) stale(head store.Head) bool {
	run := &head.Run
	if head.Version > head.Published {
		// A report is from the future if Redis's clock has stepped back.
		return head.At.Sub(head.PublishedAt).Abs() > min(f.pace.behind, publish.IdleAge(run))
	}
	// An older release stores no notice of its stop, so a recent one is checked too.
	recent := run.State != experiment.Stopped || head.At.Sub(run.ChangedAt) < time.Since(f.began)+f.Since
	unchecked := recent && head.Version != f.reported && time.Since(f.reportedAt) > f.pace.recheck
	return unchecked || publish.Outdated(run, head.PublishedAt, head.At)
}

// report publishes the flag's report and does what that calls for. It returns false if it has failed.
func (f *follower) report(ctx context.Context) bool {
	select {
	case f.reporting <- struct{}{}:
		defer func() { <-f.reporting }()
	case <-ctx.Done():
		return false
	}
	tally, err := publish.Drive(ctx, f.Store, f.flag)
	if err != nil && !deleted(err) {
		f.trouble(ctx, "keep a report current", fmt.Errorf("%s: %w", f.flag, err))
	}
	f.reported, f.reportedAt = tally.Version, time.Now()
	return err == nil
}

// readNotices prints the notices that are new, and tells the courier of them.
func (f *follower) readNotices(ctx context.Context) error {
	log, changed, err := f.Store.Notices(ctx, f.flag, f.last.Stored)
	if err != nil {
		return err
	}
	if changed {
		err = f.printNew(ctx, log)
	}
	if f.courier != nil {
		f.courier.heardFrom(f.flag, changed)
	}
	return err
}

func (f *follower) printNew(ctx context.Context, log notice.Log) error {
	fresh := log
	if f.seen == nil {
		now, err := f.Store.Now(ctx, f.flag)
		if err != nil {
			return err
		}
		fresh = log.Since(now.Add(-time.Since(f.began)).Add(-f.Since))
	} else if len(log) > 0 && log[0].Number > f.last.Number+1 {
		f.say(fmt.Sprintf("%s: %s gave way to later ones before this watcher could read them", f.flag, count(log[0].Number-f.last.Number-1)))
	}
	for _, e := range fresh {
		switch {
		case e.Damaged() && !f.seen[e.Stored]:
			f.say(fmt.Sprintf("%s: notice %d is damaged in Redis", f.flag, e.Number))
		case !e.Damaged() && !f.seen[e.ID]:
			f.print(e.Notice)
		}
	}
	f.last, f.seen = log.Last(), make(map[string]bool, len(log))
	for _, e := range log {
		f.seen[cmp.Or(e.ID, e.Stored)] = true
	}
	return nil
}
