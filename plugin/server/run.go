package server

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
	"github.com/clipsmt/clipsmt/store"
)

// A run is what the engine has last learnt of one run.
type run struct {
	flag string
	// permitted says that the last write succeeded, so the ACL needs no check.
	permitted atomic.Bool
	// failing says that the last write or report did not.
	failing atomic.Bool

	mu     sync.Mutex
	target *store.Target
	// next has each segment's allocation for its next stage. This is ClipSMT.
	next []float64
	// offset is Redis's clock minus ours.
	offset             time.Duration
	version, published int64
	publishedAt        time.Time
	// heardAt is when those were last learnt.
	heardAt time.Time
	// stages is about how many the run has.
	stages int
	// units is the size of the run, and planned its size at the last plan.
	units, planned int64
	// watched has each segment's outcomes now, and checked the same as of the last report.
	watched, checked []outcomes
}

// outcomes counts a segment's informative outcomes, for each guardrail in each treatment's comparison with control.
type outcomes [experiment.MetricLimit][experiment.MaxTreatments]int64

func (o *outcomes) count(spec *experiment.Spec, segment store.Segment) {
	// A receipt may be from before the run gained a metric.
	for m, metric := range spec.Metrics[:min(len(spec.Metrics), len(segment.Metrics))] {
		if !metric.Guardrail {
			continue
		}
		pair := segment.Metrics[m]
		for i := range spec.TreatmentCount() {
			if segment.ByArm != nil {
				pair.Treatment = segment.ByArm[1+i].Metrics[m]
			}
			o[m][i] = pair.Informative(metric.Kind == experiment.Binary)
		}
	}
}

// outgrow reports whether any count is over a tenth more than it was.
func (o *outcomes) outgrow(before *outcomes) bool {
	for m := range o {
		for i, was := range &before[m] {
			if o[m][i] > was+was/10 {
				return true
			}
		}
	}
	return false
}

func newRun(head store.Head) *run {
	segments := len(head.Segments)
	return &run{
		flag: head.Run.Spec.Flag, target: store.TargetOf(head.Run),
		next: make([]float64, segments), watched: make([]outcomes, segments), checked: make([]outcomes, segments),
	}
}

func (r *run) current() experiment.Run {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.target.Run
}

func (r *run) clock() *wire.Clock {
	r.mu.Lock()
	defer r.mu.Unlock()
	return &wire.Clock{OffsetMilli: r.offset.Milliseconds()}
}

// plan returns what a write needs. Its allocations are computed before the
// write's units are seen, which is what keeps the estimators unbiased.
func (r *run) plan() (*store.Target, time.Duration, []float64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.target, r.offset, slices.Clone(r.next)
}

func (r *run) read(head store.Head, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.target = store.TargetOf(head.Run)
	r.advance(head.Progress, sent)
}

func (r *run) wrote(p store.Progress, sent time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	// The receipts of batches that were on their way together may come in any order.
	if p.Version > r.version || sent.After(r.heardAt) {
		r.advance(p, sent)
	}
}

// advance takes in Redis's reply to a call that was made at sent.
func (r *run) advance(p store.Progress, sent time.Time) {
	// Redis read its clock between sent and now. The offset starts at 0 and moves
	// only as far as that demands, so between clocks that agree no slow reply can
	// make one host's event seem to come before another's enrolment.
	least, most := time.Until(p.At), p.At.Sub(sent)+time.Millisecond
	if r.heardAt.IsZero() && most < 0 {
		// Our clock is ahead. Begin from below, since an offset that later fell
		// could date an event before the enrolment that it followed.
		r.offset = least
	}
	r.offset = min(max(r.offset, least), most)
	r.heardAt = time.Now()
	spec := &r.target.Run.Spec
	design := spec.NeymanDesign()
	needsPlan := design.NeedsPlan()
	for i, segment := range p.Segments {
		r.stages = max(r.stages, segment.Stage)
		switch {
		case !needsPlan:
			r.next[i] = spec.NextAllocation(experiment.Stage{Metrics: segment.Metrics, Joint: segment.Joint})
		case p.Plan.Allocations == nil:
			r.next[i] = segment.Allocation
		}
		r.watched[i].count(spec, segment)
	}
	if needsPlan {
		copy(r.next, p.Plan.Allocations)
		// The bounds may have changed since the plan was made.
		for i, allocation := range r.next {
			r.next[i] = min(max(allocation, design.Min), design.Max)
		}
	}
	if p.Published > r.published {
		copy(r.checked, r.watched)
	}
	r.units, r.planned = p.Units, max(r.planned, p.Plan.Units)
	r.version, r.published, r.publishedAt = p.Version, p.Published, p.PublishedAt
}

// outgrown reports whether so much has happened since the last report that its
// plan or its guardrails should not wait for the clock. Both go by growth, so
// this is true only a few hundred times in a run, however fast its traffic.
func (r *run) outgrown() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.version <= r.published || r.target.Run.State == experiment.Stopped {
		return false
	}
	if r.target.Run.Spec.NeymanDesign().Outgrown(r.planned, r.units) {
		return true
	}
	for i := range r.watched {
		if r.watched[i].outgrow(&r.checked[i]) {
			return true
		}
	}
	return false
}
