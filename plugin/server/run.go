package server

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/store"
)

// A run is what the engine has last learnt of one run.
type run struct {
	// permitted says that the last write succeeded, so the ACL needs no check.
	permitted atomic.Bool

	mu  sync.Mutex
	run experiment.Run
	// next has each segment's allocation for its next stage. This is ClipSMT.
	next []float64
	// offset is Redis's clock minus ours.
	offset             time.Duration
	version, published int64
	publishedAt        time.Time
}

func newRun(head store.Head) *run {
	return &run{run: head.Run, next: make([]float64, len(head.Segments))}
}

func (r *run) current() experiment.Run {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.run
}

// plan returns what a write needs. Its allocations are computed before the
// write's units are seen, which is what keeps the estimators unbiased.
func (r *run) plan() (experiment.Run, time.Duration, []float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.run, r.offset, slices.Clone(r.next)
}

func (r *run) read(head store.Head, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.run = head.Run
	r.advance(head.Progress, sent)
}

func (r *run) wrote(p store.Progress, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.advance(p, sent)
}

// advance takes in Redis's reply to a call that was made at sent.
func (r *run) advance(p store.Progress, sent time.Time) {
	// Redis read its clock between sent and now. The offset starts at 0 and moves
	// only as far as that demands, so between clocks that agree no slow reply can
	// make one host's event seem to come before another's enrolment.
	r.offset = min(max(r.offset, time.Until(p.At)), p.At.Sub(sent)+time.Millisecond)
	design := r.run.Spec.NeymanDesign()
	for i, segment := range p.Segments {
		r.next[i] = design.Next(segment.Metrics[0])
	}
	r.version, r.published, r.publishedAt = p.Version, p.Published, p.PublishedAt
}
