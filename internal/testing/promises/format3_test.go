//go:build unix

package promises

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func TestAnEarlierReleaseRefusesARunWithAnAimByName(t *testing.T) {
	earlierReleasesRefuse(t, format(3).spec())
}

func TestAnEarlierReleaseRefusesARunWithTreatmentsByName(t *testing.T) {
	earlierReleasesRefuse(t, "testdata/treatments.yaml")
}

func TestAnEarlierReleaseRefusesARunWithATreatmentCostByName(t *testing.T) {
	earlierReleasesRefuse(t, specWith(t, "treatment_cost: 10"))
}

func TestAnEarlierReleaseRefusesARunWithBreakdownsByName(t *testing.T) {
	earlierReleasesRefuse(t, specWith(t, "breakdowns: {country: [DE, FR]}"))
}

// earlierReleasesRefuse checks that no program of format 1 or 2 serves or changes the run of a spec.
func earlierReleasesRefuse(t *testing.T, spec string) {
	againstReleasesOf(t, 1, 2, func(t *testing.T, release, current *version) {
		url := testenv.RealRedis(t).URL
		current.clipsmt(t, "apply", "-f", spec, "--redis", url)
		stored := func() string {
			client := testenv.RedisClient(t, url)
			return fmt.Sprint(client.HGetAll(t.Context(), "clipsmt:{checkout}:1:run").Val(), client.DBSize(t.Context()).Val())
		}
		before := stored()
		for _, command := range []string{"report", "pause", "restart", "export", "verify"} {
			release.refuses(t, "version 3", command, "checkout", "--redis", url)
		}
		for _, pair := range [][2]*version{{release, release}, {release, current}, {current, release}} {
			h := startHost(t, pair[0], pair[1], url, "")
			// The host's variant is "on" for a unit that it leaves to the flag.
			if arms := h.visit(0, 9); arms != "ooooooooo" {
				t.Errorf("the library %s with the plugin %s serves %s", pair[0].name, pair[1].name, arms)
			}
			testenv.Eventually(t, "the library "+pair[0].name+" with the plugin "+pair[1].name+" names the flag", func() bool {
				return strings.Contains(h.log.String(), `experiment \"checkout\" has a newer format, version 3`)
			})
			if h.stop(); stored() != before {
				t.Errorf("the library %s with the plugin %s changed\n%s\nto\n%s", pair[0].name, pair[1].name, before, stored())
			}
		}
	})
}

func TestAnEarlierPluginDoesNotCreateARunWithoutItsAim(t *testing.T) {
	againstReleasesOf(t, 1, 2, func(t *testing.T, release, _ *version) {
		url := testenv.RealRedis(t).URL
		specs, err := experiment.Load(format(3).spec())
		testenv.OK(t, err)
		another := specs[0]
		another.Flag = "another"
		a := app.Start(t, app.Flags("checkout", true), provider.Options{
			RedisURL: url, PluginPath: release.program(t, "clipsmt"), Experiments: append(specs, another, app.Spec("ordinary")),
		})
		for _, flag := range []string{"checkout", "another"} {
			testenv.Eventually(t, "the host says that its plugin is too old for "+flag, func() bool {
				const needs = " in Options.Experiments needs format version 3"
				return strings.Contains(fmt.Sprint(a.Provider.Err()), flag+`"`+needs) && strings.Contains(a.Log(), flag+`\"`+needs)
			})
		}
		if d := a.Evaluate("checkout", "u"); d.Variant != "on" {
			t.Errorf("the host serves %+v", d)
		}
		if flags, err := app.Store(t, url).Flags(t.Context()); err != nil || fmt.Sprint(flags) != "[ordinary]" {
			t.Errorf("Redis has %q, %v", flags, err)
		}
	})
}

