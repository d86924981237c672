//go:build unix

package promises

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

// rates has the share of control's units that have an event, and of the treatment's.
type rates [2]float64

// concluded has a release store a run of 600 units, with a fixed salt, whose windows have all closed.
func concluded(t *testing.T, release *version, keys string, purchases, returns rates) (url string) {
	url, shift := testenv.RealRedis(t).WithClock()
	spec := filepath.Join(t.TempDir(), "spec.yaml")
	testenv.OK(t, os.WriteFile(spec, []byte(`flag: checkout
control: false
treatment: true
design: fixed
metrics:
  - {name: conversion, event: purchase, kind: binary, window: 1h}
  - {name: returns, event: return, kind: binary, goal: decrease, window: 1h}
`+keys), 0o600))
	release.clipsmt(t, "apply", "-f", spec, "--redis", url)
	testenv.Do(t, testenv.RedisClient(t, url), "HSET", "clipsmt:{checkout}:1:run", "salt", fmt.Sprintf("%032x", 1))
	a := app.Start(t, app.Flags("checkout", true), provider.Options{RedisURL: url, PluginPath: release.program(t, "clipsmt")})
	a.Flush()
	a.Visit("checkout", 0, 600, map[string][2]float64{"purchase": purchases, "return": returns})
	testenv.OK(t, a.Shutdown())
	shift(2 * time.Hour)
	return url
}

func TestAStoredRunOfFormat2KeepsItsDecision(t *testing.T) {
	againstReleasesOf(t, 2, 2, func(t *testing.T, release, current *version) {
		for name, c := range map[string]struct {
			keys               string
			purchases, returns rates
			want               report.Action
		}{
			"better":             {"horizon: 500", rates{0.3, 0.5}, rates{0.1, 0.1}, report.Ship},
			"worse":              {"horizon: 500", rates{0.9, 0.1}, rates{0.1, 0.1}, report.Revert},
			"a little worse":     {"horizon: 500", rates{0.5, 0.3}, rates{0.1, 0.1}, report.NoGain},
			"the same":           {"horizon: 500", rates{0.3, 0.3}, rates{0.1, 0.1}, report.NoGain},
			"better, at a price": {"horizon: 500", rates{0.3, 0.5}, rates{0.1, 0.5}, report.Review},
			"not yet":            {"horizon: 5000", rates{0.3, 0.32}, rates{0.1, 0.1}, report.Wait},
			"with no horizon":    {"", rates{0.3, 0.6}, rates{0.1, 0.1}, report.Ship},
		} {
			t.Run(name, func(t *testing.T) {
				url := concluded(t, release, c.keys, c.purchases, c.returns)
				was, is := release.report(t, url, "0"), current.report(t, url, "0")
				if was.Decision.Action != c.want || is.Decision.Action != c.want || is.Decision.Next != was.Decision.Next ||
					is.Metrics[0].Units != was.Metrics[0].Units || !reflect.DeepEqual(is.Decision.ReachedAt, was.Decision.ReachedAt) {
					t.Errorf("want %s; it was %+v on %d units, and is %+v on %d", c.want, was.Decision, was.Metrics[0].Units, is.Decision, is.Metrics[0].Units)
				}
			})
		}
	})
}

func TestAReleaseSharesAndRestoresARunWhoseDecisionIsOnRecord(t *testing.T) {
	inEachFormat(t, func(t *testing.T, release, current *version, f format) {
		url := concluded(t, release, map[format]string{2: "horizon: 500"}[f], rates{0.3, 0.6}, rates{0.1, 0.1})
		current.clipsmt(t, "pause", "checkout", "--redis", url)
		recorded := func(url string) string {
			return testenv.RedisClient(t, url).HGet(t.Context(), "clipsmt:{checkout}:1:run", "first_decision").Val()
		}
		want := recorded(url)
		release.clipsmt(t, "resume", "checkout", "--redis", url)
		h := startHost(t, release, release, url, "")
		if arms := h.visit(600, 601); arms != "c" && arms != "t" {
			t.Errorf("the release serves %q", arms)
		}
		h.stop()
		for _, pair := range [][2]*version{{current, release}, {release, current}} {
			backup, to := filepath.Join(t.TempDir(), "backup"), testenv.RealRedis(t).URL
			pair[0].clipsmt(t, "backup", "checkout", "-o", backup, "--redis", url)
			pair[1].clipsmt(t, "restore", backup, "--redis", to)
			release.clipsmt(t, "verify", "checkout", "--redis", to)
			if got := recorded(to); got != want || got == "" {
				t.Errorf("after a backup by %s and a restore by %s, the first decision is %q, want %q", pair[0].name, pair[1].name, got, want)
			}
		}
	})
}

func TestForgetRecordsTheDecisionOfARunThatAReleaseReplaced(t *testing.T) {
	againstReleasesOf(t, 2, 2, func(t *testing.T, release, current *version) {
		url := concluded(t, release, "", rates{0.3, 0.6}, rates{0.1, 0.1})
		release.clipsmt(t, "restart", "checkout", "--redis", url)
		current.clipsmt(t, "forget", "checkout", "u1", "--redis", url)
		if r := current.report(t, url, "1"); r.Units.Total() != 599 || r.Decision.First == nil || r.Decision.First.Units != 600 {
			t.Errorf("with %+v, the first decision is %+v", r.Units, r.Decision.First)
		}
	})
}
