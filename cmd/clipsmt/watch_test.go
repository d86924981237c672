//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/receiver"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const webhookKey = "YSBrZXkgdGhhdCBvbmx5IHRlc3RzIGV2ZXIgdXNlISE="

// A watching is clipsmt watch as a process.
type watching struct {
	*exec.Cmd
	out app.Log
}

// startWatch posts to a receiver, unless that is nil.
func startWatch(t *testing.T, redis string, to *receiver.Receiver, args ...string) *watching {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	w := &watching{Cmd: exec.CommandContext(ctx, "clipsmt", append([]string{"watch", "--redis", redis}, args...)...)}
	w.Env = append(os.Environ(), "CLIPSMT_WEBHOOK_URL=", "CLIPSMT_WEBHOOK_SECRET=", "GORACE=atexit_sleep_ms=0")
	if to != nil {
		w.Env = append(w.Env, "CLIPSMT_WEBHOOK_URL="+to.URL, "CLIPSMT_WEBHOOK_SECRET=whsec_"+webhookKey+"\n")
	}
	w.Stdout, w.Stderr = &w.out, &w.out
	testenv.OK(t, w.Start())
	t.Cleanup(func() {
		cancel()
		_ = w.Wait()
		if out := w.out.String(); t.Failed() || strings.Contains(out, receiver.Path) || strings.Contains(out, webhookKey) {
			t.Errorf("watch printed:\n%s", out)
		}
	})
	return w
}

func (w *watching) prints(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "watch prints "+text, func() bool { return strings.Contains(w.out.String(), text) })
}

func (w *watching) exits(t *testing.T, code int, text string) {
	t.Helper()
	_ = w.Wait()
	if got := w.ProcessState.ExitCode(); got != code || !strings.Contains(w.out.String(), text) {
		t.Errorf("exit %d, want %d and %q", got, code, text)
	}
}

func (w *watching) end(t *testing.T) {
	t.Helper()
	testenv.OK(t, w.Process.Signal(syscall.SIGTERM))
	w.exits(t, 0, "")
}

func mustRun(t *testing.T, url string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if out, code := runAs(t, url, line); code != 0 {
			t.Fatalf("%s: exit %d: %s", line, code, out)
		}
	}
}

func noticeIDs(t *testing.T, url, flag string) (ids []string) {
	log, _, err := app.Store(t, url).Notices(t.Context(), flag, "")
	testenv.OK(t, err)
	for _, e := range log {
		ids = append(ids, e.ID)
	}
	return ids
}

const inSteps = "ramp: {shares: [2%, 10%, 50%, 100%], every: 1h}\n" + conversion

func TestEveryNoticeArrivesInOrderThroughKillsAndRefusals(t *testing.T) {
	server := testenv.RealRedis(t)
	url := server.Grant("watcher", testenv.ACL(t, "clipsmt-plugin")...)
	answers := []int{200, 500, 429, 200, 200, receiver.Hang, 200, receiver.Hang}
	to := receiver.Start(t, func(i int, _ notice.Notice, h http.Header) int {
		if i >= len(answers) {
			return http.StatusOK
		}
		if answers[i] == http.StatusTooManyRequests {
			h.Set("Retry-After", "3")
		}
		return answers[i]
	})
	requests := func(n int) {
		testenv.Eventually(t, fmt.Sprint("request ", n), func() bool { return len(to.Requests()) >= n })
	}
	mustRun(t, server.URL, applying(t, inSteps, "a"), "ramp a", "ramp a")
	w := startWatch(t, url, to, "--webhook-timeout", "1m")
	requests(5)
	w.end(t)

	// The first hang times out. Watch is killed during the second, while it has the turn.
	mustRun(t, server.URL, "ramp a", "stop a --serve control")
	w = startWatch(t, url, to, "--webhook-timeout", "1s")
	requests(len(answers))
	testenv.OK(t, w.Process.Kill())
	mustRun(t, server.URL, "restart a")
	w = startWatch(t, url, to)
	want := noticeIDs(t, server.URL, "a")
	testenv.Eventually(t, "the last notice arrives", func() bool { return slices.Contains(receiver.IDs(to.Taken()), want[len(want)-1]) })
	w.end(t)

	// On a slow machine an answer can come too late, and its notice is then rightly sent again.
	all := to.Requests()
	if got := slices.Compact(receiver.IDs(all)); len(want) != 6 || !slices.Equal(got, want) || !slices.Equal(slices.Compact(receiver.IDs(to.Taken())), want) {
		t.Errorf("the receiver was sent %q and took %q, want %q", receiver.IDs(all), receiver.IDs(to.Taken()), want)
	}
	if waited := all[3].At.Sub(all[2].At); waited < 3*time.Second {
		t.Errorf("watch waited %v after Retry-After: 3", waited)
	}
	if refused := server.Refusals(); refused != "" {
		t.Errorf("the plugin's ACL refused %s", refused)
	}
	client := testenv.RedisClient(t, server.URL)
	testenv.Do(t, client, "CONFIG", "SET", "rdbcompression", "no")
	testenv.Do(t, client, "SAVE")
	dump, err := os.ReadFile(filepath.Join(server.Dir, "dump.rdb"))
	if err != nil || !bytes.Contains(dump, []byte(want[0])) || bytes.Contains(dump, []byte(receiver.Path)) || bytes.Contains(dump, []byte(webhookKey)) {
		t.Errorf("%v: Redis lacks a notice, or has the URL or the secret", err)
	}
	t.Run("Standard Webhooks verifies them", func(t *testing.T) {
		forged := all[0]
		forged.Body = append(slices.Clone(forged.Body), ' ')
		if got, want := verifyWebhooks(t, append(all, forged)), strings.Repeat("verified\n", len(all))+"refused: "; !strings.HasPrefix(got, want) {
			t.Errorf("the library says:\n%s", got)
		}
	})
}

