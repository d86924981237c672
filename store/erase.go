package store

import (
	"context"
	"fmt"

	"github.com/clipsmt/clipsmt/experiment"
)

// Delete removes an experiment with all its runs, a few keys at a time. If it
// is interrupted the experiment stays hidden, and another Delete finishes.
func (s *Store) Delete(ctx context.Context, flag string) error {
	// A damaged or half-deleted experiment can be deleted, but not one whose keys we do not know.
	r, err := s.run(ctx, readScript, flag, "0")
	if err != nil {
		return err
	}
	meta := r.at(1).hash()
	delete(meta, "busy")
	if err := checkMeta(flag, meta); err != nil {
		return err
	}
	runs, err := s.run(ctx, retireScript, flag)
	if err != nil {
		return err
	}
	if err := s.announce(ctx); err != nil {
		return err
	}
	for number := range int(runs.int()) {
		if err := s.free(ctx, flag, number+1, "stages", "segments", "health", "audit", "writers", "seen", "run"); err != nil {
			return err
		}
	}
	// While the flag is still claimed nobody can create it, so this cannot unlist a new experiment.
	if err := s.client.SRem(ctx, flagsKey, flag).Err(); err != nil {
		return explain(err)
	}
	_, err = s.run(ctx, finishScript, flag, "delete")
	return err
}

// Prune frees a stopped run's unit records, a few at a time. Its report stays.
func (s *Store) Prune(ctx context.Context, flag string, number int) (experiment.Run, error) {
	run, err := s.change(ctx, flag, number, func(run experiment.Run) (*edit, error) {
		switch {
		case run.State != experiment.Stopped:
			return nil, fmt.Errorf("cannot prune %q: run %d is %s, and needs its unit records; stop it first", flag, run.Number, run.State)
		case run.Pruned:
			return nil, nil
		}
		return &edit{"prune", run.State, []string{"pruned", "1"}}, nil
	})
	if err != nil {
		return run, err
	}
	return run, s.free(ctx, flag, run.Number, "writers", "seen")
}

// free frees a run's buckets, and then its named keys.
func (s *Store) free(ctx context.Context, flag string, number int, names ...string) error {
	for {
		more, err := s.run(ctx, freeScript, flag, append([]string{itoa(number)}, names...)...)
		if err != nil || more.int() == 0 {
			return err
		}
	}
}

// Forget erases the unit with this id from every run, and takes it out of their
// sums. It returns the numbers of the runs that had it.
func (s *Store) Forget(ctx context.Context, flag, id string) (runs []int, err error) {
	current, err := s.Head(ctx, flag, 0)
	if err != nil {
		return nil, err
	}
	for number := 1; number <= current.Run.Number; number++ {
		head, err := s.Head(ctx, flag, number)
		if err != nil {
			return runs, err
		}
		key := experiment.Identify(head.Run.Salt, id).Key
		r, err := s.run(ctx, forgetScript, flag, append(sumArgs(head.Run), string(key[:]))...)
		if err != nil {
			return runs, err
		}
		if r.at(0).int() == 1 {
			runs = append(runs, number)
		}
	}
	return runs, nil
}
