package store

import (
	"context"
	"crypto/fips140"
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/terms"
	"github.com/clipsmt/clipsmt/neyman"
)

//go:embed lua/*.lua
var luaFiles embed.FS

// A script is one file in lua, with the files that it requires.
//
// Each file stands alone, as a Lua module does. It names what it takes with require, and gives
// what it returns. A file is run at most once in a call, when it is first required.
//
// The scripts also run on the embedded Redis, which lacks struct and bit, and whose tonumber
// fails on "1e-07". So they handle bytes by hand, and make text a number by adding 0. It
// also gets an assignment wrong that both sets and reads a local, such as a swap.
type script struct {
	*redis.Script
	// readOnly scripts run as EVAL_RO, which is all that an analyst's ACL allows.
	readOnly bool
}

var (
	readScript       = reader("read")
	fieldsScript     = reader("fields")
	deniedScript     = reader("denied")
	lookupScript     = reader("lookup")
	scanScript       = reader("scan")
	lostScript       = reader("lost")
	peekScript       = reader("peek")
	undeclaredScript = reader("undeclared")

	writeScript    = writer("write")
	importScript   = writer("import")
	importedScript = writer("imported")
	forgetScript   = writer("forget")
	loadScript     = writer("load")
	startScript    = writer("start")
	changeScript   = writer("change")
	publishScript  = writer("publish")
	widenScript    = writer("widen")
	turnScript     = writer("turn")
	locateScript   = writer("locate")
	abandonScript  = writer("abandon")
	deleteScript   = writer("delete")
	reserveScript  = writer("reserve")
	sweepScript    = writer("sweep")
	freeScript     = writer("free")
	finishScript   = writer("finish")
	cursorScript   = writer("cursor")
	announceScript = writer("announce")
)

// rules are the numbers that both Go and Lua rely on. Where a file has rules.NAME, its script has the number.
var rules = map[string]float64{
	"latestFormat":  latestFormat,
	"stagesPerPage": stagesPerPage,
	"longestBatch":  ops.MaxPerList,
	"stageGrowth":   neyman.StageGrowth,
	"stageAgeParts": ops.StageAgeParts,
	"widePlaces":    widePlaces,
	"leasesEnd":     float64(leasesEnd.Milliseconds()),
	"lagBuckets":    neyman.LagBuckets,
	"keptNotices":   keptNotices,
	"leastCut":      leastCut,
	"greatestCut":   greatestCut,
	"leastValue":    terms.LeastValue,
	"greatestValue": terms.GreatestValue,
	"greatestCode":  float64(terms.GreatestCode),
	"zeroDecade":    terms.ZeroDecade,
	"codesADecade":  terms.CodesADecade,
	"bandsADecade":  terms.BandsADecade,
	"groupMark":     terms.GroupMark,
	"groups":        terms.Groups,
	"weightScale":   terms.WeightScale,
	"lateGroups":    float64(len(experiment.MetricEvents{}.Late)),
	"tiltGroups":    float64(len(experiment.MetricEvents{}.Tilt)),
	"lostGroups":    float64(len(experiment.ArmEvents{}.Lost)),
}

func luaSource(name string) string {
	source, err := luaFiles.ReadFile("lua/" + name + ".lua")
	if err != nil {
		panic(err)
	}
	return string(source)
}

var (
	required = regexp.MustCompile(`require\('(\w+)'\)`)
	ruleUsed = regexp.MustCompile(`\brules\.(\w+)`)
)

// luaFilesOf returns a file's name, and then those of all that it requires, directly or not.
func luaFilesOf(name string) []string {
	names := []string{name}
	for i := 0; i < len(names); i++ {
		for _, match := range required.FindAllStringSubmatch(luaSource(names[i]), -1) {
			if !slices.Contains(names, match[1]) {
				names = append(names, match[1])
			}
		}
	}
	return names
}

// loader stands in for Lua's require, which Redis does not have. It knows files by their
// numbers, since a table of their names would add a twelfth to the cost of a small write.
const loader = `local files, loaded = nil, {%s}
local function require(n)
  if not loaded[n] then loaded[n] = files[n]() end
  return loaded[n]
end
`

func writer(name string) (s script) {
	names := luaFilesOf(name)
	source := fmt.Sprintf(loader, strings.Repeat("false, ", len(names))) + "files = {\n"
	for _, file := range names[1:] {
		source += "function()\n" + luaSource(file) + "end,\n"
	}
	source = required.ReplaceAllStringFunc(source+"}\n"+luaSource(name), func(call string) string {
		return "require(" + itoa(slices.Index(names, required.FindStringSubmatch(call)[1])) + ")"
	})
	source = ruleUsed.ReplaceAllStringFunc(source, func(use string) string { return ftoa(rules[strings.TrimPrefix(use, "rules.")]) })
	// Redis names a script by its SHA-1, which GODEBUG=fips140=only forbids. The
	// name protects nothing. To ask Redis for it would need a command that users'
	// ACLs do not grant.
	fips140.WithoutEnforcement(func() { s.Script = redis.NewScript(source) })
	return s
}

func reader(name string) script { return script{writer(name).Script, true} }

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
