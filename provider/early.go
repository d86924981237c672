package provider

import (
	"cmp"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/plugin"
)

// maxEarlyEvents is lower than the queue's limit, since each early event keeps its whole context.
const maxEarlyEvents = 100_000

// earlyEvents keeps what is tracked before Redis has named the experiments, as in an app that
// starts while Redis is down. Those events matter, because other hosts may have enrolled their units.
// Runs that were recalled from SpoolDir get the events at once, and the others get them later.
type earlyEvents struct {
	limit   int
	log     *slog.Logger
	mu      sync.Mutex
	events  []event
	dropped map[string]int64 // by name
	logged  bool
}

func (q *earlyEvents) add(e event, current *atomic.Pointer[table]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	t := current.Load()
	switch t.track(e); {
	case t.heard:
	case len(q.events) < q.limit:
		q.events = append(q.events, e.kept())
	default:
		if !q.logged && t.byEvent[e.name] == nil {
			q.logged = true
			q.log.Error("clipsmt: events are dropped, because Redis has not answered since the start", "kept", q.limit)
		}
		if q.dropped == nil {
			q.dropped = map[string]int64{}
		}
		if len(q.dropped) < q.limit || q.dropped[e.name] > 0 {
			q.dropped[strings.Clone(e.name)]++
		}
	}
}

// share gives what was kept to the recalled runs in t, and makes t current. The events are still kept.
func (q *earlyEvents) share(t *table, current *atomic.Pointer[table]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	t.catchUp(q.events, q.dropped)
	current.Store(t)
}

// handOver gives what was kept to the runs in t that have not had it, and makes t current.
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
		t.without(current.Load()).catchUp(events, dropped)
	}
}

func (t *table) catchUp(events []event, dropped map[string]int64) {
	for _, e := range events {
		t.track(e)
	}
	for name, n := range dropped {
		for _, l := range t.byEvent[name] {
			l.run.Count(plugin.Dropped, n)
		}
	}
}

// without returns a table for tracking only, which has t's runs but for those in the other.
func (t *table) without(other *table) *table {
	if len(other.byEvent) == 0 {
		return t
	}
	// Give it counts of its own, to be thrown away, since the other table has counted these events' names.
	rest := &table{byEvent: map[string][]*listener{}, events: new(nameCounts)}
	for event, listeners := range t.byEvent {
		for _, l := range listeners {
			if had := other.byFlag[l.run.Spec.Flag]; had == nil || had.Salt != l.run.Salt {
				rest.byEvent[event] = append(rest.byEvent[event], l)
			}
		}
	}
	return rest
}

// untaken counts the events that no run in t has had.
func (q *earlyEvents) untaken(t *table) (n int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, e := range q.events {
		if t.byEvent[e.name] == nil {
			n++
		}
	}
	for name, dropped := range q.dropped {
		if t.byEvent[name] == nil {
			n += dropped
		}
	}
	return n
}

// kept returns a copy of the event that shares nothing with the caller. The app may
// change its maps once Track returns, and reading one then would crash the app. Some
// web frameworks even reuse the bytes of their strings.
func (e event) kept() event {
	attributes, details := e.context.Attributes(), openfeature.NewTrackingEventDetails(e.value)
	for key, value := range attributes {
		attributes[key] = experiment.CopyAttribute(value)
	}
	for key, value := range e.details.Attributes() {
		details.Add(key, experiment.CopyAttribute(value))
	}
	e.name, e.id, e.at = strings.Clone(e.name), strings.Clone(e.id), cmp.Or(e.at, time.Now())
	e.context, e.details = openfeature.NewEvaluationContext(strings.Clone(e.context.TargetingKey()), attributes), details
	return e
}
