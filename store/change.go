package store

import (
	"context"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
)

// An edit is a change to a run.
type edit struct {
	// audit is its entry in the audit trail.
	audit string
	// state is the state after it, and fields has other fields of the run, alternating with their values.
	state   experiment.State
	fields  []string
	notices []notice.Notice
	// joining is empty unless the run gains metrics, and then it comes from nextJoining.
	joining string
}

// change applies what decide asks for until it asks for nothing, which settles
// both races with other callers and lost replies.
func (s *Store) change(ctx context.Context, flag string, number int, decide func(Head) (*edit, error)) (experiment.Run, error) {
	for edited := false; ; edited = true {
		head, err := s.Head(ctx, flag, number)
		if err != nil {
			return experiment.Run{}, err
		}
		run := head.Run
		e, err := decide(head)
		switch {
		case err != nil || e == nil && !edited:
			return run, err
		case e == nil:
			return run, s.announce(ctx, run.Spec.Flag)
		}
		args := append([]string{itoa(run.Number), run.Salt, itoa(run.Revision), e.audit, formatNotices(e.notices...), e.joining, string(e.state)}, e.fields...)
		if _, err := s.run(ctx, changeScript, flag, args...); err != nil {
			return run, err
		}
	}
}

// changeJudged applies an edit that a report calls for. It leaves alone a run that has stopped, or has
// changed since it was judged. So it never overrules a person, and of many callers only one succeeds.
func (s *Store) changeJudged(ctx context.Context, judged experiment.Run, decide func(Head) *edit) (experiment.Run, error) {
	return s.change(ctx, judged.Spec.Flag, judged.Number, func(head Head) (*edit, error) {
		if run := head.Run; run.Salt != judged.Salt || run.Revision != judged.Revision || run.State == experiment.Stopped {
			return nil, nil
		}
		return decide(head), nil
	})
}
