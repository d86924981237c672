package store

import (
	"context"
	"crypto/fips140"
	"embed"
	"fmt"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

//go:embed lua/*.lua
var luaFiles embed.FS

type script struct {
	*redis.Script
	// parts names its files in lua, in order.
	parts []string
	// readOnly scripts run as EVAL_RO, which is all that an analyst's ACL allows.
	readOnly bool
}

var (
	readScript     = reader("read")
	fieldsScript   = reader("fields")
	deniedScript   = reader("denied")
	lookupScript   = reader("units", "lookup")
	scanScript     = reader("units", "scan")
	lostScript     = reader("history", "lost")
	peekScript     = reader("units", "ids", "peek")
	importScript   = writer("units", "ids", "batch", "rows", "slots", "sums", "split", "outcomes", "import")
	importedScript = writer("imported")
	forgetScript   = writer("units", "batch", "rows", "slots", "sums", "held", "forget")
	loadScript     = writer("units", "load")
	startScript    = writer("history", "start")
	changeScript   = writer("change")
	publishScript  = writer("publish")
	widenScript    = writer("widen")
	leaseScript    = writer("lease")
	locateScript   = writer("history", "locate")
	abandonScript  = writer("history", "abandon")
	deleteScript   = writer("history", "retire", "delete")
	reserveScript  = writer("history", "retire", "reserve")
	sweepScript    = writer("sweep")
	freeScript     = writer("held", "free")
	finishScript   = writer("history", "finish")
	// This one is not about an experiment's keys, so it goes without lib.lua.
	announceScript = assemble("announce")

	undeclaredScript = reader("undeclared")

	writeScript = writer("units", "batch", "rows", "split", "writers", "settings", "stages",
		"totals_begin", "ids", "slots", "sums", "covariates", "held", "hold", "outcomes", "leftout", "track", "totals_end", "enrol", "write")
)

func reader(parts ...string) script {
	s := writer(parts...)
	s.readOnly = true
	return s
}

func writer(parts ...string) script { return assemble(append([]string{"lib"}, parts...)...) }

func assemble(parts ...string) script {
	var source strings.Builder
	for _, part := range parts {
		text, err := luaFiles.ReadFile("lua/" + part + ".lua")
		if err != nil {
			panic(err)
		}
		source.Write(text)
	}
	// Redis names a script by its SHA-1, which GODEBUG=fips140=only forbids. The
	// name protects nothing. To ask Redis for it would need a command that users'
	// ACLs do not grant.
	s := script{parts: parts}
	fips140.WithoutEnforcement(func() { s.Script = redis.NewScript(source.String()) })
	return s
}

// keyOf names one of an experiment's keys.
func keyOf(flag, name string) string { return "clipsmt:{" + flag + "}:" + name }

// run runs a script on one experiment, loading it if Redis does not have it.
func (s *Store) run(ctx context.Context, sc script, flag string, args ...string) (reply, error) {
	keys := []string{keyOf(flag, "meta"), keyOf(flag, "fence")}
	eval := sc.Run
	if sc.readOnly {
		eval = sc.RunRO
	}
	value, err := eval(ctx, s.client, keys, args).Result()
	return reply{value}, explain(err)
}

// A reply is a script's result: an integer, a string or a list of replies, as
// go-redis gives them. Asking for the wrong one gives a zero value.
type reply struct{ value any }

func (r reply) int() int64 {
	n, _ := r.value.(int64)
	return n
}

func (r reply) string() string {
	s, _ := r.value.(string)
	return s
}

func (r reply) len() int {
	list, _ := r.value.([]any)
	return len(list)
}

func (r reply) at(i int) reply {
	if list, _ := r.value.([]any); i < len(list) {
		return reply{list[i]}
	}
	return reply{}
}

func (r reply) strings() []string {
	out := make([]string, r.len())
	for i := range out {
		out[i] = r.at(i).string()
	}
	return out
}

func (r reply) hash() hash {
	h := make(hash, r.len()/2)
	for i := 0; i < r.len(); i += 2 {
		h[r.at(i).string()] = r.at(i + 1).string()
	}
	return h
}

type hash map[string]string

// int returns a field as an integer; a missing one is 0.
func (h hash) int(field string) int64 {
	n, _ := strconv.ParseInt(h[field], 10, 64)
	return n
}

func itoa[N int | int64 | uint64](n N) string { return strconv.FormatInt(int64(n), 10) }

func ftoa(f float64) string { return strconv.FormatFloat(f, 'g', -1, 64) }

func damaged(what, value string) error {
	return fmt.Errorf("stored %s is damaged: %.80q%s", what, value, damageCure)
}

const damageCure = "; restore the experiment from a backup"
