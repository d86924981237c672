package ops

import "time"

// Hosts of every release that share a run with local assignment rely on these: never change them.
const (
	// Lease is how long a host may go on answering locally, from when it last asked
	// whether the range of a run's allocations had changed.
	Lease = time.Second
	// Gather is how long a host may let a batch fill that no caller waits for.
	Gather = 250 * time.Millisecond
)

// StageAgeParts bounds the number of stages in an old run: a stage may stay open for
// one part in this many of the run's age, if that is longer than its spec allows.
const StageAgeParts = 200

// StepLead is how long before a step of a ramp begins that hosts are told of it. They
// poll three times in that while, so a unit does not find some in each step.
const StepLead = 750 * time.Millisecond