func TestARunWithAnAimOutlastsAnOutageAndABackupThatEarlierReleasesRefuse(t *testing.T) {
	againstReleasesOf(t, 1, 2, func(t *testing.T, release, current *version) {
		redis, dir := testenv.RealRedis(t, "--appendonly", "yes", "--appendfsync", "always"), t.TempDir()
		url, backup := startRun(t, current, 3, redis), filepath.Join(t.TempDir(), "backup")
		h := startHost(t, current, current, url, dir)
		redis.Kill()
		arms := h.visit(0, 90)
		h.stop()
		redis.Start()
		startHost(t, current, current, url, dir).stop()
		current.holds(t, url, arms, 30)

		// An import alone would give the backup format 2.
		current.importOrders(t, url)
		current.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		url = testenv.RealRedis(t).URL
		release.refuses(t, "the backup has a newer format, version 3", "restore", backup, "--redis", url)
		current.clipsmt(t, "restore", backup, "--redis", url)
		current.holds(t, url, arms, 31)
		if r := current.report(t, url, "0"); r.Aim != experiment.NoHarm || !r.Metrics[0].MarginIsRelative {
			t.Errorf("the restored run has the aim %q, and %+v", r.Aim, r.Metrics[0])
		}
	})
}

func TestApplyAndDoctorWarnOfFormat3WhereAnEarlierReleaseHasWritten(t *testing.T) {
	againstReleasesOf(t, 1, 2, func(t *testing.T, release, current *version) {
		text, err := os.ReadFile(format(3).spec())
		testenv.OK(t, err)
		spec := filepath.Join(t.TempDir(), "spec.yaml")
		testenv.OK(t, os.WriteFile(spec, []byte(strings.Replace(string(text), "checkout", "safe", 1)), 0o600))
		for writer, want := range map[*version]int{release: 1, current: 0} {
			url := startRun(t, current, 1, testenv.RealRedis(t))
			h := startHost(t, writer, writer, url, "")
			h.visit(0, 3)
			h.stop()
			// This publishes a report of its own, which must not hide the release's.
			current.clipsmt(t, "pause", "checkout", "--redis", url)
			for _, line := range []string{"apply -f " + spec, "doctor"} {
				said, err := exec.CommandContext(t.Context(), current.program(t, "clipsmt"), append(strings.Fields(line), "--redis", url)...).CombinedOutput()
				text := strings.Join(strings.Fields(string(said)), " ")
				if err != nil || strings.Count(text, "stored format 3") != want || strings.Count(text, fmt.Sprintf(`up to format %d has written to "checkout"`, release.format)) != want {
					t.Errorf("%s after %s: want %d warnings: %v: %s", line, writer.name, want, err, said)
				}
			}
		}
	})
}

func TestAnEarlierReleaseSharesARunWithAnOwnerTagsAndALibrary(t *testing.T) {
	againstReleasesOf(t, 1, 2, func(t *testing.T, release, current *version) {
		url, spec, backup := testenv.RealRedis(t).URL, filepath.Join(t.TempDir(), "spec.yaml"), filepath.Join(t.TempDir(), "backup")
		testenv.OK(t, os.WriteFile(spec, []byte(`library: [{name: revenue, event: purchase, kind: sum, max: 500, window: 1d}]
---
{flag: checkout, owner: payments, tags: [web], control: false, treatment: true, metrics: [{name: conversion, event: purchase, kind: binary, window: 1d}, {use: revenue}]}`), 0o600))
		current.clipsmt(t, "apply", "-f", spec, "--redis", url)
		h := startHost(t, release, release, url, "")
		arms := h.visit(0, 90)
		h.stop()
		release.clipsmt(t, "pause", "checkout", "--redis", url)
		release.clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
		url = testenv.RealRedis(t).URL
		release.clipsmt(t, "restore", backup, "--redis", url)
		current.holds(t, url, arms, 30)
		if r := current.report(t, url, "0"); r.Owner != "payments" || fmt.Sprint(r.Tags) != "[web]" {
			t.Errorf("the owner is %q, and the tags %q", r.Owner, r.Tags)
		}
	})
}
