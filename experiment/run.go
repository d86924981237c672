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

// What a stopped run can serve. One of several treatments is served by its name.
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
	// StoppedBy is the evidence on which a guardrail stopped the run, if one did.
	StoppedBy *Harm `json:"stopped_by,omitempty"`
	// Course is nil unless the spec has a ramp.
	Course *Course `json:"course,omitempty"`
	// Drops has the treatments that have been dropped, in order. It never has all of them.
	Drops []Drop `json:"drops,omitempty"`
	// Joinings has each addition of metrics since the run began, in order.
	Joinings []Joining `json:"joinings,omitempty"`
}

// Harm is what a guardrail found, as it stood at that moment.
type Harm struct {
	Metric string `json:"metric"`
	// Variant names the one of several treatments that does the harm.
	Variant string `json:"variant,omitempty"`
	// Segment is empty for harm over all units.
	Segment string    `json:"segment,omitempty"`
	At      time.Time `json:"at"`
	// Reason says it in a sentence, whose wording may change.
	Reason string `json:"reason"`
	// Control and Treatment are the sums of the units that showed the harm.
	neyman.Arms
}

// A FirstDecision is the first decision that a run reached, as its report then had it.
type FirstDecision struct {
	// Action is ship, no_gain, revert or review.
	Action string    `json:"action"`
	At     time.Time `json:"at"`
	// Treatment names the one of several whose decision it was.
	Treatment string `json:"treatment,omitempty"`
	// Units and Interval are those of the first metric's headline. Interval is nil if it had none.
	Units    int64            `json:"units"`
	Interval *neyman.Interval `json:"interval"`
	// Reason says it in words, which may change.
	Reason string `json:"reason"`
	// Rules stands for the keys of the spec by which the run was then judged. It means nothing, unless it differs.
	Rules string `json:"rules"`
}

// A Change is an entry in a run's audit trail.
type Change struct {
	At time.Time `json:"at"`
	// Action is start, update, pause, resume, ramp, drop, stop, import, prune or restore.
	Action string `json:"action"`
	Detail string `json:"detail,omitempty"`
}

// A Tally is all that a report needs, as it stood at one instant.
type Tally struct {
	Run Run
	// At is that instant, on Redis's clock.
	At time.Time
	// Version grows with every write to the run.
	Version int64
	// Replaced says that the flag has a later run.
	Replaced bool
	// Stages is in order of opening, with all segments interleaved.
	Stages []Stage
	// Histograms has those of the spec's percentiles that have had an event. They may be a moment later than the rest.
	Histograms []Histogram
	Counters   Counters
	Traffic    Traffic
	Outcomes   Outcomes
	Audit      []Change
	// FirstDecision is nil until a report with a decision has been published.
	FirstDecision *FirstDecision
	// BusyAt has, in order, the time of the last batch of each host that said more would follow.
	BusyAt []time.Time
	// WrittenAt is the time of the last batch of any host, or zero.
	WrittenAt time.Time
	// Imports has the files that were imported, in order of time.
	Imports []Import
	// Lags says how late the first metric's outcomes came, in milliseconds. For a
	// ratio they are its numerator's.
	Lags neyman.Lags
	// Range is the one announced for local assignment, and ToldAt is when hosts could
	// first learn of it. That is the zero time while they may not have been told.
	Range  Range
	ToldAt time.Time
	// Worse has an entry for each segment, or is nil. It is not stored: whoever publishes
	// a report sets it from that report, so that the plan favours none of those arms.
	//
	// Deprecated: Only clipsmt's own packages need this.
	Worse []WorseArms
}

// An Import is one file of events that clipsmt import has read into a run.
type Import struct {
	Event string `json:"event"`
	// File is a hash of the file's bytes, and Reading one of the options that it was read with.
	File    string `json:"file"`
	Reading string `json:"reading"`
	// First and Last are the times of its earliest and latest rows that could count.
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	// At is when it was last begun or, once it is Finished, ended.
	At       time.Time `json:"at"`
	Finished bool      `json:"finished"`
	// History and Outcomes count its rows that have counted as those or, until it is Finished, that may.
	History  int64 `json:"history"`
	Outcomes int64 `json:"outcomes"`
}
