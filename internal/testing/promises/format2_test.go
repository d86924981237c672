//go:build unix

package promises

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// specWith writes a spec of two windowed metrics and some more keys, and returns its path.
func specWith(t *testing.T, keys string) string {
	path := filepath.Join(t.TempDir(), "spec.yaml")
	testenv.OK(t, os.WriteFile(path, []byte(`flag: checkout
control: false
treatment: true
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 1d}
  - {name: revenue, event: purchase, kind: sum, max: 500, window: 1d, margin: 0.5}
`+keys), 0o600))
	return path
}

// refuses checks that a command fails with words that hold cause.
func (v *version) refuses(t *testing.T, cause string, args ...string) {
	t.Helper()
	if _, err := output(".", v.program(t, "clipsmt"), args...); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%s %s: got %v, want %q", v.name, args[0], err, cause)
	}
}

func TestAReleaseOfFormat1RefusesAHorizonByNameAndSharesOtherRuns(t *testing.T) {
	againstReleasesOf(t, 1, 1, func(t *testing.T, release, current *version) {
		url, backup := testenv.RealRedis(t).URL, filepath.Join(t.TempDir(), "backup")
		current.clipsmt(t, "apply", "-f", specWith(t, "horizon: 5000"), "--redis", url)
		for _, command := range []string{"report", "pause", "restart", "export"} {
			release.refuses(t, "version 2", command, "checkout", "--redis", url)
		}
		// The host's variant is "on" for a unit that it leaves to the flag.
		for _, pair := range [][2]*version{{release, release}, {release, current}, {current, release}} {
			h := startHost(t, pair[0], pair[1], url, "")
			if arms := h.visit(0, 9); arms != "ooooooooo" {
				t.Errorf("the library %s with the plugin %s serves %s", pair[0].name, pair[1].name, arms)
			}
			h.stop()
		}
		h := startHost(t, current, current, url, "")
		arms := h.visit(0, 90)
		h.stop()
		current.holds(t, url, arms, 30)

		current.clipsmt(t, "restart", "checkout", "-f", specWith(t, "min_duration: 7d"), "--redis", url)
		h = startHost(t, release, release, url, "")
		arms = h.visit(0, 90)
		h.stop()
		release.holds(t, url, arms, 30)
		release.refuses(t, "format 2", "report", "checkout", "--run", "1", "--redis", url)
		current.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		release.refuses(t, "version 2", "restore", backup, "--redis", testenv.RealRedis(t).URL)
	})
}

func TestAPluginOfFormat1DoesNotCreateARunWithoutItsHorizon(t *testing.T) {
	againstReleasesOf(t, 1, 1, func(t *testing.T, release, _ *version) {
		url := testenv.RealRedis(t).URL
		specs, err := experiment.Load(specWith(t, "horizon: 5000"))
		testenv.OK(t, err)
		a := app.Start(t, app.Flags("checkout", true), provider.Options{
			RedisURL: url, PluginPath: release.program(t, "clipsmt"), Experiments: append(specs, app.Spec("ordinary")),
		})
		testenv.Eventually(t, "the host says that its plugin is too old", func() bool {
			err := a.Provider.Err()
			return err != nil && strings.Contains(err.Error(), "needs format version 2")
		})
		if listed := release.clipsmt(t, "list", "--redis", url); strings.Contains(listed, "checkout") || !strings.Contains(listed, "ordinary") {
			t.Errorf("Redis has:\n%s", listed)
		}
	})
}

func TestAReleaseOfFormat1SharesARunWithImportedOutcomesAndRefusesItsBackup(t *testing.T) {
	againstReleasesOf(t, 1, 1, func(t *testing.T, release, current *version) {
		url, dir := testenv.RealRedis(t).URL, t.TempDir()
		current.clipsmt(t, "apply", "-f", specWith(t, ""), "--redis", url)
		h := startHost(t, release, release, url, "")
		arms := h.visit(0, 60)
		h.stop()
		orders, backup := filepath.Join(dir, "orders.csv"), filepath.Join(dir, "backup")
		testenv.OK(t, os.WriteFile(orders, []byte("user,time,total\nu1,"+time.Now().Format(time.RFC3339Nano)+",10\n"), 0o600))
		if said := current.clipsmt(t, "import", "checkout", orders, "--event", "purchase", "--unit", "user", "--time", "time", "--value", "total", "--redis", url); !strings.Contains(said, "1 count as outcomes") {
			t.Fatal(said)
		}
		h = startHost(t, release, release, url, "")
		arms += h.visit(60, 90)
		h.stop()
		release.holds(t, url, arms, 31)
		current.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		release.refuses(t, "version 2", "restore", backup, "--redis", testenv.RealRedis(t).URL)
	})
}

