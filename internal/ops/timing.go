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

// Hosts are told of a ramp's step some time before it begins, so that a unit does not find some of them in each step.
const (
	// LeastLead is time for three polls.
	LeastLead = 750 * time.Millisecond
	// GreatestLead also lets a host get over a failover, or an announcement that was lost.
	GreatestLead = 15 * time.Second
)

// FutureSlack is how far ahead an event may be dated, to allow for the clock of whoever stamped it. A later one is refused.
const FutureSlack = time.Minute
