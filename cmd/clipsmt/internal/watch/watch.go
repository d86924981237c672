// Package watch follows experiments for a team. It prints their notices, posts those to a
// webhook, and keeps their reports current while no app does.
//
// Each flag has a goroutine of its own (follow.go), so a Cluster node that is down delays only its
// own experiments. One more goroutine posts to the webhook (courier.go), so a slow receiver delays
// no report. Any number of watchers may run at once: they share a cursor in Redis (cursor.go).
package watch

import (
	"context"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/store"
)

// A Config says what to watch, and whom to tell.
type Config struct {
	Store *store.Store
	// Flag is empty for every experiment, also those that start later.
	Flag string
	// Since is how old a notice may be at the start and still be printed, or posted to a new webhook.
	Since time.Duration
	// Webhook may be nil.
	Webhook *Webhook
	// Out gets the notices, as lines of JSON if JSON is set. Log gets everything else.
	Out, Log io.Writer
	JSON     bool

	// pace is the zero value except in tests.
	pace pace
}

// A pace has the times that a watcher keeps to.
type pace struct {
	// poll is how often it asks which experiments have changed, which is one GET.
	poll time.Duration
	// visit is how often it reads an experiment that has announced no change. A warning is not announced.
	visit time.Duration
	// behind is how long it leaves the apps to publish what they have written.
	behind time.Duration
	// recheck is how often it makes a report of its own of a run that the apps keep current.
	// Plugins of formats 1 and 2 publish reports, but store no notices and no action.
	recheck time.Duration
	// retry is the first wait after a failure, and drain the longest wait for the webhook before an exit.
	retry, drain time.Duration
}

func (c Config) paced() pace {
	p := pace{poll: 250 * time.Millisecond, visit: 10 * time.Second, behind: 5 * time.Second, recheck: 5 * time.Minute, retry: time.Second, drain: time.Minute}
	switch {
	case c.pace != pace{}:
		return c.pace
	case c.Flag != "":
		p.visit, p.recheck = time.Second, 10*time.Second
	}
	return p
}

type watcher struct {
	Config
	*printer
	began time.Time
	// courier is nil without a webhook.
	courier *courier
	// reporting has room for the reports that may be made at once.
	reporting chan struct{}
	// awaited is nil unless the watcher ends with a run's decision.
	awaited *awaited
}

// Run watches until ctx ends, through any outage of Redis or the webhook. It fails only if it cannot print.
func Run(ctx context.Context, c Config) error { return run(ctx, c, nil) }

func run(ctx context.Context, c Config, a *awaited) error {
	c.pace = c.paced()
	ctx, stop := context.WithCancel(ctx)
	w := &watcher{Config: c, printer: newPrinter(c, stop), began: time.Now(), reporting: make(chan struct{}, 2), awaited: a}
	var all sync.WaitGroup
	if c.Webhook != nil {
		w.courier = newCourier(c, w.printer)
		all.Go(func() { w.courier.run(ctx) })
	}
	all.Go(func() { w.followAll(ctx) })
	if a != nil {
		w.await(ctx)
		stop()
	}
	all.Wait()
	stop()
	return w.failure
}

// followAll keeps a follower for each flag, and wakes those whose experiments have changed, until ctx ends.
func (w *watcher) followAll(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	followers := map[string]*follower{}
	if w.Flag != "" {
		w.keepFollowers(ctx, followers, []string{w.Flag}, &all)
	}
	var revision string
	var listedAt time.Time
	for pause := time.Duration(0); sleep(ctx, pause, nil); {
		latest, err := w.Store.Revision(ctx)
		if err == nil && w.Flag == "" && (latest != revision || time.Since(listedAt) > w.pace.visit) {
			var flags []string
			if flags, err = w.Store.Flags(ctx); err == nil {
				w.keepFollowers(ctx, followers, flags, &all)
				listedAt = time.Now()
			}
		}
		if pause = w.pace.poll; err != nil {
			w.trouble(ctx, "read Redis", err)
			pause = w.pace.retry
			continue
		}
		w.recovered("read Redis")
		changed, known := store.Changed(revision, latest)
		if revision = latest; !known {
			changed = slices.Collect(maps.Keys(followers))
		}
		for _, flag := range changed {
			if f := followers[flag]; f != nil {
				signal(f.wake)
			}
		}
	}
}

// keepFollowers starts a follower for each of the sorted flags that lacks one, and stops the others.
func (w *watcher) keepFollowers(ctx context.Context, followers map[string]*follower, flags []string, all *sync.WaitGroup) {
	for flag, f := range followers {
		if _, listed := slices.BinarySearch(flags, flag); !listed {
			f.stop()
			delete(followers, flag)
		}
	}
	for _, flag := range flags {
		if followers[flag] == nil {
			ctx, stop := context.WithCancel(ctx)
			f := &follower{watcher: w, flag: flag, wake: make(chan struct{}, 1), stop: stop, reportedAt: time.Now()}
			followers[flag] = f
			all.Go(func() { f.run(ctx) })
		}
	}
}

// sleep waits for d, or for a signal on wake, which may be nil. It returns false if ctx has ended.
func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-time.After(d):
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// signal never blocks. A channel with room for one signal keeps it for the next sleep.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
