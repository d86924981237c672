package store

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

func luaNames(t *testing.T) (names []string) {
	files, err := luaFiles.ReadDir("lua")
	testenv.OK(t, err)
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name(), ".lua"))
	}
	return names
}

// Each file is checked alone, so none can use a local of another.
func TestLuacheck(t *testing.T) {
	const config = "../.luacheckrc"
	_, err := os.Stat(config) // so that go test sees it change
	testenv.OK(t, err)
	files, err := filepath.Glob("lua/*.lua")
	testenv.OK(t, err)
	args := append([]string{"--config", config, "--formatter", "plain", "--codes"}, files...)
	if out, err := exec.Command(testenv.Need(t, "luacheck"), args...).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

// Lua takes a misspelt name from another file for nil, which luacheck cannot see.
func TestLuaFilesGiveExactlyWhatOthersTake(t *testing.T) {
	var (
		comment  = regexp.MustCompile(`--.*`)
		returned = regexp.MustCompile(`(?ms)^return (\{.*\})\n\z|return (\{refusal = )`)
		key      = regexp.MustCompile(`(\w+) = `)
	)
	code := func(name string) string { return comment.ReplaceAllString(luaSource(name), "") }
	given, taken := map[string][]string{}, map[string][]string{}
	given["rules"] = slices.Collect(maps.Keys(rules))
	for _, name := range luaNames(t) {
		for _, use := range ruleUsed.FindAllStringSubmatch(code(name), -1) {
			taken["rules"] = append(taken["rules"], use[1])
		}
		for _, table := range returned.FindAllString(code(name), -1) {
			for _, match := range key.FindAllStringSubmatch(table, -1) {
				given[name] = append(given[name], match[1])
			}
		}
		for _, from := range required.FindAllStringSubmatch(code(name), -1) {
			for _, use := range regexp.MustCompile(`(?:\b`+from[1]+`|'`+from[1]+`'\))\.(\w+)`).FindAllStringSubmatch(code(name), -1) {
				taken[from[1]] = append(taken[from[1]], use[1])
			}
		}
	}
	for from, names := range taken {
		for _, name := range names {
			if !slices.Contains(given[from], name) {
				t.Errorf("%s.%s is used, but not given", from, name)
			}
		}
		for _, name := range given[from] {
			// The keys of the table in buckets.countField are not names that it gives.
			if !slices.Contains(names, name) && (from != "buckets" || len(name) > 1) {
				t.Errorf("%s.%s is given, but not used", from, name)
			}
		}
	}
	scripts, err := os.ReadFile("scripts.go")
	testenv.OK(t, err)
	for _, name := range luaNames(t) {
		if taken[name] == nil && !strings.Contains(string(scripts), `er("`+name+`")`) {
			t.Errorf("lua/%s.lua is in no script", name)
		}
	}
}
