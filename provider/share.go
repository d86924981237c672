package provider

import (
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/plugin"
)

// A share is the part of the audience that a run's ramp lets in, as this host knows it.
type share struct {
	salt string
	// The share is before until widensAt, and current from then on. Hosts hear of a step at
	// different times. If each took it at once, a unit could be treated by one
	// and then get control from another, which would also drop its events.
	before, current float64
	widensAt        time.Time
}

// newShare takes over from last, the share of the run's previous revision, which may be the zero value.
// A share never falls, even if a failover has lost a step, since enrolled units must keep their arms.
func newShare(run *plugin.Run, last share) share {
	step := run.Step()
	if step.Share <= last.current {
		return last
	}
	s := share{salt: run.Salt, before: step.Share, current: step.Share}
	if course := run.Course; course != nil && len(course.Steps) > 1 {
		// The wait is bounded, in case Redis's clock has stepped back.
		wait := min(time.Until(step.At)-run.ClockOffset(), ops.GreatestLead)
		s.before, s.widensAt = max(course.Steps[len(course.Steps)-2].Share, last.current), time.Now().Add(wait)
	}
	return s
}

// admits reports whether a unit may enrol now.
func (s *share) admits(id string) bool {
	if s.before >= 1 {
		return true
	}
	onset := experiment.Onset(s.salt, id)
	return onset < s.before || onset < s.current && !time.Now().Before(s.widensAt)
}

// covers reports whether a unit may have enrolled, on this host or on another whose clock is a little ahead.
func (s *share) covers(id string) bool {
	return s.current >= 1 || experiment.Onset(s.salt, id) < s.current
}
