package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// The revision is a list of the latest changes, newest first. Each is a line with a random
// word and a flag. Older releases only compare revisions, and replace the list with one word.

// keptChanges is more than are made between two polls, unless a whole file is applied.
const keptChanges = 16

// Revision returns a value that changes soon after any experiment's spec or
// state does. It is one cheap read, for polling.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Revision(ctx context.Context) (string, error) {
	revision, err := s.client.Get(ctx, revisionKey).Result()
	if errors.Is(err, redis.Nil) {
		return "", nil
	}
	return revision, explain(err)
}

// Changed returns the flags whose experiments have changed between two values of
// [Store.Revision]. If known is false, any of them may have.
//
// Deprecated: Only clipsmt's own packages need this.
func Changed(before, after string) (flags []string, known bool) {
	if before == after {
		return nil, true
	}
	seen, _, _ := strings.Cut(before, "\n")
	changes := strings.Split(after, "\n")
	// A revision that does not go on from the other, as after a failover, says nothing.
	unseen := slices.Index(changes, seen)
	if unseen <= 0 {
		return nil, false
	}
	for _, change := range changes[:unseen] {
		_, flag, _ := strings.Cut(change, " ")
		flags = append(flags, flag)
	}
	return flags, true
}

// announce tells pollers of a change. Its key is in another Cluster slot, so
// this cannot be part of the change; pollers also reread everything now and then.
func (s *Store) announce(ctx context.Context, flag string) error {
	if err := s.changeRevision(ctx, flag); err != nil {
		return fmt.Errorf("the change is made, but hosts may take 10 seconds to learn of it: %w", err)
	}
	return nil
}

func (s *Store) changeRevision(ctx context.Context, flag string) error {
	return explain(announceScript.Run(ctx, s.client, []string{revisionKey}, newSalt()[:16]+" "+flag, keptChanges).Err())
}
