package provider

import (
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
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

// futureSlack allows for the clock of whoever stamped an event.
const futureSlack = time.Minute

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
			e.date(stamp)
		}
		if t := h.table.Load(); t != nil {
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
	at       time.Time // zero for now
	// badID says that an event id was given, but is no id, and badTime the same of a timestamp.
	badID, badTime bool
	future         bool
	// hasKinds says that context is one of LaunchDarkly's.
	hasKinds bool
	log      *slog.Logger
}

func (e *event) attribute(name string) experiment.Attribute {
	return experiment.ReadAttribute(name, "", e.details.Attribute)
}

// date gives the event its own time. Apps may already send a timestamp that means
// something else, so an event with one that is no time still counts.
func (e *event) date(stamp experiment.Attribute) {
	at, ok := stamp.Time()
	now := time.Now()
	if e.badTime, e.future = !ok, at.After(now.Add(futureSlack)); !ok {
		return
	}
	// A whole second may have been cut short, to before the enrolment that it followed.
	if at.Nanosecond() == 0 {
		at = at.Add(time.Second - time.Millisecond)
	}
	if at.Before(now) {
		e.at = at
	}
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
		switch _, isOverridden := l.run.Spec.Overrides[id]; {
		case !ok:
			l.run.Count(plugin.MissingID, 1)
			l.run.traffic.count(experiment.SeenEventNoID, "", 1)
		case isOverridden:
			l.run.traffic.count(experiment.SeenEventOverridden, l.event, 1)
		case math.IsNaN(e.value) || math.IsInf(e.value, 0):
			l.run.Count(plugin.InvalidValue, 1)
		case e.future:
			l.run.Count(plugin.FutureEvent, 1)
		default:
			metrics := l.metrics(&e)
			if metrics == 0 {
				continue
			}
			if e.badTime {
				l.run.traffic.count(experiment.SeenBadTimestamp, "", 1)
			}
			var eventID experiment.Key
			if e.id != "" {
				eventID = experiment.EventKey(l.run.Salt, e.name, e.id)
			} else if e.badID {
				l.run.traffic.count(experiment.SeenBadEventID, "", 1)
			}
			if e.at.IsZero() {
				e.at = time.Now()
			}
			l.run.Track(experiment.Identify(l.run.Salt, id).Key, metrics, e.value, eventID, e.at)
		}
	}
}

