package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/clipsmt/clipsmt/experiment"
)

// Delete removes an experiment with all its runs, however damaged, a few keys at
// a time. If it is interrupted the experiment stays hidden, and another Delete
// finishes. Lost runs are abandoned only if Redis has nothing else of the flag,
// since an experiment may be deleted to make way for their restore.
func (s *Store) Delete(ctx context.Context, flag string) error {
	r, err := s.run(ctx, deleteScript, flag)
	if err != nil {
		return err
	}
	if version := r.at(0).int(); version > latestFormat {
		return newerFormat(fmt.Sprintf("experiment %q", flag), version)
	}
	// Hosts also find out when they write, so a Cluster node that is down need not stop this.
	announced := s.announce(ctx, flag)
	swept, err := s.clear(ctx, flag, deleteToken, int(r.at(1).int()))
	if err != nil {
		return err
	}
	found := r.at(1).int()+r.at(2).int()+swept > 0
	if !found {
		abandoned, err := s.Abandon(ctx, flag)
		if found = len(abandoned) > 0; err != nil {
			return err
		}
	}
	if err := s.release(ctx, flag, deleteToken); err != nil || found {
		return errors.Join(err, announced)
	}
	return fmt.Errorf("experiment %q %w", flag, ErrNotFound)
}

// deleteToken is what the meta hash's field busy holds during a delete.
const deleteToken = "delete"

// clear frees the keys of a flag that token has claimed, and counts those that
// it found by SCAN. A user who may not SCAN frees those that runs 1 to last name.
func (s *Store) clear(ctx context.Context, flag, token string, last int) (swept int64, err error) {
	pattern := globSpecials.Replace(keyOf(flag, "")) + "*"
	for cursor := "0"; ; {
		r, err := s.run(ctx, sweepScript, flag, token, pattern, cursor)
		if err != nil {
			return swept, err
		}
		if r.len() == 0 {
			break
		}
		if cursor, swept = r.at(0).string(), swept+r.at(1).int(); cursor == "0" {
			return swept, nil
		}
	}
	for number := 1; number <= last && err == nil; number++ {
		err = s.free(ctx, flag, number, token, "stages", "stamps", "segments", "histograms", "health", "audit", "writers", "seen", "run")
	}
	return swept, err
}

var globSpecials = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// release ends token's claim on a flag that has no keys left.
func (s *Store) release(ctx context.Context, flag, token string) error {
	r, err := s.run(ctx, readScript, flag, "0", "0")
	if err != nil || r.at(1).hash()["busy"] != token {
		return err // another has finished this, or taken it over
	}
	lost, err := s.Lost(ctx, flag)
	// While the flag is still claimed nobody can create it, so this cannot unlist a new experiment.
	if err == nil && len(lost) == 0 {
		err = explain(s.client.SRem(ctx, flagsKey, flag).Err())
	}
	if err == nil {
		_, err = s.run(ctx, finishScript, flag, token)
	}
	return err
}

// Prune frees a stopped run's unit records, a few at a time. Its report stays.
func (s *Store) Prune(ctx context.Context, flag string, number int) (experiment.Run, error) {
	run, err := s.change(ctx, flag, number, func(head Head) (*edit, error) {
		switch run := head.Run; {
		case run.State != experiment.Stopped:
			return nil, fmt.Errorf("cannot prune %q: run %d is %s, and needs its unit records; stop it first", flag, run.Number, run.State)
		case run.Pruned:
			return nil, nil
		}
		return &edit{audit: "prune", state: experiment.Stopped, fields: []string{"pruned", "1"}}, nil
	})
	if err != nil {
		return run, err
	}
	return run, s.free(ctx, flag, run.Number, "", "writers", "seen")
}

// free frees a run's buckets, and then its named keys. token is "" for a pruned run.
func (s *Store) free(ctx context.Context, flag string, number int, token string, names ...string) error {
	for {
		more, err := s.run(ctx, freeScript, flag, append([]string{itoa(number), token}, names...)...)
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
		args, err := layoutOf(head.Run).args(head.Run)
		if err != nil {
			return runs, err
		}
		r, err := s.run(ctx, forgetScript, flag, append(args, string(key[:]))...)
		if err != nil {
			return runs, err
		}
		if r.at(0).int() == 1 {
			runs = append(runs, number)
		}
	}
	return runs, nil
}
