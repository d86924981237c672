package plugin

import (
	"context"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// A Run is one revision of a run, and the way to write to it. No method waits
// longer than Config.Timeout, and none fails.
type Run struct {
	experiment.Run
	lane *lane
}

// An Assignment is a unit's arm. The zero Assignment is a unit that is not enrolled.
type Assignment struct {
	Enrolled   bool
	Arm        experiment.Arm
	Allocation float64
	// Fallback says that Redis did not answer, so this is the host's best guess.
	Fallback bool
}

func assignment(code byte, allocation float64) Assignment {
	if code == 0 {
		return Assignment{}
	}
	return Assignment{Enrolled: true, Arm: experiment.Arm(code - 1), Allocation: allocation}
}

// Enrol returns a unit's arm, enrolling it if it is new. If Redis does not
// answer in time, the arm comes from the last known stage, and the enrolment
// is queued against that stage.
func (r *Run) Enrol(ctx context.Context, unit experiment.Unit, segment int, covariate float64) Assignment {
	l, began := r.lane, time.Now()
	// While Redis refuses writes, it can still say where enrolled units are.
	lookedUp := l.mode() == readOnly
	if lookedUp {
		if found := l.lookup(ctx, unit.Key, began); found.Enrolled {
			return found
		}
	}
	t := l.enrol(ops.Enrolment{Unit: unit, Segment: segment, Covariate: covariate}, began)
	if t.answered == nil {
		return t.fallback
	}
	if done := ctx.Done(); done == nil {
		<-t.answered
	} else {
		select {
		case <-t.answered:
		case <-done:
		}
	}
	if !lookedUp && l.mode() == readOnly {
		if found := l.lookup(ctx, unit.Key, began); found.Enrolled {
			return found
		}
	}
	return l.collect(t)
}

// Lookup returns a unit's arm without enrolling it.
func (r *Run) Lookup(ctx context.Context, key experiment.Key) Assignment {
	return r.lane.lookup(ctx, key, time.Now())
}

func (l *lane) lookup(ctx context.Context, key experiment.Key, began time.Time) Assignment {
	conn := l.client.conn.Load()
	if conn == nil || l.mode() == down {
		return Assignment{Fallback: true}
	}
	// The caller's own values, such as gRPC metadata, are not the plugin's business.
	call, cancel := context.WithDeadline(context.Background(), began.Add(l.client.config.Timeout))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	place, err := conn.Lookup(call, &wire.LookupRequest{Run: l.id, Key: key[:]})
	if err != nil {
		if ctx.Err() == nil {
			l.fail(down, err)
		}
		return Assignment{Fallback: true}
	}
	return assignment(byte(place.GetArm()), place.GetAllocation())
}

// Track queues an event for the metrics whose bits are set. An id other than
// zero makes repeats count once. It never blocks.
func (r *Run) Track(key experiment.Key, metrics uint8, value float64, id experiment.Key, at time.Time) {
	r.lane.track(ops.Event{Key: key, Metrics: metrics, Value: value, ID: id}, at)
}

// Healthy reports whether Redis is keeping up with this run's writes.
func (r *Run) Healthy() bool { return r.lane.mode() == healthy }

// Allocation returns a segment's last known allocation.
func (r *Run) Allocation(segment int) float64 {
	r.lane.mu.Lock()
	defer r.lane.mu.Unlock()
	return r.lane.known[segment].allocation
}

// A Counter is one of the [experiment.Counters] that only the host can count.
type Counter int

// The counters.
const (
	MissingID Counter = iota
	InvalidValue
	TypeMismatch
	Dropped
	fallback
	crossed
	counterCount
)

var counterNames = [counterCount]string{"missing_id", "invalid_value", "type_mismatch", "dropped", "fallback", "crossed"}

// Count adds to a health counter, which reaches Redis within about a second.
func (r *Run) Count(c Counter, n int64) { r.lane.count(c, n) }
