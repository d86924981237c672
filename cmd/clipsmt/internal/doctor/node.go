package doctor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/clipsmt/clipsmt/store"
)

const (
	// EVAL_RO and the check of a script's permissions came with Redis 7.
	leastVersion = 7
	nearlyFull   = 0.8
)

// checkNode judges one server by its INFO, which a managed Redis may cut short.
func checkNode(node store.Node) Findings {
	var findings Findings
	for _, c := range []struct {
		check, field, need string
		judge              func(Finding, store.Node) Finding
	}{
		{"connection", "role", "it is a primary", role},
		{"version", "redis_version", "it is Redis 7.0 or later", version},
		{"persistence", "aof_enabled", "it keeps its data on disk", persistence},
		{"eviction", "maxmemory_policy", "maxmemory-policy is noeviction or a volatile- policy", eviction},
		{"memory", "maxmemory", "it has memory to spare", memory},
	} {
		f, cure := Finding{Check: c.check, Subject: node.Addr}, "Check with whoever runs the server that "+c.need
		switch {
		case len(node.Info) == 0:
			f = f.warning("not checked, since INFO is missing or denied", cure+", or grant this user +info.")
		case node.Info[c.field] == "":
			f = f.warning("not checked, since INFO does not give "+c.field, cure+".")
		default:
			f = c.judge(f, node)
		}
		findings = append(findings, f)
	}
	return slices.Concat(findings, checkUsers(node), checkReplicas(node))
}

// checkUsers cannot see whether users were saved, but only that they have nowhere to go.
func checkUsers(node store.Node) Findings {
	if file, told := node.Info["config_file"]; !told || file != "" || node.User == "" || node.User == "default" {
		return nil
	}
	return Findings{Finding{Check: "users", Subject: node.Addr}.warning(
		"it has no configuration file, so a restart forgets the user "+node.User+", unless its command line or an aclfile has that user",
		"Start it with a configuration file, and save the users as docs/operations.md says.")}
}

// checkReplicas relies on INFO giving min_slaves_good_slaves only if
// min-replicas-to-write is in force. A Cluster's planned failover is safe without it.
func checkReplicas(node store.Node) Findings {
	f := Finding{Check: "replicas", Subject: node.Addr}
	connected, good := node.Info["connected_slaves"], node.Info["min_slaves_good_slaves"]
	switch {
	case node.Info["role"] != "master":
		return nil
	case good == "0":
		return Findings{f.failure("it has min-replicas-to-write and no replica in step, so writes are refused",
			"Bring a replica back, or set min-replicas-to-write 0 until one is.")}
	case good == "1":
		return Findings{f.warning("it has min-replicas-to-write and only one replica in step, so the loss of either server stops all writes", "Add a second replica.")}
	case good != "":
		return Findings{f.ok("it has min-replicas-to-write, and " + good + " replicas in step; still pause writes before a SENTINEL FAILOVER")}
	case connected == "" || connected == "0" || node.Info["cluster_enabled"] == "1":
		return nil
	}
	return Findings{f.warning("without min-replicas-to-write it goes on taking writes after a replica has replaced it, and those are lost",
		"Set min-replicas-to-write 1 on every server, and plan a failover as docs/operations.md says.")}
}

func role(f Finding, node store.Node) Finding {
	if node.Info["role"] == "slave" {
		return f.failure("it is a replica, which takes no writes", "Give the primary's URL, or Sentinel's with master_name.")
	}
	return f.ok("it answers")
}

func version(f Finding, node store.Node) Finding {
	full := node.Info["redis_version"]
	first, _, _ := strings.Cut(full, ".")
	switch major, err := strconv.Atoi(first); {
	case err != nil:
		return f.warning("INFO gives an unknown redis_version, "+full, "Check that the server is Redis 7.0 or later.")
	case major < leastVersion:
		return f.failure("Redis "+full+" is too old", "Upgrade to Redis 7.0 or later.")
	}
	// Valkey gives as redis_version the last Redis that it copies.
	if own := node.Info["valkey_version"]; own != "" {
		return f.ok("Valkey " + own)
	}
	return f.ok("Redis " + full)
}

func persistence(f Finding, node store.Node) Finding {
	switch {
	case node.Info["aof_last_write_status"] == "err" || node.Info["rdb_last_bgsave_status"] == "err":
		return f.failure("its last write to disk failed", "Free or mend its disk; Redis's log has the cause.")
	case node.Info["aof_enabled"] != "1":
		return f.warning("with no append-only file, a crash loses all since the last snapshot",
			"Set appendonly yes; with appendfsync always, a crash loses nothing.")
	}
	return f.ok("it keeps an append-only file")
}

func eviction(f Finding, node store.Node) Finding {
	policy := "maxmemory-policy is " + node.Info["maxmemory_policy"]
	if node.Evicts() {
		return f.failure(policy+", which silently drops units and counts",
			"Set it to noeviction or a volatile- policy, then run clipsmt verify on each experiment.")
	}
	return f.ok(policy)
}

func memory(f Finding, node store.Node) Finding {
	mebibytes := func(field string) float64 {
		n, _ := strconv.ParseFloat(node.Info[field], 64) // 0 if it is missing
		return n / (1 << 20)
	}
	used, limit := mebibytes("used_memory")-mebibytes("mem_not_counted_for_evict"), mebibytes("maxmemory")
	if limit == 0 {
		return f.ok(fmt.Sprintf("%.1f MiB used, and no maxmemory", used))
	}
	const cure = "Raise maxmemory, or free memory with clipsmt prune or delete."
	switch usage := fmt.Sprintf("%.1f of %.1f MiB used", used, limit); {
	case used >= limit:
		return f.failure(usage+", so writes are refused", cure)
	case used >= nearlyFull*limit:
		return f.warning(usage, cure)
	default:
		return f.ok(usage)
	}
}
