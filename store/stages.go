package store

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
)

const (
	// Stages are read, and their changes stamped, in pages of this many.
	stagesPerPage = 64
	// cacheLife is how long stages are kept after their last use. It outlasts the
	// wait between two reports of an idle run.
	cacheLife = 90 * time.Second
)

// A stageCache has one run's stages as they were last read.
type stageCache struct {
	// taken is full while a reader has the cache.
	taken  chan struct{}
	expiry *time.Timer

	// shape has the run's salt and joinings. The pages are of no use once either has changed.
	shape   string
	version int64
	pages   map[int]page
}

// A page is some consecutive stages. It is out of date if its stamp has changed,
// or the run's unstamped writes have: a host that knows only format 1 does not stamp pages.
type page struct {
	stamp     string
	unstamped int64
	stages    []experiment.Stage
}

func (snap snapshot) unstamped() int64 { return snap.Version - snap.fields.int("stamped") }

func (snap snapshot) shape() string { return snap.Run.Salt + snap.layout.joinings }

// update returns a snapshot's stages, fetching those that neither it nor the
// cache has. exact says that no write came between the snapshot and those.
func (c *stageCache) update(ctx context.Context, s *Store, snap snapshot) (stages []experiment.Stage, exact bool, err error) {
	if c.shape != snap.shape() {
		c.shape, c.pages = snap.shape(), map[int]page{}
	}
	c.version = snap.Version
	pagesPerCall, pages := max(int(snap.raw["stages"].at(0).int()), 1), snap.raw["stages"].at(1)
	for i := range pages.len() {
		if err := c.put(snap, pages.at(i)); err != nil {
			return nil, false, err
		}
	}
	count, stamps, unstamped := int(snap.fields.int("stages")), snap.raw["stamps"].hash(), snap.unstamped()
	if count < len(snap.Segments) || count > maxStages {
		return nil, false, fmt.Errorf("experiment %q: %w", snap.Run.Spec.Flag, damaged("number of stages", itoa(count)))
	}
	var stale []string
	for n := 0; n*stagesPerPage < count; n++ {
		if p := c.pages[n]; p.stamp != stamps[itoa(n)] || p.unstamped != unstamped || len(p.stages) < min(stagesPerPage, count-n*stagesPerPage) {
			stale = append(stale, itoa(n))
		}
	}
	exact = true
	for names := range slices.Chunk(stale, pagesPerCall) {
		later, err := s.readSince(ctx, snap.Run.Spec.Flag, snap.Run.Number, 0, names...)
		if err != nil {
			return nil, false, err
		}
		if later.Run.Salt != snap.Run.Salt || later.Version < snap.Version {
			return nil, false, fmt.Errorf("run %d of %q was replaced while it was read; try again", snap.Run.Number, snap.Run.Spec.Flag)
		}
		if later.shape() != c.shape {
			return nil, false, ErrOutdated
		}
		exact = exact && later.Version == snap.Version
		for _, name := range names {
			if err := c.put(later, later.raw[name]); err != nil {
				return nil, false, err
			}
		}
	}
	stages, err = c.copyOut(count, len(snap.Run.Spec.Metrics))
	if count <= pagesPerCall*stagesPerPage {
		c.shape, c.version, c.pages = "", 0, nil // one call reads it all
	}
	return stages, exact, err
}

// maxStages is as many as a unit's record can name.
const maxStages = 1 << 23

// put keeps a page that came with a snapshot.
func (c *stageCache) put(snap snapshot, r reply) error {
	n, rows := int(r.at(0).int()), r.at(2).strings()
	p := page{r.at(1).string(), snap.unstamped(), make([]experiment.Stage, len(rows))}
	for i, row := range rows {
		var err error
		if p.stages[i], err = snap.layout.parseStage(row); err != nil {
			return fmt.Errorf("experiment %q, stage %d: %w", snap.Run.Spec.Flag, n*stagesPerPage+i, err)
		}
	}
	c.pages[n] = p
	return nil
}

// copyOut returns stages that the caller may change, but for their Joint.
func (c *stageCache) copyOut(count, metrics int) ([]experiment.Stage, error) {
	stages, sums := make([]experiment.Stage, 0, count), make([]neyman.Arms, 0, count*metrics)
	for n := 0; len(stages) < count; n++ {
		want, page := min(stagesPerPage, count-len(stages)), c.pages[n].stages
		if len(page) < want {
			return nil, damaged("page of stages", itoa(n))
		}
		for _, stage := range page[:want] {
			sums = append(sums, stage.Metrics...)
			stage.Metrics = slices.Clip(sums[len(sums)-metrics:])
			stages = append(stages, stage)
		}
	}
	return stages, nil
}

type runKey struct {
	flag   string
	number int
}

// stageCaches has the caches of the runs that were read lately.
type stageCaches struct {
	mu    sync.Mutex
	byRun map[runKey]*stageCache
}

// take waits for a run's cache, which the caller must give back.
func (all *stageCaches) take(ctx context.Context, flag string, number int) (*stageCache, error) {
	key := runKey{flag, number}
	all.mu.Lock()
	c := all.byRun[key]
	if c == nil {
		c = &stageCache{taken: make(chan struct{}, 1), expiry: time.AfterFunc(cacheLife, func() {
			all.mu.Lock()
			defer all.mu.Unlock()
			delete(all.byRun, key)
		})}
		if all.byRun == nil {
			all.byRun = map[runKey]*stageCache{}
		}
		all.byRun[key] = c
	}
	c.expiry.Reset(cacheLife)
	all.mu.Unlock()
	select {
	case c.taken <- struct{}{}:
		return c, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *stageCache) giveBack() { <-c.taken }

func (all *stageCaches) clear() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, c := range all.byRun {
		c.expiry.Stop()
	}
	all.byRun = nil
}
