package experiment

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"
)

// A Ramp lets a growing part of the audience take part in a run. The rest get
// control and do not enrol, and their events stay on the host.
type Ramp struct {
	// Shares has the part of the audience that takes part in each step, so 0.02 is what
	// a file spells "2%". They must rise. One share alone samples the audience.
	Shares []float64 `json:"shares"`
	// Every is the least time that a step lasts. One share alone needs none.
	Every Duration `json:"every,omitempty"`
}

// A Course is how far a run has come on its ramp.
type Course struct {
	// Steps has the steps so far. The last is the current one.
	Steps []Step `json:"steps"`
	// BeganAt is when the flag was first found to be in use. No step's time counts from before
	// that, since a spec may be applied long before the app that evaluates its flag is deployed.
	BeganAt time.Time `json:"began_at,omitzero"`
	// EndedAt is when the current step ended, if that was the ramp's last.
	EndedAt time.Time `json:"ended_at,omitzero"`
}

// A Step is one step of a ramp, as a run took it.
type Step struct {
	Share float64 `json:"share"`
	// At is when hosts began to serve the share. They are told a moment before.
	At time.Time `json:"at"`
	// Units and Evaluations are those that the run had had in its audience before this step.
	Units       int64 `json:"units"`
	Evaluations int64 `json:"evaluations"`
	// Paused is how long the step has been held by pauses that have ended.
	Paused Duration `json:"paused,omitempty"`
}

// Step returns the current step of the run's ramp. A run with no ramp has one step, whose share is 1.
func (r *Run) Step() Step {
	switch ramp, course := r.Spec.Ramp, r.Course; {
	case course != nil && len(course.Steps) > 0:
		return course.Steps[len(course.Steps)-1]
	case ramp != nil && len(ramp.Shares) > 0:
		return Step{Share: ramp.Shares[0], At: r.StartedAt}
	}
	return Step{Share: 1, At: r.StartedAt}
}

// NextShare returns the share of the ramp's next step. ok is false if there is none.
func (r *Run) NextShare() (share float64, ok bool) {
	if r.Spec.Ramp == nil {
		return 0, false
	}
	shares, current := r.Spec.Ramp.Shares, r.Step().Share
	if i := slices.IndexFunc(shares, func(s float64) bool { return s > current }); i >= 0 {
		return shares[i], true
	}
	return 0, false
}

// Ramping reports whether the run has a ramp whose last step has not ended.
func (r *Run) Ramping() bool {
	_, more := r.NextShare()
	return more || r.Spec.Ramp != nil && r.Spec.Ramp.Every > 0 && (r.Course == nil || r.Course.EndedAt.IsZero())
}

// Onset returns the share above which the unit with this id takes part in a run. It is uniform
// on [0, 1), and comes from 53 bits of SHA-256(salt + id) that begin at byte 24. [Identify] uses
// none of those, so a unit's onset says nothing of its arm. Stored runs depend on this never changing.
func Onset(salt, id string) float64 {
	sum := hashOf(salt, id)
	return uniform(sum[24:])
}

func hashOf(salt, id string) [sha256.Size]byte {
	var buf [128]byte
	return sha256.Sum256(append(append(buf[:0], salt...), id...))
}

// uniform reads the first 53 bits as a fraction.
func uniform(bits []byte) float64 { return float64(binary.BigEndian.Uint64(bits)>>11) / (1 << 53) }

// An AutoAction is a decision that a run may carry out by itself, by stopping.
type AutoAction string

// The actions that [Spec.Auto] may list. Each is spelt as a report's action is.
const (
	AutoShip   AutoAction = "ship"    // serves the treatment
	AutoRevert AutoAction = "revert"  // serves control
	AutoNoGain AutoAction = "no_gain" // serves control
)
