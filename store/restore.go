package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
)

// Restore recreates the experiment in a backup, and returns its current run. It
// checks the whole backup before it writes, and for that keeps it in memory unless
// r can seek. Nobody sees the experiment until it is whole; on an error it is removed.
//
// The flag must have no experiment, or only a rival: a first run that began after
// the backup's, while hosts wait for that, or within the last day by
// [Store.CreateForApp]. The rival is deleted, which the audit trail records.
func (s *Store) Restore(ctx context.Context, r io.Reader) (experiment.Run, error) {
	r, rewind, err := rewindable(r)
	if err != nil {
		return experiment.Run{}, err
	}
	runs, err := checkBackup(r)
	if err == nil {
		err = rewind()
	}
	if err != nil {
		return experiment.Run{}, err
	}
	flag, token := runs[0].Spec.Flag, "restore "+newSalt()
	last, entry, err := s.reserve(ctx, runs, token)
	if err != nil {
		return experiment.Run{}, err
	}
	if _, err = s.clear(ctx, flag, token, last); err == nil {
		err = s.load(ctx, r, flag, token)
	}
	if err != nil {
		return experiment.Run{}, s.undo(context.WithoutCancel(ctx), flag, token, last, err)
	}
	args := []string{token, entry}
	for _, run := range runs {
		args = append(args, run.Salt)
	}
	if _, err := s.run(ctx, finishScript, flag, args...); err != nil {
		return experiment.Run{}, err
	}
	head, err := s.Head(ctx, flag, 0)
	return head.Run, errors.Join(err, s.announce(ctx, flag))
}

// rewindable returns a reader of the same bytes, and what takes it back to its start.
func rewindable(r io.Reader) (io.Reader, func() error, error) {
	if seeker, ok := r.(io.Seeker); ok {
		// A pipe is a Seeker that fails.
		if start, err := seeker.Seek(0, io.SeekCurrent); err == nil {
			return r, func() error {
				_, err := seeker.Seek(start, io.SeekStart)
				return err
			}, nil
		}
	}
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, nil, fmt.Errorf("read the backup: %w", err)
	}
	return rewindable(bytes.NewReader(data))
}

// reserve claims the backup's flag. It returns the last number of the runs to
// clear away, and the restore's audit entry.
func (s *Store) reserve(ctx context.Context, runs []experiment.Run, token string) (last int, entry string, err error) {
	flag := runs[0].Spec.Flag
	rival, err := s.findRival(ctx, runs)
	if err == nil {
		err = s.admit(ctx, flag)
	}
	if err != nil {
		return 0, "", err
	}
	r, err := s.run(ctx, reserveScript, flag, token, itoa(len(runs)), rival.Run.Salt)
	if err == nil && r.int() < 0 {
		err = fmt.Errorf("%w; delete it first, or restore to another Redis", exists(flag))
	}
	if entry = "restore"; rival.Run.Salt != "" {
		entry += fmt.Sprintf(" in place of a run of %d units that began at %s", rival.Units, rival.Run.StartedAt.Format(time.RFC3339))
	}
	return int(r.int()), entry, err
}

// rivalLife is how long a run that an app started may be a rival on that ground alone.
const rivalLife = 24 * time.Hour

// findRival returns the run that must give way to a restore, or the zero Head.
func (s *Store) findRival(ctx context.Context, runs []experiment.Run) (Head, error) {
	latest := runs[len(runs)-1]
	snap, unreadable := s.read(ctx, latest.Spec.Flag, 0)
	lost, err := s.Lost(ctx, latest.Spec.Flag)
	if unreadable != nil || snap.Run.Number != 1 || !snap.Run.StartedAt.After(latest.StartedAt) {
		return Head{}, err
	}
	awaited := slices.ContainsFunc(lost, func(t Trace) bool { return t.Run.Salt == latest.Salt })
	if awaited || snap.fields["started_by"] == byApp && snap.At.Sub(snap.Run.StartedAt) < rivalLife {
		return snap.Head, err
	}
	return Head{}, err
}

var errRestoreLost = errors.New("another restore or a delete took the experiment over")

// load writes all but the runs' salts.
func (s *Store) load(ctx context.Context, r io.Reader, flag, token string) error {
	_, parts, err := openBackup(r)
	if err != nil {
		return err
	}
	for part, err := range parts {
		if err != nil {
			return err
		}
		args := []string{token, itoa(part.Run), part.Key}
		for pair := range slices.Chunk(part.Entries, 2) {
			if field := string(pair[0]); part.Key != "run" || field != "salt" {
				args = append(args, field, string(pair[1]))
			}
		}
		loaded, err := s.run(ctx, loadScript, flag, args...)
		if err != nil {
			return err
		}
		if loaded.int() == 0 {
			return errRestoreLost
		}
	}
	return nil
}

// undo removes what a restore has written before it failed with cause.
func (s *Store) undo(ctx context.Context, flag, token string, last int, cause error) error {
	if errors.Is(cause, errRestoreLost) {
		return cause
	}
	_, err := s.clear(ctx, flag, token, last)
	if err == nil {
		err = s.release(ctx, flag, token)
	}
	return errors.Join(cause, err)
}
