package provider

import (
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin"
	"github.com/clipsmt/clipsmt/provider/internal/subject"
)

// EventIDKey names the tracking attribute that makes repeats of an event count
// once for 24 hours. It is read like a unit's id: see [experiment.ID].
const EventIDKey = "event_id"

// TimestampKey names the tracking attribute that has an event's own time, for one
// that is tracked after it happened. It is read by [experiment.Attribute.Time]. An
// event from more than a minute in the future is refused, and counted.
const TimestampKey = "timestamp"

// Track queues an event for every experiment with a metric on it, and passes it
// to the existing provider. It does not wait for the plugin or Redis.
func (p *Provider) Track(ctx context.Context, name string, evalCtx openfeature.EvaluationContext, details openfeature.TrackingEventDetails) {
	if h := p.host.Load(); h != nil {
		e := event{name: name, context: evalCtx, details: details, value: details.Value(), hasKinds: p.hasKinds, log: p.config.Logger}
		given := e.attribute(EventIDKey)
		if id, ok := given.ID(); ok {
			e.id = id
		} else {
			e.badID = !given.IsZero()
		}
		if stamp := e.attribute(TimestampKey); !stamp.IsZero() {
			var isTime bool
			e.stamp, isTime = stamp.Time()
			e.badTime = !isTime
		}
		if t := h.table.Load(); t.heard {
			t.track(e)
		} else {
			h.early.add(e, &h.table)
		}
	}
	if p.tracker != nil {
		p.tracker.Track(ctx, name, evalCtx, details)
	}
}

type event struct {
	name, id string
	context  openfeature.EvaluationContext
	details  openfeature.TrackingEventDetails
	value    float64
	// at is when Track was called, or zero for now. stamp is the event's own time, if it has one.
	at, stamp time.Time
	// badID says that an event id was given, but is no id, and badTime the same of a timestamp.
	// Apps may already send a timestamp that means something else, so that event still counts.
	badID, badTime bool
	// hasKinds says that context is one of LaunchDarkly's.
	hasKinds bool
	log      *slog.Logger
}

func (e *event) attribute(name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", e.details.Attribute)
}

// date returns the time of the event on this host's clock, and whether its timestamp is in the future.
//
// If that clock is not Redis's, the timestamp may be by either. The later reading is taken, because
// an event that is dated even a little too early comes before its unit's enrolment, and is lost.
func (e *event) date(run *liveRun) (at time.Time, future bool) {
	if e.at.IsZero() {
		e.at = time.Now()
	}
	if e.stamp.IsZero() {
		return e.at, false
	}
	offset := run.ClockOffset()
	at = e.stamp.Add(max(-offset, 0))
	// A time in whole seconds may have been rounded down to before its unit's enrolment, so take the second's end.
	if e.stamp.Nanosecond() == 0 {
		at = at.Add(time.Second - time.Millisecond)
	}
	if at.After(e.at) {
		at = e.at
	}
	return at, e.stamp.After(e.at.Add(max(offset, 0) + ops.FutureSlack))
}

func (e *event) unit(run *liveRun) (id string, ok bool) {
	who := subject.Subject{Tracked: e.context}
	if e.hasKinds {
		return run.traffic.kinds.eventUnit(run, who, e.log)
	}
	return who.ID(run.Spec.Unit)
}

func (t *table) track(e event) {
	if len(t.byEvent) > 0 {
		t.events.add(e.name)
	}
	for _, l := range t.byEvent[e.name] {
		id, ok := e.unit(l.run)
		switch _, isOverridden := l.run.overrides[id]; {
		case !ok:
			l.run.Count(plugin.MissingID, 1)
			l.run.traffic.count(experiment.SeenEventNoID, "", 1)
		case isOverridden:
			l.run.traffic.count(experiment.SeenEventOverridden, l.event, 1)
		case !l.run.share.covers(id):
			l.run.traffic.countUnsampled(l.event)
		default:
			l.track(&e, id)
		}
	}
}

// track queues an event of the unit with this id, or refuses it.
func (l *listener) track(e *event, id string) {
	run := l.run
	at, future := e.date(run)
	if invalid := !l.takesAttributes && (math.IsNaN(e.value) || math.IsInf(e.value, 0)); invalid || future {
		why := plugin.FutureEvent
		if invalid {
			why = plugin.InvalidValue
		}
		run.RefuseEvent(why, ops.Event{Key: experiment.Identify(run.Salt, id).Key, Metrics: l.wanting(e)})
		return
	}
	op := ops.Event{Metrics: l.metrics(e), Value: e.value}
	if op.Metrics == 0 {
		return
	}
	op.Key = experiment.Identify(run.Salt, id).Key
	if l.takesAttributes {
		// A value that is missing costs only the metrics that need it.
		var values [experiment.MetricLimit]float64
		var unusable uint32
		if op.Values, unusable = l.values(values[:0], e, op.Metrics); unusable != 0 {
			run.Queue(ops.Refused(op.Key, unusable), time.Now())
		}
		if op.Metrics &^= unusable; op.Metrics == 0 {
			return
		}
	}
	if e.badTime {
		run.traffic.count(experiment.SeenBadTimestamp, "", 1)
	}
	if e.id != "" {
		op.ID = experiment.EventKey(run.Salt, e.name, e.id)
	} else if e.badID {
		run.traffic.count(experiment.SeenBadEventID, "", 1)
	}
	run.Queue(op, at)
}
