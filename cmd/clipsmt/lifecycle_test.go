package main

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

// applying returns the command line that applies a spec with these keys to each flag.
func applying(t *testing.T, keys string, flags ...string) string {
	var file []byte
	for _, flag := range flags {
		file = fmt.Appendf(file, "---\nflag: %q\ncontrol: false\ntreatment: true\n%s\n", flag, keys)
	}
	return "apply -f " + saveFile(t, "spec.yaml", file)
}

const conversion = "metrics: [{name: conversion, event: purchase, kind: binary, window: 7d}]\n"

func enrolIn(t *testing.T, url, flag string, ids ...string) {
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url})
	a.Flush()
	for _, id := range ids {
		a.Evaluate(flag, id)
	}
	testenv.OK(t, a.Shutdown())
}

func TestTheSuggestedForgetWorksWhenPasted(t *testing.T) {
	shell, url := testenv.Need(t, "sh"), testenv.Redis(t)
	t.Setenv("CLIPSMT_REDIS_URL", url)
	const flag = "Ann's $HOME *"
	ids := []string{"-100123", "-7", "-007", "-1.5", "-h", "--format", "-xK9_a", "o'brien", "a b; c", "$(id)", "~", "#1", "é", `a\b`}
	overrides := map[string]string{}
	for _, id := range ids {
		overrides[id] = "control"
	}
	text, err := json.Marshal(overrides)
	testenv.OK(t, err)
	prints(t, url, applying(t, conversion, flag), 0, map[string]int{"created": 1})
	enrolIn(t, url, flag, ids...)
	said, _ := runAs(t, url, applying(t, conversion+"overrides: "+string(text), flag))
	suggested := regexp.MustCompile(`take it out: (.*)`).FindAllStringSubmatch(said, -1)
	if len(suggested) != len(ids) {
		t.Fatal(said)
	}
	for _, line := range suggested {
		// The test binary is on PATH as clipsmt.
		if out, err := exec.CommandContext(t.Context(), shell, "-c", line[1]).CombinedOutput(); err != nil || !strings.Contains(string(out), "erased the unit from run 1") {
			t.Errorf("%s: %v: %s", line[1], err, out)
		}
	}
}

func TestAnIDMayBeANegativeNumber(t *testing.T) {
	t.Parallel()
	url := testenv.Redis(t)
	prints(t, url, applying(t, conversion, "shop"), 0, map[string]int{"created": 1})
	enrolIn(t, url, "shop", "-100123")
	prints(t, url, "inspect shop -100123 --run 1", 0, map[string]int{`"-100123" is in `: 1})
	prints(t, url, "forget shop u1 -100123", 2, map[string]int{`unexpected argument "-100123"`: 1})
	prints(t, url, "forget shop -1x", 2, map[string]int{"put it last, after --": 1})
	prints(t, url, "forget shop -100123", 0, map[string]int{"erased the unit from run 1": 1})
}

func TestStopCallsOnlyOpenWindowsOpen(t *testing.T) {
	t.Parallel()
	const metrics = `metrics:
  - {name: week, event: purchase, kind: binary, window: 7d}
  - {name: quick, event: purchase, kind: binary, window: 1s}
`
	for keys, waits := range map[string]int{"": 0, "horizon: 5000": 1} {
		url := testenv.Redis(t)
		prints(t, url, applying(t, metrics+keys, "shop"), 0, map[string]int{"created": 1})
		enrolIn(t, url, "shop", "a", "b", "c")
		time.Sleep(1100 * time.Millisecond)
		prints(t, url, "stop shop --serve control --dry-run", 0, map[string]int{
			"the 7d window of week is still open for 3 of 3 units": 1, "is still open": 1,
			"the headline of quick waits for the 7d window of week, so a stop also keeps out 3 units whose 1s window has closed": waits,
		})
	}
}

// Package promises has the first release itself leave its marks.
func TestNothingIsSaidOfTheFirstReleaseWhereItHasNotBeen(t *testing.T) {
	t.Parallel()
	url, silent := testenv.Redis(t), map[string]int{"release": 0}
	backup := saveFile(t, "backup", nil) + ".new"
	prints(t, url, applying(t, conversion+"assignment: local", "a", "b"), 0, silent)
	prints(t, url, applying(t, conversion+"overrides: {qa: control}", "plain", "restored"), 0, silent)
	enrolIn(t, url, "plain", "u1", "u2")
	for _, line := range []string{
		"forget plain u1", "stop plain --serve flag", "prune plain", "backup restored -o " + backup, "delete restored --yes", "restore " + backup,
		applying(t, conversion+"assignment: local", "c"), "restart a",
	} {
		prints(t, url, line, 0, silent)
	}
}