// verifyWebhooks returns what testdata/verifier says of some requests.
func verifyWebhooks(t *testing.T, requests []receiver.Request) string {
	goCommand := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), testenv.Need(t, "go"), args...)
		cmd.Dir, cmd.Stderr = "testdata/verifier", t.Output()
		return cmd
	}
	if err := goCommand("mod", "download").Run(); err != nil {
		testenv.Skip(t, "cannot download the library: "+err.Error())
	}
	input, err := json.Marshal(requests)
	testenv.OK(t, err)
	cmd := goCommand("run", ".", "whsec_"+webhookKey)
	cmd.Stdin = bytes.NewReader(input)
	out, err := cmd.Output()
	testenv.OK(t, err)
	return string(out)
}

func TestTwoWatchersDoNotDoubleNoticesAndEachWebhookGetsAll(t *testing.T) {
	url := testenv.RealRedis(t).URL
	shared, other := receiver.Start(t, nil), receiver.Start(t, nil)
	var watchers []*watching
	for _, to := range []*receiver.Receiver{shared, shared, other} {
		w := startWatch(t, url, to, "--webhook-timeout", "1m")
		w.prints(t, "posting to the webhook")
		watchers = append(watchers, w)
	}
	flags := []string{"a", "b", "c"}
	mustRun(t, url, applying(t, inSteps, flags...))
	for _, flag := range flags {
		for range 10 {
			mustRun(t, url, "stop "+flag+" --serve control", "stop "+flag+" --serve flag")
		}
	}
	shared.Await(63)
	other.Await(63)
	for _, w := range watchers {
		w.end(t)
	}
	for _, to := range []*receiver.Receiver{shared, other} {
		for _, flag := range flags {
			got := receiver.IDs(slices.DeleteFunc(to.Requests(), func(r receiver.Request) bool { return r.Notice.Flag != flag }))
			if want := noticeIDs(t, url, flag); !slices.Equal(got, want) {
				t.Errorf("a receiver has\n%q, want\n%q", got, want)
			}
		}
	}
}

func TestWatchAloneStepsARampAndCarriesOutAuto(t *testing.T) {
	s, a := openShop(t, "ramp: {shares: [90%, 100%], every: 1h}\nauto: [ship]\n"+safeWithin("30%"))
	a.Visit("shop", 0, 550, map[string][2]float64{"purchase": {0.6, 0.6}})
	testenv.OK(t, a.Shutdown())
	to := receiver.Start(t, func(i int, _ notice.Notice, _ http.Header) int {
		if i == 3 {
			return http.StatusInternalServerError // it must not exit before this notice is through
		}
		return http.StatusOK
	})
	w := startWatch(t, s.url, to, "shop", "--until", "decision")
	w.prints(t, "Started.")
	s.shift(2 * time.Hour)
	w.prints(t, "Ramped from 90% to 100%")
	s.shift(4 * time.Hour)
	testenv.Eventually(t, "the ramp ends", func() bool { return !s.tally().Run.Course.EndedAt.IsZero() })
	s.shift(6 * time.Hour)
	w.exits(t, 0, "shop, run 1 is stopped, serving treatment, and its decision is ship.")
	var got []string
	for _, r := range to.Taken() {
		var body struct{ Decision struct{ Action string } }
		testenv.OK(t, json.Unmarshal(r.Body, &body))
		got = append(got, fmt.Sprint(r.Notice.Type, " ", r.Notice.Flag, " ", r.Notice.Run, " ", body.Decision.Action))
	}
	if want := []string{"started shop 1 ", "ramped shop 1 wait", "decided shop 1 ship", "stopped shop 1 ship"}; !slices.Equal(got, want) {
		t.Errorf("the receiver has %q", got)
	}

	startWatch(t, s.url, nil, "shop", "--until", "decision").exits(t, 0, "its decision is ship")
	s.do("stop shop --serve control")
	startWatch(t, s.url, nil, "shop", "--until", "decision").exits(t, 5, "somebody has taken the change back")
}

