package provider

import (
	"context"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// EventIDKey names the tracking attribute that makes repeats of an event count
// once for 24 hours. It is read like a unit's id: see [experiment.ID].
const EventIDKey = "event_id"

// Track queues an event for every experiment with a metric on it, and passes it
// to the existing provider. It does not wait for the plugin or Redis.
func (p *Provider) Track(ctx context.Context, name string, evalCtx openfeature.EvaluationContext, details openfeature.TrackingEventDetails) {
	if h := p.host.Load(); h != nil {
		e := event{name: name, context: evalCtx, value: details.Value(), hasKinds: p.hasKinds, log: p.config.Logger}
		given := experiment.ReadAttribute(EventIDKey, "", details.Attribute)
		if id, ok := given.ID(); ok {
			e.id = id
		} else {
			e.badID = !given.IsZero()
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
	value    float64
	at       time.Time // zero for now
	// badID says that an event id was given, but is no id.
	badID bool
	// hasKinds says that context is one of LaunchDarkly's.
	hasKinds bool
	log      *slog.Logger
}

func (e *event) unit(run *liveRun) (id string, ok bool) {
	who := subject{tracked: e.context}
	if e.hasKinds {
		return run.traffic.kinds.eventUnit(run, who, e.log)
	}
	return who.id(run.Spec.Unit)
}

func (t *table) track(e event) {
	if len(t.byEvent) > 0 {
		t.events.add(e.name)
	}
	for _, l := range t.byEvent[e.name] {
		id, ok := e.unit(l.run)
		switch {
		case !ok:
			l.run.Count(plugin.MissingID, 1)
			l.run.traffic.count(experiment.SeenEventNoID, "", 1)
		case math.IsNaN(e.value) || math.IsInf(e.value, 0):
			l.run.Count(plugin.InvalidValue, 1)
		default:
			var eventID experiment.Key
			if e.id != "" {
				eventID = experiment.Identify(l.run.Salt, e.name+"\x00"+e.id).Key
			} else if e.badID {
				l.run.traffic.count(experiment.SeenBadEventID, "", 1)
			}
			if e.at.IsZero() {
				e.at = time.Now()
			}
			l.run.Track(experiment.Identify(l.run.Salt, id).Key, l.metrics, e.value, eventID, e.at)
		}
	}
}

// maxEarlyEvents is lower than the queue's limit, since each keeps its whole context.
const maxEarlyEvents = 100_000

// earlyEvents keeps what is tracked before the experiments are first known, as
// in an app that starts while Redis is down: other hosts may have enrolled its units.
type earlyEvents struct {
	limit   int
	log     *slog.Logger
	mu      sync.Mutex
	events  []event
	dropped map[string]int64 // by name
}

func (q *earlyEvents) add(e event, current *atomic.Pointer[table]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch t := current.Load(); {
	case t != nil:
		t.track(e)
	case len(q.events) < q.limit:
		e.at = time.Now()
		q.events = append(q.events, e)
	default:
		if q.dropped == nil {
			q.dropped = map[string]int64{}
			q.log.Error("clipsmt: events are dropped, because Redis has not answered since the start", "kept", q.limit)
		}
		if len(q.dropped) < q.limit || q.dropped[e.name] > 0 {
			q.dropped[e.name]++
		}
	}
}

// handOver tracks what was kept, and then makes t current.
func (q *earlyEvents) handOver(t *table, current *atomic.Pointer[table]) {
	for {
		q.mu.Lock()
		events, dropped := q.events, q.dropped
		q.events, q.dropped = nil, nil
		if len(events) == 0 {
			current.Store(t)
			q.mu.Unlock()
			return
		}
		q.mu.Unlock()
		for _, e := range events {
			t.track(e)
		}
		for name, n := range dropped {
			for _, l := range t.byEvent[name] {
				l.run.Count(plugin.Dropped, n)
			}
		}
	}
}

func (q *earlyEvents) count() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := int64(len(q.events))
	for _, dropped := range q.dropped {
		n += dropped
	}
	return n
}
