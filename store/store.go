// Package store keeps experiments in Redis: standalone, Sentinel or Cluster.
//
// Every access to an experiment is one Lua script, so it is atomic, and every
// write may be repeated without effect, because a client cannot know whether a
// call whose reply was lost took place. The scripts count; all statistics are
// in package neyman. docs/redis.md describes each key.
//
// A [Store] is safe for concurrent use. Where a method takes a run's number,
// 0 means the current run.
package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/internal/redisurl"
)

// Format is the oldest version of the stored layout. This package reads and writes all from it
// to [NewestFormat]. A run has the oldest that suits it: see [experiment.Spec.Format].
const Format = 1

// LatestFormat was the newest version when this constant was added.
//
// Deprecated: A released constant cannot change its value. Call [NewestFormat].
const LatestFormat = 2

// NewestFormat returns the newest version of the stored layout that this release reads and writes.
func NewestFormat() int { return latestFormat }

const latestFormat = 3

var (
	// ErrNotFound means that there is no such experiment or run.
	ErrNotFound = errors.New("not found")
	// ErrLost means that hosts know a run which Redis lacks, though nobody deleted
	// it. An error that is ErrLost is ErrNotFound too.
	ErrLost = errors.New("lost")
	// ErrExists means that the flag already has an experiment.
	ErrExists = errors.New("already exists")
	// ErrNewerFormat means that a later release wrote the data.
	ErrNewerFormat = errors.New("newer format")
	// ErrReadOnly means that Redis refuses writes, as when it is full, but still answers reads.
	ErrReadOnly = errors.New("writes are refused")
)

const (
	flagsKey    = "clipsmt:experiments"
	revisionKey = "clipsmt:revision"
)

// A Store is a pool of connections to one Redis deployment.
type Store struct {
	client redis.UniversalClient
	caches *stageCaches
}

// Open checks the URL, whose forms are in docs/operations.md. It does not
// connect, so it succeeds while Redis is down. No error holds the password.
func Open(url string) (*Store, error) {
	client, err := redisurl.NewClient(url)
	if err != nil {
		return nil, fmt.Errorf("bad Redis URL: %w", err)
	}
	return &Store{client, new(stageCaches)}, nil
}

// Close closes the connections.
func (s *Store) Close() error {
	s.caches.clear()
	return s.client.Close()
}

// Flags lists, in order, the flags that may have an experiment. One that is lost, or
// being created, restored or deleted, is listed, but not found when read.
func (s *Store) Flags(ctx context.Context) ([]string, error) {
	flags, err := s.client.SMembers(ctx, flagsKey).Result()
	slices.Sort(flags)
	return flags, explain(err)
}

// explain adds the kind of a Redis error, or its cure.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if _, moved := redis.IsMovedError(err); moved || redis.HasErrorPrefix(err, "CROSSSLOT") {
		return fmt.Errorf("redis: this server is part of a Cluster; begin its URL with redis+cluster:// (%w)", err)
	}
	if redis.HasErrorPrefix(err, "unknown command 'eval") {
		return errors.New("redis: clipsmt needs Redis 7.0 or later, with scripting")
	}
	// Redis echoes the arguments of a command that it lacks, even of AUTH.
	if command, _, echoed := strings.Cut(err.Error(), ", with args beginning with"); echoed {
		return errors.New("redis: " + command)
	}
	if redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "WRONGPASS") {
		return fmt.Errorf("redis: check the URL's user and password; with Sentinel, the primary's are the options username and password (%w)", err)
	}
	if strings.Contains(err.Error(), "undeclared key") {
		return fmt.Errorf("redis: run clipsmt doctor for the cure (%w)", err)
	}
	if redis.HasErrorPrefix(err, "NOPERM") || strings.Contains(err.Error(), "The user executing the script") {
		return fmt.Errorf("redis: grant this user the ACL in docs/operations.md (%w)", err)
	}
	if redis.HasErrorPrefix(err, "OUTDATED") {
		return ErrOutdated
	}
	for _, refusal := range []string{"OOM", "READONLY", "MISCONF", "NOREPLICAS"} {
		if redis.HasErrorPrefix(err, refusal) {
			return fmt.Errorf("redis: %w: %w", ErrReadOnly, err)
		}
	}
	return fmt.Errorf("redis: %w", err)
}
