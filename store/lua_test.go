package store

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

var luacheckLine = regexp.MustCompile(`(?m)^stdin:(\d+):\d+: (.*)$`)

// A finding is one of luacheck's, at its place in a file.
type finding struct {
	part    string
	line    int
	message string
}

// luacheck checks a script whole, since its files take names from one another.
func luacheck(t *testing.T, s script) (found []finding) {
	var source []byte
	var lines []finding
	for _, part := range s.parts {
		text, err := luaFiles.ReadFile("lua/" + part + ".lua")
		testenv.OK(t, err)
		source = append(source, text...)
		for line := range bytes.Count(text, []byte("\n")) {
			lines = append(lines, finding{part: part, line: line + 1})
		}
	}
	const config = "../.luacheckrc"
	_, err := os.Stat(config) // so that go test sees it change
	testenv.OK(t, err)
	cmd := exec.Command(testenv.Need(t, "luacheck"), "--config", config, "--formatter", "plain", "--codes", "-")
	cmd.Stdin = bytes.NewReader(source)
	out, err := cmd.CombinedOutput()
	for _, match := range luacheckLine.FindAllStringSubmatch(string(out), -1) {
		line, _ := strconv.Atoi(match[1])
		f := lines[min(line, len(lines))-1]
		f.message = match[2]
		found = append(found, f)
	}
	if len(found) == 0 && err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return found
}

func TestLuacheck(t *testing.T) {
	scriptsWith, seen := map[string]int{}, map[finding]int{}
	for _, s := range []script{
		readScript, fieldsScript, deniedScript, lookupScript, scanScript, lostScript, writeScript, forgetScript, loadScript,
		startScript, changeScript, publishScript, widenScript, leaseScript, locateScript, abandonScript, deleteScript, reserveScript,
		sweepScript, freeScript, finishScript, announceScript, undeclaredScript, peekScript, importScript, importedScript,
	} {
		for _, part := range s.parts {
			scriptsWith[part]++
		}
		for _, f := range luacheck(t, s) {
			seen[f]++
		}
	}
	for f, scripts := range seen {
		// W2xx is an unused name, which is fine if another script uses it.
		if !strings.HasPrefix(f.message, "(W2") || scripts >= scriptsWith[f.part] {
			t.Errorf("lua/%s.lua:%d: %s", f.part, f.line, f.message)
		}
	}
	files, err := luaFiles.ReadDir("lua")
	testenv.OK(t, err)
	for _, file := range files {
		if scriptsWith[strings.TrimSuffix(file.Name(), ".lua")] == 0 {
			t.Errorf("lua/%s is in none of the scripts that are checked", file.Name())
		}
	}
}
