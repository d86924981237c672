package store

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/display"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/neyman"
)

// Create starts the first run of an experiment, or returns ErrExists or ErrLost.
func (s *Store) Create(ctx context.Context, spec experiment.Spec) (experiment.Run, error) {
	return s.create(ctx, spec, byOperator)
}

// CreateForApp is Create for an app, which cannot know whether Redis has lost an
// earlier run. For its first day, its run gives way to [Store.Restore].
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) CreateForApp(ctx context.Context, spec experiment.Spec) (experiment.Run, error) {
	return s.create(ctx, spec, byApp)
}

// The values of a run's field started_by.
const byOperator, byApp = "operator", "app"

func (s *Store) create(ctx context.Context, spec experiment.Spec, by string) (experiment.Run, error) {
	switch _, err := s.Head(ctx, spec.Flag, 0); {
	case err == nil:
		return experiment.Run{}, exists(spec.Flag)
	case !errors.Is(err, ErrNotFound) || errors.Is(err, ErrLost):
		return experiment.Run{}, err
	}
	return s.start(ctx, spec, 1, by)
}

func exists(flag string) error { return fmt.Errorf("experiment %q %w", flag, ErrExists) }

// Restart stops the current run, which stays readable, and starts the next with
// a new salt. The spec may differ in any way from the one before. Any lost runs
// of the flag are abandoned.
func (s *Store) Restart(ctx context.Context, spec experiment.Spec) (experiment.Run, error) {
	head, err := s.Head(ctx, spec.Flag, 0)
	if err != nil {
		return experiment.Run{}, err
	}
	return s.start(ctx, spec, head.Run.Number+1, byOperator)
}

func (s *Store) start(ctx context.Context, spec experiment.Spec, number int, by string) (experiment.Run, error) {
	spec, fields, err := specFields(spec, spec.Format())
	if err != nil {
		return experiment.Run{}, err
	}
	if err := s.admit(ctx, spec.Flag); err != nil {
		return experiment.Run{}, err
	}
	fields = append(fields, notesField(experiment.Spec{}, spec)...)
	first := spec.NeymanDesign().Next(neyman.Arms{})
	if spec.Assignment == experiment.Local {
		// No host knows the run without knowing this range.
		fields = append(fields, "low", ftoa(first), "high", ftoa(first), "told_at", "1")
	}
	run := experiment.Run{Spec: spec, Number: number, Salt: newSalt()}
	if spec.Ramp != nil {
		fields = append(fields, courseFields(experiment.Course{Steps: []experiment.Step{run.Step()}})...)
	}
	l := layoutOf(run)
	empty := l.formatRow(l.NewRow(), 0, first)
	args := []string{itoa(number), run.Salt, itoa(spec.Format()), itoa(len(spec.SegmentNames())), empty, formatNotices(notice.OfStart(run)), "started_by", by}
	r, err := s.run(ctx, startScript, spec.Flag, append(args, fields...)...)
	if err != nil {
		return experiment.Run{}, err
	}
	head, err := s.Head(ctx, spec.Flag, number)
	switch {
	case err != nil:
		return experiment.Run{}, err
	case r.int() == 0:
		return experiment.Run{}, fmt.Errorf("run %d of %w", number, exists(spec.Flag))
	}
	return head.Run, s.announce(ctx, head.Run.Spec.Flag)
}

// admit checks that Redis is a safe home for the flag, and lists it. Listing
// comes first so that a crash cannot leave an experiment that nobody finds.
func (s *Store) admit(ctx context.Context, flag string) error {
	if err := s.checkEviction(ctx); err != nil {
		return err
	}
	return explain(s.client.SAdd(ctx, flagsKey, flag).Err())
}

// newSalt returns hex text, so that a warehouse can hash salt + id as a string.
func newSalt() string {
	var salt [16]byte
	_, _ = rand.Read(salt[:]) // never fails
	return hex.EncodeToString(salt[:])
}

// CheckUpdate returns the keys that Update would change, or the reason that it would refuse.
func CheckUpdate(run experiment.Run, spec experiment.Spec) (changed []string, err error) {
	next := run.Adopted(spec)
	changed, breaking := run.Changes(next)
	switch {
	case len(breaking) > 0 && run.State == experiment.Stopped:
		return nil, fmt.Errorf("experiment %q: run %d is stopped, so its %s cannot change; start a new run with clipsmt restart -f",
			spec.Flag, run.Number, strings.Join(breaking, ", "))
	case len(breaking) > 0:
		var alternative string
		if words := run.Alternative(next); words != "" {
			alternative = " (" + words + ")"
		}
		return nil, fmt.Errorf("experiment %q: changing %s would corrupt the estimate of run %d; start a new run with clipsmt restart -f%s",
			spec.Flag, strings.Join(breaking, ", "), run.Number, alternative)
	}
	if err := checkShares(run, spec); err != nil {
		return nil, err
	}
	// The spec's own edits may suit the library's new definition of a metric, and not the one that the run keeps.
	if err := next.Validate(); err != nil && slices.Contains(changed, "metrics") {
		return nil, fmt.Errorf("experiment %q: the edit does not suit the metrics that run %d keeps: %w", spec.Flag, run.Number, err)
	}
	return changed, nil
}