func TestAReleaseOfFormat1SharesARunWithOverridesAndADescription(t *testing.T) {
	againstReleasesOf(t, 1, 1, func(t *testing.T, release, current *version) {
		url, spec := startRun(t, release, 1, testenv.RealRedis(t)), specWith(t, "description: Why.\noverrides: {qa-1: treatment}")
		said, err := exec.CommandContext(t.Context(), current.program(t, "clipsmt"), "restart", "checkout", "-f", spec, "--redis", url).CombinedOutput()
		if err != nil || !strings.Contains(string(said), "ignore overrides") {
			t.Errorf("restart: %v: %s", err, said)
		}
		h := startHost(t, release, release, url, "")
		arms := h.visit(0, 90)
		h.stop()
		release.holds(t, url, arms, 30)
		current.holds(t, url, arms, 30)
	})
}

// A released host reads a spec of format 2 strictly, so no key may be added to those that it knows.
func TestAReleaseOfFormat2SharesARunWithEveryLiveKey(t *testing.T) {
	againstReleasesOf(t, 2, 2, func(t *testing.T, release, current *version) {
		url, backup := testenv.RealRedis(t).URL, filepath.Join(t.TempDir(), "backup")
		current.clipsmt(t, "apply", "-f", specWith(t, "horizon: 5000\nmin_duration: 7d\ndescription: Why.\noverrides: {qa-1: treatment}\nwhen_unknown: control"), "--redis", url)
		h := startHost(t, release, release, url, "")
		arms := h.visit(0, 90)
		h.stop()
		release.holds(t, url, arms, 30)
		current.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		url = testenv.RealRedis(t).URL
		release.clipsmt(t, "restore", backup, "--redis", url)
		release.holds(t, url, arms, 30)
	})
}

func TestApplyWarnsOnceOfFormat2WhereAReleaseOfFormat1HasWritten(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		spec, err := os.ReadFile(format(2).spec())
		testenv.OK(t, err)
		var file []byte
		for i := range 20 {
			file = fmt.Appendf(file, "---\n%s", strings.Replace(string(spec), "checkout", fmt.Sprint("flag-", i), 1))
		}
		path := filepath.Join(t.TempDir(), "specs.yaml")
		testenv.OK(t, os.WriteFile(path, file, 0o600))

		started, visited := startRun(t, release, 1, testenv.RealRedis(t)), startRun(t, current, 1, testenv.RealRedis(t))
		h := startHost(t, release, release, visited, "")
		h.visit(0, 3)
		h.stop()
		want := 0
		if release.format == 1 {
			want = 1
		}
		for _, url := range []string{started, visited} {
			said, err := exec.CommandContext(t.Context(), current.program(t, "clipsmt"), "apply", "-f", path, "--redis", url).CombinedOutput()
			if err != nil || strings.Count(string(said), "format 2") != want || strings.Count(string(said), "flag-0 and 19 more") != want {
				t.Errorf("want %d warnings: %v: %s", want, err, said)
			}
		}
	})
}

// A release of format 1 granted fewer commands, and docs/operations.md says to add them.
func TestAReleasedACLStillSuffices(t *testing.T) {
	againstReleasesOf(t, 2, store.NewestFormat(), func(t *testing.T, release, current *version) {
		page, err := os.ReadFile(filepath.Join(release.source, "docs", "operations.md"))
		testenv.OK(t, err)
		redis := testenv.RealRedis(t)
		as := func(user string) (url string) {
			var rules []string
			for _, line := range regexp.MustCompile(`(?m)^ACL SETUSER clipsmt-`+user+` (.*)$`).FindAllStringSubmatch(string(page), -1) {
				rules = append(rules, strings.Fields(strings.Replace(line[1], "PASSWORD", testenv.Password, 1))...)
			}
			return redis.Grant(user, rules...)
		}
		operator, backup := as("operator"), filepath.Join(t.TempDir(), "backup")
		current.clipsmt(t, "apply", "-f", format(2).spec(), "--redis", operator)
		h := startHost(t, current, current, as("plugin"), "")
		arms := h.visit(0, 90)
		h.stop()
		current.importOrders(t, operator)
		for _, line := range []string{"doctor", "backup checkout -o " + backup, "restart checkout", "prune checkout --run 1", "delete checkout --yes", "restore " + backup} {
			current.clipsmt(t, append(strings.Fields(line), "--redis", operator)...)
		}
		current.holds(t, as("analyst"), arms, 31)
		if refusals := redis.Refusals(); refusals != "" {
			t.Error("Redis refused " + refusals)
		}
	})
}
