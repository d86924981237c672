package provider_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func rampSpec(every time.Duration, shares ...float64) experiment.Spec {
	spec := app.Spec("f")
	spec.Metrics, spec.Ramp = spec.Metrics[:1], &experiment.Ramp{Shares: shares, Every: experiment.Duration(every)}
	return spec
}

// usersByOnset returns ids whose onsets are from lo up to hi.
func usersByOnset(t *testing.T, url string, n int, lo, hi float64) (ids []string) {
	head, err := app.Store(t, url).Head(t.Context(), "f", 0)
	testenv.OK(t, err)
	for i := 0; len(ids) < n; i++ {
		if onset := experiment.Onset(head.Run.Salt, fmt.Sprint("u", i)); onset >= lo && onset < hi {
			ids = append(ids, fmt.Sprint("u", i))
		}
	}
	return ids
}

func TestUnitsOutsideTheShareGetControlAndNeverReachRedis(t *testing.T) {
	t.Parallel()
	for _, assignment := range []experiment.Assignment{experiment.ByRedis, experiment.Local} {
		redis, spec := testenv.AnyRedis(t), rampSpec(0, 0.2)
		spec.Assignment = assignment
		var outsiders atomic.Pointer[[]string]
		var leaks atomic.Int64
		outsiders.Store(new([]string))
		a := start(t, "redis://"+redis.Proxy(func(_ int, words []string) []string {
			for _, key := range *outsiders.Load() {
				if strings.Contains(strings.Join(words, " "), key) {
					leaks.Add(1)
				}
			}
			return words
		}), spec)
		in, out := usersByOnset(t, redis.URL, 40, 0, 0.2), usersByOnset(t, redis.URL, 160, 0.2, 1)
		head, err := app.Store(t, redis.URL).Head(t.Context(), "f", 0)
		testenv.OK(t, err)
		var keys []string
		for _, id := range out {
			key := experiment.Identify(head.Run.Salt, id).Key
			keys = append(keys, string(key[:]))
		}
		outsiders.Store(&keys)

		for _, id := range in {
			equal(t, "the reason within the share", a.Evaluate("f", id).Reason, openfeature.SplitReason)
			a.Track("purchase", id, 0)
		}
		// A context with no id could not be held to the share, so it gets control too.
		for _, id := range append(out, "") {
			if d := a.Evaluate("f", id); d.Value || d.Reason != openfeature.StaticReason {
				t.Fatalf("%q is outside the share, and got %+v", id, d)
			}
		}
		for _, id := range out {
			a.Track("purchase", id, 0)
		}
		r := a.Report("f")
		equal(t, "calls to Redis about outsiders", leaks.Load(), 0)
		equal(t, "units, events and events of unknown units", [3]int64{r.Units.Total(), r.Health.Events, r.Health.UnknownUnit}, [3]int64{40, 40, 0})
		equal(t, "unsampled evaluations and events", [2]int64{r.Health.Traffic.Evaluations.Unsampled, r.Health.Traffic.UnsampledEvents}, [2]int64{160, 160})
		testenv.OK(t, a.Shutdown()) // while the proxy is still there
	}
}

func TestAHostKeepsAStepThatRedisLosesAndPutsItBack(t *testing.T) {
	t.Parallel()
	redis, spec := testenv.AnyRedis(t), rampSpec(time.Hour, 0.1, 1)
	a, st, admin := start(t, redis.URL, spec), app.Store(t, redis.URL), testenv.RedisClient(t, redis.URL)
	ids, before := usersByOnset(t, redis.URL, 2, 0.1, 1), admin.HGet(t.Context(), "clipsmt:{f}:1:run", "course").Val()
	_, run, err := publish.StepByHand(t.Context(), st, "f")
	testenv.OK(t, err)
	testenv.Eventually(t, "the next share takes part", func() bool { return a.Evaluate("f", ids[0]).Reason == openfeature.SplitReason })
	if early := time.Until(run.Step().At); early > 5*time.Millisecond {
		t.Errorf("the host took the step %v before the others might", early)
	}

	testenv.Do(t, admin, "HSET", "clipsmt:{f}:1:run", "course", before)
	spec.Overrides = experiment.Overrides{"qa": experiment.Treatment}
	_, err = st.Update(t.Context(), spec)
	testenv.OK(t, err)
	testenv.Eventually(t, "the host has read the run again", func() bool { return a.Evaluate("f", "qa").Reason == openfeature.TargetingMatchReason })
	equal(t, "the reason after the loss", a.Evaluate("f", ids[1]).Reason, openfeature.SplitReason)
	equal(t, "the reason on a host that starts later", start(t, redis.URL, spec).Evaluate("f", ids[1]).Reason, openfeature.SplitReason)
}

func TestAnIdleRunRampsAndShipsByItself(t *testing.T) {
	t.Parallel()
	url, spec := testenv.Redis(t), rampSpec(time.Second, 0.5, 0.6)
	spec.Aim, spec.Auto, spec.Metrics[0].Margin = experiment.NoHarm, []experiment.AutoAction{experiment.AutoShip}, 0.45
	a := start(t, url, spec)
	for i, id := range usersByOnset(t, url, 600, 0, 0.5) {
		if a.Evaluate("f", id); i%2 == 0 {
			a.Track("purchase", id, 0)
		}
	}
	outsider := usersByOnset(t, url, 1, 0.6, 1)[0]
	// Nothing is written from here on, but the counts of these evaluations every few seconds.
	testenv.Eventually(t, "everyone gets the treatment", func() bool { return a.Evaluate("f", outsider).Value })
	r := a.Report("f")
	if last := r.Audit[len(r.Audit)-1]; r.Decision.Action != report.Ship || r.Decision.First == nil || last.Detail != "serving treatment: auto carried out the decision ship" {
		t.Errorf("got %+v after %+v", r.Decision, r.Audit)
	}
}

func TestANewRunIsNotChargedWithEventsFromBeforeIt(t *testing.T) {
	t.Parallel()
	url, spec := testenv.Redis(t), rampSpec(0, 1)
	a, st := start(t, url, spec), app.Store(t, url)
	for range 100 {
		a.Track("purchase", "u", 0)
	}
	_, err := st.Restart(t.Context(), spec)
	testenv.OK(t, err)
	testenv.Eventually(t, "the host has the new run", func() bool { return a.Evaluate("f", "v").FlagMetadata[provider.RunKey] == int64(2) })
	a.Track("purchase", "v", 0)
	a.Flush()
	tally, err := st.Tally(t.Context(), "f", 0)
	testenv.OK(t, err)
	equal(t, "events that the host has seen", tally.Traffic[experiment.Sighting{Topic: experiment.SeenEvent, Name: "purchase"}], 1)
}
