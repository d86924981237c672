package experiment

// Counters says what became of evaluations and events in a run.
type Counters struct {
	// Events counts events that reached an enrolled unit within a window.
	Events int64 `json:"events"`
	// UnknownUnit counts events of units that were not enrolled.
	UnknownUnit int64 `json:"unknown_unit"`
	// BeforeEnrolment counts events that arrived after, but happened before, their unit's enrolment.
	BeforeEnrolment int64 `json:"before_enrolment"`
	// AfterWindow counts events that were too late for at least one of their metrics.
	AfterWindow int64 `json:"after_window"`
	// AfterStop counts enrolments and events that were on their way when the run stopped.
	AfterStop int64 `json:"after_stop"`
	// Duplicate counts events whose event_id had been seen.
	Duplicate int64 `json:"duplicate"`
	// InvalidValue counts events refused for a NaN or infinite value, or over HTTP a null one.
	InvalidValue int64 `json:"invalid_value"`
	// FutureEvent counts events refused because their timestamp is in the future.
	FutureEvent int64 `json:"future_event"`
	// MissingID counts evaluations and events whose context had no unit id.
	MissingID int64 `json:"missing_id"`
	// TypeMismatch counts evaluations that asked for a type which the arms do not have.
	TypeMismatch int64 `json:"type_mismatch"`
	// Fallback counts evaluations answered from the last known allocation.
	Fallback int64 `json:"fallback"`
	// Crossed counts fallback answers that differed from the unit's enrolled arm.
	Crossed int64 `json:"crossed"`
	// Dropped counts enrolments and events lost to a full queue.
	Dropped int64 `json:"dropped"`
	// Forgotten counts units erased on request.
	Forgotten int64 `json:"forgotten"`
}
