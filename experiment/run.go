package experiment

import (
	"time"

	"github.com/clipsmt/clipsmt/neyman"
)

// A State is where a run is in its life cycle.
type State string

// The states.
const (
	Running State = "running"
	Paused  State = "paused"  // nobody enrols; outcomes still count
	Stopped State = "stopped" // outcomes are frozen
)

// Serve says what the audience of a stopped run gets.
type Serve string

// What a stopped run can serve.
const (
	ServeControl   Serve = "control"
	ServeTreatment Serve = "treatment"
	ServeFlag      Serve = "flag" // the existing provider's answer
)

// A Run is one execution of a spec, with its own salt, units and sums.
type Run struct {
	Spec Spec `json:"spec"`
	// Number counts a flag's runs from 1.
	Number int `json:"run"`
	// Salt is hashed with each id; see Identify. No two runs share one.
	Salt  string `json:"salt"`
	State State  `json:"state"`
	Serve Serve  `json:"serve,omitempty"`
	// Revision grows with each change of state or spec.
	Revision int64 `json:"revision"`
	// Pruned says that the unit records were freed; the sums remain.
	Pruned    bool      `json:"pruned,omitempty"`
	StartedAt time.Time `json:"started_at"`
	// ChangedAt is when State last changed.
	ChangedAt time.Time `json:"changed_at"`
}

// A Stage is the stored sums of units that enrolled under one allocation.
type Stage struct {
	// Segment indexes Spec.SegmentNames.
	Segment    int
	Allocation float64
	// OpenedAt and LastAt are when it opened and when its latest unit enrolled.
	OpenedAt, LastAt time.Time
	// Metrics has the sums of each of the spec's metrics.
	Metrics []neyman.Arms
}

// A Change is an entry in a run's audit trail.
type Change struct {
	At time.Time `json:"at"`
	// Action is start, update, pause, resume, stop, prune or restore.
	Action string `json:"action"`
	Detail string `json:"detail,omitempty"`
}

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
	// InvalidValue counts events refused for a NaN or infinite value.
	InvalidValue int64 `json:"invalid_value"`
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

// A Tally is all that a report needs, as it stood at one instant.
type Tally struct {
	Run Run
	// At is that instant, on Redis's clock.
	At time.Time
	// Version grows with every write to the run.
	Version int64
	// Stages is in order of opening, with all segments interleaved.
	Stages   []Stage
	Counters Counters
	Audit    []Change
}