// Update gives the current run a new spec, if that leaves its estimate sound. Where a library's
// metric has changed in a way that the run cannot take, the run keeps its own definition.
func (s *Store) Update(ctx context.Context, spec experiment.Spec) (experiment.Run, error) {
	if err := spec.Validate(); err != nil {
		return experiment.Run{}, err
	}
	return s.change(ctx, spec.Flag, 0, func(head Head) (*edit, error) {
		run, next := head.Run, head.Run.Adopted(spec)
		changed, err := CheckUpdate(run, spec)
		notes := notesField(run.Spec, next)
		switch {
		case err != nil || changed == nil && notes == nil:
			return nil, err
		case changed == nil:
			// The metrics are the same, but other keys of theirs now come from the library.
			return &edit{audit: "update use", state: run.State, fields: notes}, nil
		}
		e := &edit{audit: "update " + strings.Join(changed, ", "), state: run.State}
		format := experiment.Run{Spec: next, Joinings: run.Joinings}.Format()
		if len(next.Metrics) > len(run.Spec.Metrics) {
			e.joining, format = nextJoining(run), max(format, run.Format())
		}
		if _, e.fields, err = specFields(next, format); format != run.Format() {
			e.fields = append(e.fields, "format", itoa(format))
		}
		e.fields = append(e.fields, notes...)
		return e, err
	})
}

// Pause ends enrolment until Resume. Outcomes still count.
func (s *Store) Pause(ctx context.Context, flag string) (experiment.Run, error) {
	return s.move(ctx, flag, "pause", experiment.Paused)
}

// Resume lets a paused run enrol again.
func (s *Store) Resume(ctx context.Context, flag string) (experiment.Run, error) {
	return s.move(ctx, flag, "resume", experiment.Running)
}

func (s *Store) move(ctx context.Context, flag, action string, to experiment.State) (experiment.Run, error) {
	return s.change(ctx, flag, 0, func(head Head) (*edit, error) {
		switch run := head.Run; run.State {
		case to:
			return nil, nil
		case experiment.Stopped:
			return nil, fmt.Errorf("cannot %s %q: run %d is stopped; start a new run with clipsmt restart", action, flag, run.Number)
		case experiment.Paused:
			return &edit{audit: action, state: to, fields: resumed(head)}, nil
		}
		return &edit{audit: action, state: to}, nil
	})
}

// Stop freezes the current run's outcomes. On a stopped run it changes what is served. One of several treatments is served by its name.
func (s *Store) Stop(ctx context.Context, flag string, serve experiment.Serve) (experiment.Run, error) {
	return s.change(ctx, flag, 0, func(head Head) (*edit, error) {
		if _, isArm := head.Run.Spec.ArmNamed(string(serve)); !isArm && serve != experiment.ServeFlag {
			return nil, fmt.Errorf("cannot serve %q; use control, %s or flag", serve, treatmentNames(head.Run.Spec))
		}
		if head.Run.Serve == serve {
			return nil, nil
		}
		return stopping(serve, notice.OfStop(head.Run, serve, "An operator did this. For its results, run "+display.Command("report", flag)+".")), nil
	})
}

// Trip stops a run for a guardrail, and keeps the reason only in the audit trail.
//
// Deprecated: Use [Store.StopFor], which also keeps the evidence for reports.
func (s *Store) Trip(ctx context.Context, judged experiment.Run, why string) (experiment.Run, error) {
	return s.Conclude(ctx, judged, Conclusion{Serve: experiment.ServeControl, Why: why})
}

// StopFor stops a run for a guardrail, serving control. The evidence becomes the run's StoppedBy.
// It leaves alone a run that has changed since it was judged, so it never overrules a person.
func (s *Store) StopFor(ctx context.Context, judged experiment.Run, harm experiment.Harm) (experiment.Run, error) {
	return s.Conclude(ctx, judged, Conclusion{Serve: experiment.ServeControl, Why: harm.Reason, Harm: &harm})
}

// A Conclusion is a stop that a report calls for.
//
// Deprecated: Only clipsmt's own packages need this.
type Conclusion struct {
	Serve experiment.Serve
	// Why goes into the audit trail.
	Why string
	// Harm is the evidence, if a guardrail stops the run.
	Harm *experiment.Harm
	// Notices tell of the stop. Default: one that gives Why.
	Notices []notice.Notice
}

// Conclude stops a run, unless it has changed since it was judged.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Conclude(ctx context.Context, judged experiment.Run, c Conclusion) (experiment.Run, error) {
	e := stopping(c.Serve, notice.OfStop(judged, c.Serve, "The reason: "+c.Why+"."))
	if e.audit += ": " + c.Why; c.Notices != nil {
		e.notices = c.Notices
	}
	if c.Harm != nil {
		evidence, err := json.Marshal(c.Harm)
		if err != nil {
			return judged, err
		}
		e.fields = append(e.fields, "stopped_by", string(evidence))
	}
	return s.changeJudged(ctx, judged, func(Head) *edit { return e })
}

func stopping(serve experiment.Serve, told notice.Notice) *edit {
	return &edit{audit: "stop serving " + string(serve), state: experiment.Stopped, fields: []string{"serve", string(serve)}, notices: []notice.Notice{told}}
}
