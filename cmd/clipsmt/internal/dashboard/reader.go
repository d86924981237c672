package dashboard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/agenda"
	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/explore"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/store"
)

// This file reads from Redis for every page and route, and keeps what it has read for a while.

// A Source has the experiments; a [store.Store] is one.
type Source interface {
	explore.Source
	Flags(ctx context.Context) ([]string, error)
	Lost(ctx context.Context, flag string) ([]store.Trace, error)
	Notices(ctx context.Context, flag, last string) (log notice.Log, changed bool, err error)
}

const (
	// The list reads every experiment, so it makes do with older results.
	listSlowdown = 5
	listReaders  = 4
	// A breakdown reads every unit. It must end within the minute that the server gives to a response.
	breakdownAge, breakdownTimeout = time.Minute, 50 * time.Second
)

type reader struct {
	source  Source
	refresh time.Duration
	flags   cached[[]string]
	// scanning is full while a breakdown is read, so that Redis serves one at a time.
	scanning chan struct{}

	mu sync.Mutex
	// entries has only runs and attributes that exist, so requests cannot grow it.
	entries map[entryKey]*entry
}

// An entryKey has the run 0 for a flag's current run, and for what is the flag's own. by is set only for a breakdown.
type entryKey struct {
	flag, by string
	run      int
}

type entry struct {
	snapshot  cached[*snapshot]
	lost      cached[[]store.Trace]
	notices   cached[notice.Log]
	breakdown cached[explore.Result]
	// shownAt is when the run's page was last asked for. The reader's mutex guards it.
	shownAt time.Time
}

func newReader(source Source, refresh time.Duration) *reader {
	return &reader{source: source, refresh: refresh, scanning: make(chan struct{}, 1), entries: map[entryKey]*entry{}}
}

func (r *reader) entry(key entryKey) *entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.entries[key] == nil {
		r.entries[key] = new(entry)
	}
	return r.entries[key]
}

// A moment is the reader as one request finds it.
type moment struct {
	*reader
	// names has the flags, in order.
	names []string
	// down is why they could not be read just now.
	down error
}

func (r *reader) now(ctx context.Context) moment {
	names, down := r.flags.get(ctx, r.refresh, readTimeout, func(ctx context.Context) ([]string, error) {
		names, err := r.source.Flags(ctx)
		if err == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			maps.DeleteFunc(r.entries, func(key entryKey, _ *entry) bool { return !lists(names, key.flag) })
		}
		return names, err
	})
	return moment{r, names, down}
}

func lists(names []string, flag string) bool {
	_, found := slices.BinarySearch(names, flag)
	return found
}

// fetch returns the last value that was read well, and the error of the latest attempt.
// While Redis is down it makes no attempt, since each would wait in turn.
func fetch[T any](ctx context.Context, m moment, c *cached[T], maxAge time.Duration, read func(context.Context) (T, error)) (T, error) {
	if m.down != nil {
		return c.last(), m.down
	}
	return c.get(ctx, maxAge, readTimeout, read)
}

// pageAge notes that a flag's page is open, and returns how old its numbers may be. The more flags' pages
// are open, the less often each is read, so that up to fifteen cost Redis less than twice what one does.
func (m moment) pageAge(flag string) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.entries[entryKey{flag: flag}]; e != nil {
		e.shownAt = time.Now()
	}
	var open time.Duration
	for _, e := range m.entries {
		if time.Since(e.shownAt) < 2*m.refresh {
			open++
		}
	}
	return min(max(open*m.refresh*2/3, m.refresh), 2*listSlowdown*m.refresh)
}

