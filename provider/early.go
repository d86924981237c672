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
		q.events = append(q.events, e.kept())
	default:
		if q.dropped == nil {
			q.dropped = map[string]int64{}
			q.log.Error("clipsmt: events are dropped, because Redis has not answered since the start", "kept", q.limit)
		}
		if len(q.dropped) < q.limit || q.dropped[e.name] > 0 {
			q.dropped[strings.Clone(e.name)]++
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
