package store

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/traffic"
)

// Advance ends the current step of a tally's ramp. The next, if there is one, begins after lead. Advance
// leaves alone a run that has changed since the tally was read, so each step is taken once. why is a
// sentence for the audit trail and the notice, and decision is the JSON of the report's decision.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Advance(ctx context.Context, t experiment.Tally, lead time.Duration, why string, decision json.RawMessage) (experiment.Run, error) {
	run := t.Run
	switch flag := run.Spec.Flag; {
	case run.Spec.Ramp == nil:
		return run, fmt.Errorf("cannot ramp %q: the spec of run %d has no ramp", flag, run.Number)
	case run.State == experiment.Stopped:
		return run, fmt.Errorf("cannot ramp %q: run %d is stopped; start a new run with clipsmt restart", flag, run.Number)
	case run.State == experiment.Paused:
		return run, fmt.Errorf("cannot ramp %q: run %d is paused; first run %s", flag, run.Number, display.Command("resume", flag))
	case !run.Ramping():
		return run, fmt.Errorf("cannot ramp %q: run %d has taken its last step, to %s; to go further, apply a spec with a larger share", flag, run.Number, display.Part(run.Step().Share))
	}
	return s.changeJudged(ctx, run, func(head Head) *edit {
		course := experiment.Course{Steps: slices.Clone(run.Course.Steps)}
		share, more := run.NextShare()
		if !more {
			course.EndedAt = head.At.UTC()
			return &edit{audit: "ramp ended: " + why, state: run.State, fields: courseFields(course)}
		}
		course.Steps = append(course.Steps, experiment.Step{
			Share: share, At: head.At.Add(lead).UTC(), Units: head.Units, Evaluations: traffic.Seen(t.Traffic).InAudience(),
		})
		told := notice.OfStep(run, share, why)
		told.Decision = decision
		return &edit{audit: "ramp to " + display.Part(share) + ": " + why, state: run.State, fields: courseFields(course), notices: []notice.Notice{told}}
	})
}

// Retake brings a run back to the step and the drops that a host knows, after a failover or a restore has lost
// those. Otherwise hosts that started later would give enrolled units another arm, or leave out their events.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Retake(ctx context.Context, known experiment.Run) error {
	share := known.Step().Share
	run, err := s.change(ctx, known.Spec.Flag, known.Number, func(head Head) (*edit, error) {
		run := head.Run
		switch {
		case run.Salt != known.Salt || run.State == experiment.Stopped:
			return nil, nil
		case run.Step().Share >= share:
			return redropping(run, known.Drops), nil
		}
		steps := slices.Clone(known.Course.Steps)
		for i := range steps {
			steps[i].Units = min(steps[i].Units, head.Units)
		}
		const why = "Redis had lost this step, and a host had taken it."
		return &edit{
			audit: "ramp to " + display.Part(share) + ": " + why, state: run.State,
			fields: courseFields(experiment.Course{Steps: steps}), notices: []notice.Notice{notice.OfStep(run, share, why)},
		}, nil
	})
	if err != nil || len(known.Drops) == 0 {
		return err
	}
	return s.tellOfDrop(ctx, run)
}

// resumed returns the fields of a paused run that resumes now. The pause does not count toward its step's time.
func resumed(head Head) []string {
	run := head.Run
	if !run.Ramping() {
		return nil
	}
	steps := slices.Clone(run.Course.Steps)
	steps[len(steps)-1].Paused += experiment.Duration(max(head.At.Sub(run.ChangedAt), 0).Round(time.Millisecond))
	return courseFields(experiment.Course{Steps: steps})
}

// checkShares refuses a spec whose ramp ends below the share that a run has reached.
func checkShares(run experiment.Run, spec experiment.Spec) error {
	if reached := run.Step().Share; spec.Ramp != nil && slices.Max(spec.Ramp.Shares) < reached {
		return fmt.Errorf("experiment %q: run %d has reached %s of the audience, and its share cannot fall, since enrolled units keep their arms; hold it with clipsmt pause, or start a new run with clipsmt restart -f",
			spec.Flag, run.Number, display.Part(reached))
	}
	return nil
}

func courseFields(course experiment.Course) []string {
	data, _ := json.Marshal(course) // shares are finite
	return []string{"course", string(data)}
}

// parseCourse returns nil for a run with no ramp.
func parseCourse(fields hash, run experiment.Run) (*experiment.Course, error) {
	if run.Spec.Ramp == nil {
		return nil, nil
	}
	var course experiment.Course
	if json.Unmarshal([]byte(fields["course"]), &course) != nil || len(course.Steps) == 0 || len(run.Spec.Ramp.Shares) == 0 ||
		slices.ContainsFunc(course.Steps, func(s experiment.Step) bool { return !(s.Share > 0 && s.Share <= 1) }) {
		return nil, damaged("course of the ramp", fields["course"])
	}
	// The first step is written before Redis has told the time.
	course.Steps[0].At = run.StartedAt.UTC()
	if at := fields.int("began_at"); at != 0 {
		course.BeganAt = instant(at).UTC()
	}
	return &course, nil
}
