package doctor

import (
	"maps"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/store"
)

// cmd/clipsmt runs the doctor on real servers. These are states that they cannot be put in.
func TestCheckNode(t *testing.T) {
	healthy := map[string]string{
		"role": "master", "redis_version": "7.0.15", "aof_enabled": "1", "aof_last_write_status": "ok",
		"maxmemory_policy": "volatile-lru", "maxmemory": "1000", "used_memory": "799",
	}
	for _, c := range []struct{ field, value, want string }{
		{"redis_version", "10.0.1", ""},
		{"redis_version", "6.2.14", "version failure"},
		{"redis_version", "", "version warning"},
		{"redis_version", "unstable", "version warning"},
		{"role", "", "connection warning"},
		{"role", "slave", "connection failure"},
		{"aof_last_write_status", "err", "persistence failure"},
		{"rdb_last_bgsave_status", "err", "persistence failure"},
		{"maxmemory_policy", "", "eviction warning"},
		{"maxmemory", "0", ""},
		{"used_memory", "801", "memory warning"},
		{"used_memory", "1000", "memory failure"},
	} {
		info := maps.Clone(healthy)
		info[c.field] = c.value
		var got []string
		for _, f := range checkNode(store.Node{Info: info}) {
			if f.Status != OK {
				got = append(got, f.Check, string(f.Status))
			}
			if (f.Status == OK) != (f.Cure == "") {
				t.Errorf("%+v: every trouble, and nothing else, has a cure", f)
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s:%s gives %v, want %q", c.field, c.value, got, c.want)
		}
	}
}

func TestTextIsSafeForATerminal(t *testing.T) {
	text := Findings{Finding{Check: "plugin", Subject: "a\x1b[2J"}.failure("b\rc", "d")}.String()
	if strings.ContainsAny(text, "\x1b\r") {
		t.Errorf("got %q", text)
	}
}

func TestValkeyIsCalledByItsOwnName(t *testing.T) {
	// These are from the INFO of Valkey 9.1.0.
	info := map[string]string{"redis_version": "7.2.4", "server_name": "valkey", "valkey_version": "9.1.0"}
	if f := version(Finding{}, store.Node{Info: info}); f.Status != OK || f.Message != "Valkey 9.1.0" {
		t.Errorf("got %+v", f)
	}
}

func TestUsersWithNowhereToBeSaved(t *testing.T) {
	for _, c := range []struct {
		user string
		info map[string]string
		want int
	}{
		{"app", map[string]string{"config_file": ""}, 1},
		{"app", map[string]string{"config_file": "/etc/redis.conf"}, 0},
		{"app", nil, 0},
		{"default", map[string]string{"config_file": ""}, 0},
		{"", map[string]string{"config_file": ""}, 0},
	} {
		if got := checkUsers(store.Node{User: c.user, Info: c.info}); got.Count(Warning) != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
