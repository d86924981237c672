package queue

import (
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// A Counter is one of a run's health counters that only the host can count.
type Counter int

// The counters.
const (
	MissingID Counter = iota
	InvalidValue
	TypeMismatch
	Dropped
	FutureEvent
	fallback
	crossed
	counterCount
)

var counterNames = [counterCount]string{"missing_id", "invalid_value", "type_mismatch", "dropped", "future_event", "fallback", "crossed"}

// Count adds to a health counter, which reaches Redis within about a second.
func (q *Queue) Count(c Counter, n int64) {
	q.counters[c].Add(n)
	switch c {
	case MissingID, InvalidValue, FutureEvent:
		q.offered.Add(n) // an event that is refused is done once it is counted
	case Dropped:
		q.set.unlogged.Add(n)
		q.lose(n)
	}
}

// lose counts writes that Redis will never have.
func (q *Queue) lose(n int64) {
	q.lost.Add(n)
	q.set.dropped.Add(n)
}

// CountTraffic adds to what the next batch takes to the run's health.
func (q *Queue) CountTraffic(t experiment.Traffic) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(t) == 0 || q.closed {
		return
	}
	b := q.tail()
	for s, n := range t {
		// Protobuf refuses text that is not UTF-8, and the batch would then block the queue for ever.
		b.count("host:"+string(s.Topic)+":"+strings.ToValidUTF8(s.Name, "?"), n)
	}
}

func (b *batch) count(field string, n int64) {
	if b.counters == nil {
		b.counters = map[string]int64{}
	}
	b.counters[field] += n
}
