package store_test

import (
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/store"
)

func TestNoRunStartsWhereKeysMayBeEvicted(t *testing.T) {
	t.Parallel()
	nodes := testenv.Cluster(t, 2, nil)
	st := open(t, "redis+cluster://"+nodes[0].Addr)
	setPolicy := func(policy string) {
		testenv.Do(t, testenv.RedisClient(t, nodes[1].URL), "CONFIG", "SET", "maxmemory-policy", policy)
	}
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random"} {
		setPolicy(policy)
		_, err := st.Create(t.Context(), spec())
		refused(t, err, nodes[1].Addr, policy, "noeviction")
	}
	setPolicy("volatile-lru")
	must(st.Create(t.Context(), spec()))(t)
	setPolicy("allkeys-lru")
	_, err := st.Restart(t.Context(), spec())
	refused(t, err, "allkeys-lru")
}

// Each command of the plugin's ACL is one that its scripts call, and then
// CheckPermissions misses it before any write, or one that it cannot start without.
func TestThePluginNeedsAllOfItsACL(t *testing.T) {
	t.Parallel()
	scripted := map[string]bool{"EVAL": true, "EVALSHA": true}
	for _, name := range []string{"lib", "units", "sums", "batch", "track", "enrol", "write", "read", "start", "change", "publish"} {
		for _, match := range regexp.MustCompile(`call\('(\w+)'`).FindAllSubmatch(must(os.ReadFile("lua/"+name+".lua"))(t), -1) {
			scripted[string(match[1])] = true
		}
	}
	redis := testenv.RealRedis(t)
	admin, rules := testenv.RedisClient(t, redis.URL), testenv.ACL(t, "clipsmt-plugin")
	for i, rule := range rules {
		command, grants := strings.CutPrefix(strings.ToUpper(rule), "+")
		if !grants {
			continue
		}
		testenv.Do(t, admin, "FLUSHALL")
		testenv.Do(t, admin, "SCRIPT", "FLUSH")
		st := open(t, redis.Grant("app", slices.Delete(slices.Clone(rules), i, i+1)...))
		if scripted[command] {
			delete(scripted, command)
			if err := st.CheckPermissions(t.Context(), flag); !errors.Is(err, store.ErrReadOnly) || !strings.Contains(err.Error(), "run "+command+";") {
				t.Errorf("without %s: %v", rule, err)
			}
			continue
		}
		_, revision := st.Revision(t.Context())
		_, flags := st.Flags(t.Context())
		_, created := st.Create(t.Context(), spec())
		refused(t, errors.Join(revision, flags, created), "docs/operations.md", strings.ToLower(command))
	}
	if len(scripted) > 0 {
		t.Errorf("the ACL lacks %v", scripted)
	}
}
