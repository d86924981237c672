package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/internal/redisurl"
)

// A Node is one primary server of the deployment.
type Node struct {
	// Addr is "Sentinel's primary" for a server that Sentinel chooses.
	Addr string
	// Info has the fields of Redis's INFO. It is empty if the server has no such
	// command, or does not let this user run it.
	Info map[string]string
	// User is the name under which the store logs in, or "" for the default user.
	User string
}

// Evicts reports whether the node's maxmemory-policy may drop an experiment's
// keys. The volatile policies may not: no key that holds a count expires.
func (n Node) Evicts() bool { return strings.HasPrefix(n.Info["maxmemory_policy"], "allkeys") }

// Nodes describes every primary.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) Nodes(ctx context.Context) ([]Node, error) {
	var mu sync.Mutex
	var nodes []Node
	describe := func(ctx context.Context, c *redis.Client) error {
		text, err := c.Info(ctx).Result()
		if err != nil && !withheld(err) {
			return err
		}
		node := Node{Addr: c.Options().Addr, Info: map[string]string{}, User: c.Options().Username}
		if node.Addr == redisurl.SentinelsPrimary {
			node.Addr = "Sentinel's primary"
		}
		for line := range strings.Lines(text) {
			if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
				node.Info[name] = value
			}
		}
		mu.Lock()
		defer mu.Unlock()
		nodes = append(nodes, node)
		return nil
	}
	var err error
	switch c := s.client.(type) {
	case *redis.ClusterClient:
		err = c.ForEachMaster(ctx, describe)
	case *redis.Client:
		err = describe(ctx, c)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return strings.Compare(a.Addr, b.Addr) })
	return nodes, explain(err)
}

// withheld reports whether the server will not run a command, as opposed to
// being unable to just now. Proxies and managed servers each have their own words.
func withheld(err error) bool {
	answer, ok := errors.AsType[redis.Error](err)
	if !ok || redis.IsMaxClientsError(err) {
		return false
	}
	kind, _, _ := strings.Cut(answer.Error(), " ")
	return kind == "ERR" || kind == "NOPERM"
}

// checkEviction passes a server that does not tell its policy.
func (s *Store) checkEviction(ctx context.Context) error {
	nodes, err := s.Nodes(ctx)
	if err != nil {
		return fmt.Errorf("check the eviction policy with INFO: %w", err)
	}
	if i := slices.IndexFunc(nodes, Node.Evicts); i >= 0 {
		return fmt.Errorf("redis at %s has maxmemory-policy %s, which silently drops units and counts; set it to noeviction or a volatile- policy",
			nodes[i].Addr, nodes[i].Info["maxmemory_policy"])
	}
	return nil
}

// CheckPermissions returns an error that names the commands which writing needs
// and the user's ACL lacks. A script that is refused midway is not rolled back,
// so a writer must check first.
//
// Deprecated: Only clipsmt's own packages need this.
func (s *Store) CheckPermissions(ctx context.Context, flag string) error {
	denied, err := s.run(ctx, deniedScript, flag)
	if err != nil || denied.len() == 0 {
		return err
	}
	return fmt.Errorf("redis: %w: the user may not run %s; grant the ACL in docs/operations.md", ErrReadOnly, strings.Join(denied.strings(), ", "))
}
