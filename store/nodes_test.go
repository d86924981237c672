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

func TestOnlyAServerThatWillNotTellGoesUnchecked(t *testing.T) {
	t.Parallel()
	redis := testenv.RealRedis(t)
	for answer, starts := range map[string]bool{
		"ERR unsupported command":           true,
		"NOPERM not for you":                true,
		"ERR max number of clients reached": false,
		"BUSY running a script":             false,
	} {
		testenv.Do(t, testenv.RedisClient(t, redis.URL), "FLUSHALL")
		proxy := redis.Proxy(func(_ int, words []string) []string {
			if strings.EqualFold(words[0], "INFO") {
				return testenv.Refusal(answer)
			}
			return words
		})
		_, err := open(t, "redis://"+proxy).Create(t.Context(), spec())
		equal(t, "started after "+answer, err == nil, starts)
	}
}

// Each command of the plugin's ACL is one that its scripts call, and then
// CheckPermissions misses it before any write, or one that it cannot start without.
// The exception is INFO, which only checks the eviction policy.
func TestThePluginNeedsAllOfItsACL(t *testing.T) {
	t.Parallel()
	scripted := map[string]bool{"EVAL": true, "EVALSHA": true}
	for _, name := range []string{
		"lib", "buckets", "run", "rows", "units", "clamped", "writers", "hold", "repeats", "enrol", "write",
		"read", "ledger", "locate", "start", "change", "publish", "turn",
	} {
		for _, match := range regexp.MustCompile(`call\('(\w+)'`).FindAllSubmatch(must(os.ReadFile("lua/"+name+".lua"))(t), -1) {
			scripted[string(match[1])] = true
		}
	}
	redis := testenv.RealRedis(t)
	admin, rules := testenv.RedisClient(t, redis.URL), testenv.ACL(t, "clipsmt-plugin")
	for i, rule := range rules {
		command, grants := strings.CutPrefix(strings.ToUpper(rule), "+")
		if command == "HDEL" || command == "HRANDFIELD" {
			delete(scripted, command) // see TestWritersAreKeptUnderTheFirstACL
			continue
		}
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
		if command == "INFO" {
			equal(t, "fields without INFO", len(must(st.Nodes(t.Context()))(t)[0].Info), 0)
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
