package queue

// A Counter is one of a run's health counters that only the host can count.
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
func (q *Queue) Count(c Counter, n int64) {
	q.counters[c].Add(n)
	if c == Dropped {
		q.set.dropped.Add(n)
	}
}