// run returns a run's snapshot, and the number of the flag's latest run. number is empty for that run.
// With an error other than ErrNotFound, the snapshot is the last one read, if any.
func (m moment) run(ctx context.Context, flag, number string, maxAge time.Duration) (_ *snapshot, latest int, _ error) {
	if !lists(m.names, flag) {
		return nil, 0, cmp.Or(m.down, fmt.Errorf("experiment %q: %w", flag, store.ErrNotFound))
	}
	s, err := m.snapshot(ctx, entryKey{flag: flag}, maxAge)
	if s == nil {
		return nil, 0, err
	}
	if latest = s.report.Run; number == "" || number == strconv.Itoa(latest) {
		return s, latest, err
	}
	n, notNumber := strconv.Atoi(number)
	if notNumber != nil || n < 1 || n > latest {
		return nil, 0, fmt.Errorf("run %q of %q: %w", number, flag, store.ErrNotFound)
	}
	// An earlier run has stopped, so it seldom changes.
	s, err = m.snapshot(ctx, entryKey{flag: flag, run: n}, listSlowdown*m.refresh)
	return s, latest, err
}

func (m moment) snapshot(ctx context.Context, key entryKey, maxAge time.Duration) (*snapshot, error) {
	s, err := fetch(ctx, m, &m.entry(key).snapshot, maxAge, func(ctx context.Context) (*snapshot, error) {
		t, err := m.source.Tally(ctx, key.flag, key.run)
		if err != nil {
			return nil, err
		}
		return newSnapshot(t), nil
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	return s, err
}

// lost returns a flag's lost runs. It drops any error, which the read of the flag's run meets too.
func (m moment) lost(ctx context.Context, flag string, maxAge time.Duration) (items []agenda.Item) {
	if !lists(m.names, flag) {
		return nil
	}
	traces, _ := fetch(ctx, m, &m.entry(entryKey{flag: flag}).lost, maxAge, func(ctx context.Context) ([]store.Trace, error) {
		return m.source.Lost(ctx, flag)
	})
	for _, t := range traces {
		items = append(items, agenda.Lost(t))
	}
	return items
}

func (m moment) notices(ctx context.Context, flag string, maxAge time.Duration) (notice.Log, error) {
	c := &m.entry(entryKey{flag: flag}).notices
	known := c.last()
	return fetch(ctx, m, c, maxAge, func(ctx context.Context) (notice.Log, error) {
		log, changed, err := m.source.Notices(ctx, flag, known.Last().Stored)
		if !changed {
			return known, err
		}
		return log, err
	})
}

// items returns each flag's lost runs and its current one, in order of name.
func (m moment) items(ctx context.Context) []agenda.Item {
	items := make([][]agenda.Item, len(m.names))
	var readers errgroup.Group
	readers.SetLimit(listReaders)
	for i, flag := range m.names {
		readers.Go(func() error {
			items[i] = m.lost(ctx, flag, listSlowdown*m.refresh)
			s, err := m.snapshot(ctx, entryKey{flag: flag}, listSlowdown*m.refresh)
			switch {
			case s != nil && (err == nil || m.down != nil):
				items[i] = append(items[i], s.item)
			case m.down == nil && !errors.Is(err, store.ErrNotFound):
				items[i] = append(items[i], agenda.Unreadable(flag, err))
			}
			return nil
		})
	}
	_ = readers.Wait() // errors are among the items
	return slices.Concat(items...)
}

// breakdown splits a run's units by an attribute.
func (m moment) breakdown(ctx context.Context, run experiment.Run, by string) (explore.Result, error) {
	switch {
	case !slices.Contains(explore.Attributes(run.Spec), by):
		return explore.Result{}, fmt.Errorf("the run keeps no attribute named %q", by)
	case m.down != nil:
		return explore.Result{}, m.down
	}
	c := &m.entry(entryKey{run.Spec.Flag, by, run.Number}).breakdown
	return c.get(ctx, breakdownAge, breakdownTimeout, func(ctx context.Context) (r explore.Result, err error) {
		select {
		case m.scanning <- struct{}{}:
			defer func() { <-m.scanning }()
			r, err = explore.Explore(ctx, m.source, explore.Options{Flag: run.Spec.Flag, Run: run.Number, By: by})
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			err = fmt.Errorf("its units take too long to read for a page; run %s",
				display.Command("explore", run.Spec.Flag, "--run", strconv.Itoa(run.Number), "--by", display.Word(by)))
		}
		return r, err
	})
}