func TestEachDecisionHasItsExitCode(t *testing.T) {
	const gain = "aim: gain\ndesign: fixed\nhorizon: 400\nmetrics: [{name: conversion, event: purchase, kind: binary, window: 1h}]\n"
	for _, c := range []struct {
		action, keys string
		treated      float64
		code         int
	}{{"ship", gain, 0.95, 0}, {"revert", gain, 0.2, 3}, {"no gain", gain, 0.6, 4}, {"review", safeWithin("1%"), 0.6, 5}} {
		t.Run(c.action, func(t *testing.T) {
			s, a := openShop(t, c.keys)
			a.Visit("shop", 0, 650, map[string][2]float64{"purchase": {0.6, c.treated}})
			testenv.OK(t, a.Shutdown())
			s.shift(2 * time.Hour)
			w := startWatch(t, s.url, nil, "shop", "--until", "decision")
			w.exits(t, c.code, "  decided  shop, run 1: The decision is "+c.action+".")
			if c.code == 5 && !strings.Contains(w.out.String(), "Then run clipsmt stop shop --serve control to take the change back") {
				t.Error("a review does not say what to do")
			}
		})
	}
}

func TestUntilWaitsWhileTheRunItselfDeclinesToShip(t *testing.T) {
	const keys = "aim: no_harm\nauto: [ship]\ndesign: fixed\nhorizon: 600\nmetrics:\n" +
		"- {name: conversion, event: purchase, kind: binary, window: 1h, margin: 30%}\n" +
		"- {name: errors, event: eror, kind: binary, window: 1h, goal: decrease, guardrail: true, margin: 10pp}\n"
	s, a := openShop(t, keys)
	a.Visit("shop", 0, 500, map[string][2]float64{"purchase": {0.6, 0.6}})
	testenv.OK(t, a.Shutdown())
	s.shift(2 * time.Hour)
	w := startWatch(t, s.url, nil, "shop", "--until", "decision")
	w.prints(t, "the decision is ship, but this goes on waiting")
	s.do("stop shop --serve treatment")
	w.exits(t, 0, "stopped, serving treatment")
}

func TestARunThatEndsWithNoDecisionIsAFailure(t *testing.T) {
	url := testenv.Redis(t)
	startWatch(t, url, nil, "typo", "--until", "decision").exits(t, 1, `experiment "typo" not found`)
	for flag, c := range map[string]struct{ command, want string }{
		"a": {"stop a --serve treatment", "is stopped, serving treatment, and has no decision"},
		"b": {"restart b", "was replaced"},
		"c": {"delete c --yes", "was deleted"},
		"d": {"", "interrupted before"},
	} {
		mustRun(t, url, applying(t, conversion, flag))
		w := startWatch(t, url, nil, flag, "--until", "decision")
		if w.prints(t, "Started."); c.command != "" {
			mustRun(t, url, c.command)
		} else {
			testenv.OK(t, w.Process.Signal(syscall.SIGTERM))
		}
		w.exits(t, 1, c.want)
	}
}

func TestAnAnalystMayWatch(t *testing.T) {
	server := testenv.RealRedis(t)
	mustRun(t, server.URL, applying(t, conversion, "a"))
	w := startWatch(t, server.Grant("analyst", testenv.ACL(t, "clipsmt-analyst")...), nil, "--format", "json")
	w.prints(t, `"type":"started","flag":"a","run":1,"at":"`)
	mustRun(t, server.URL, "stop a --serve control")
	w.prints(t, `"type":"stopped"`)
	w.end(t)
}
