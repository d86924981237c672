package plugin

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/queue"
)

// A Run is one revision of a run, and the way to write to it. No method waits
// longer than Config.Timeout, and none fails.
type Run struct {
	experiment.Run
	queue *queue.Queue
	// action changes without a new revision, so every revision of a run shares it.
	action *atomic.Pointer[string]
}

// newRun returns the first revision that a client knows of a run.
func (c *Client) newRun(stored experiment.Run) *Run {
	return &Run{stored, c.queues.Add(stored), new(atomic.Pointer[string])}
}

// Action returns the action of the run's published decision. It is empty until
// a plugin has told it, which one of format 1 or 2 never does.
//
// Deprecated: Only clipsmt's own packages need this.
func (r *Run) Action() string {
	if action := r.action.Load(); action != nil {
		return *action
	}
	return ""
}

// An Assignment is a unit's arm. The zero Assignment is a unit that is not enrolled.
type Assignment struct {
	Enrolled bool
	// Arm is the one that the unit is counted in. If the run has dropped that arm, serve control.
	Arm        experiment.Arm
	Allocation float64
	// Fallback says that Redis did not answer, so this is the host's best guess.
	Fallback bool
	// Local says that Redis was not asked, since every stage gives the unit this arm.
	// Allocation is then that of the last known stage, also for a unit of an earlier one.
	Local bool
}

// Enrol is EnrolWith for one covariate.
//
// Deprecated: Use [Run.EnrolWith], which takes any number of covariates.
func (r *Run) Enrol(ctx context.Context, unit experiment.Unit, segment int, covariate float64) Assignment {
	return r.EnrolWith(ctx, unit, segment, []float64{covariate})
}

// EnrolWith returns a unit's arm, enrolling it if it is new. If Redis does not
// answer in time, the arm comes from the last known stage, and the enrolment
// is queued against that stage. Under local assignment most units do not wait.
//
// covariates has a finite value within the bounds of each of the spec's columns,
// and 0 for those that are history.
func (r *Run) EnrolWith(ctx context.Context, unit experiment.Unit, segment int, covariates []float64) Assignment {
	return r.Admit(ctx, ops.Enrolment{Unit: unit, Segment: segment, Covariates: covariates})
}

// Admit is [Run.EnrolWith] for a unit that may have groups.
//
// Deprecated: Only clipsmt's own packages need this.
func (r *Run) Admit(ctx context.Context, e ops.Enrolment) Assignment {
	return Assignment(r.queue.Enrol(ctx, e))
}

// Lookup returns a unit's arm without enrolling it.
func (r *Run) Lookup(ctx context.Context, key experiment.Key) Assignment {
	return Assignment(r.queue.Lookup(ctx, key))
}

// Peek is Lookup for work in the background. If it fails, evaluations still ask Redis.
func (r *Run) Peek(ctx context.Context, key experiment.Key) Assignment {
	return Assignment(r.queue.Peek(ctx, key))
}

// Track queues an event for the metrics whose bits are set. An id other than
// zero makes repeats count once. It never blocks.
func (r *Run) Track(key experiment.Key, metrics uint8, value float64, id experiment.Key, at time.Time) {
	r.Queue(ops.Event{Key: key, Metrics: uint32(metrics), Value: value, ID: id}, at)
}

// Queue is [Run.Track] for any of a spec's metrics, and any values.
//
// Deprecated: Only clipsmt's own packages need this.
func (r *Run) Queue(e ops.Event, at time.Time) { r.queue.Track(e, at) }

// ClockOffset returns Redis's time minus this host's, or 0 if that is not known.
func (r *Run) ClockOffset() time.Duration { return r.queue.ClockOffset() }

// Refuse counts an event that the host has refused, and has Redis note its unit's arm.
// The event was for the metrics whose bits are set.
func (r *Run) Refuse(why Counter, key experiment.Key, metrics uint8) {
	r.RefuseEvent(why, ops.Event{Key: key, Metrics: uint32(metrics)})
}

// RefuseEvent is [Run.Refuse] for any of a spec's metrics.
//
// Deprecated: Only clipsmt's own packages need this.
func (r *Run) RefuseEvent(why Counter, e ops.Event) {
	if r.Count(why, 1); e.Metrics != 0 {
		r.queue.Track(ops.Refused(e.Key, e.Metrics), time.Now())
	}
}

// Healthy reports whether Redis is keeping up with this run's writes.
func (r *Run) Healthy() bool { return r.queue.Healthy() }

// Allocation returns a segment's last known allocation.
func (r *Run) Allocation(segment int) float64 {
	return r.queue.Allocation(segment)
}

// A Counter is one of the [experiment.Counters] that only the host can count.
type Counter int

// The counters.
const (
	MissingID    = Counter(queue.MissingID)
	InvalidValue = Counter(queue.InvalidValue)
	TypeMismatch = Counter(queue.TypeMismatch)
	Dropped      = Counter(queue.Dropped)
	FutureEvent  = Counter(queue.FutureEvent)
)

// Count adds to a health counter, which reaches Redis within about a second.
func (r *Run) Count(c Counter, n int64) { r.queue.Count(queue.Counter(c), n) }

// CountTraffic queues a write that adds to the run's traffic.
func (r *Run) CountTraffic(t experiment.Traffic) { r.queue.CountTraffic(t) }
