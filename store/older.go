package store

import (
	"context"
	"time"
)

// olderLife is how long a report by a release of format 2 is taken to show that the release is still in use.
const olderLife = 7 * 24 * time.Hour

// OlderRelease looks in every current run that can be read for signs of an earlier release. It returns
// the latest format that the oldest of them knows, and a flag that it has written to, or else 0 and "".
// It cannot see an old app that has a newer plugin.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) OlderRelease(ctx context.Context) (format int, flag string, err error) {
	flags, err := s.Flags(ctx)
	for _, candidate := range flags {
		switch snap, unreadable := s.read(ctx, candidate, 0); {
		case unreadable != nil:
		case snap.usedByFormat1():
			return 1, candidate, nil
		case flag == "" && snap.publishedBeforeFormat3():
			format, flag = 2, candidate
		}
	}
	return format, flag, err
}

// usedByFormat1 reports whether a program that knows only format 1 has started the run, or written to it.
// Programs of later formats record who started a run, and stamp every write after the start.
// A restore makes the count of stamps negative, and it then proves nothing.
func (snap snapshot) usedByFormat1() bool {
	run := snap.fields
	return snap.Run.Format() == 1 && (run["started_by"] == "" || run.int("stamped") >= 0 && snap.unstamped() > 1)
}

// publishedBeforeFormat3 reports whether a program of format 1 or 2 has lately published the run's report.
func (snap snapshot) publishedBeforeFormat3() bool {
	at := snap.fields.int("published_at")
	if at == snap.fields.int("published3_at") {
		at = snap.fields.int("published2_at")
	}
	return at != 0 && snap.At.Sub(instant(at)) < olderLife
}
