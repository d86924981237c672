package provider_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/store"
)

// p12 is the arm that these tests drop.
const p12 = experiment.Arm(2)

// priceSpec has a fixed allocation, so that only a drop can change a new unit's arm. It overrides "qa" to p12.
func priceSpec(assignment experiment.Assignment) experiment.Spec {
	spec := app.PriceSpec(flag)
	spec.Assignment, spec.Design, spec.Allocation, spec.NamedOverrides = assignment, neyman.Fixed, 0.8, map[string]string{"qa": "p12"}
	return spec
}

func eachAssignment(t *testing.T, test func(t *testing.T, spec experiment.Spec)) {
	t.Parallel()
	for _, assignment := range []experiment.Assignment{experiment.ByRedis, experiment.Local} {
		t.Run(string(assignment), func(t *testing.T) {
			t.Parallel()
			test(t, priceSpec(assignment))
		})
	}
}

func price(a *app.App, id string) string {
	d := a.Price(flag, id)
	return fmt.Sprint(d.Value, " ", d.Variant, " ", d.Reason)
}

// shownArms returns the arm whose value each of the first units gets.
func shownArms(a *app.App, units int) []experiment.Arm {
	arms := make([]experiment.Arm, units)
	for i := range arms {
		arms[i] = experiment.Arm(a.Price(flag, user(i)).Value - 10)
	}
	return arms
}

// withoutP12 returns what the units of these arms get after the drop.
func withoutP12(arms []experiment.Arm) []experiment.Arm {
	arms = slices.Clone(arms)
	for i := range arms {
		if arms[i] == p12 {
			arms[i] = experiment.Control
		}
	}
	return arms
}

func sameArms(t *testing.T, what string, got, want []experiment.Arm) {
	t.Helper()
	equal(t, what, fmt.Sprintf("%d", got), fmt.Sprintf("%d", want))
}

// dropP12 returns once the host has heard of the drop.
func dropP12(t *testing.T, st *store.Store, a *app.App) {
	t.Helper()
	_, err := st.Drop(t.Context(), flag, "p12")
	testenv.OK(t, err)
	testenv.Eventually(t, "an override to the dropped arm gets control", func() bool { return price(a, "qa") == "10 control TARGETING_MATCH" })
}

// closeP12 enrols units until the host knows of a stage that gives p12 none.
func closeP12(t *testing.T, st *store.Store, a *app.App) {
	t.Helper()
	var fillers int
	testenv.Eventually(t, "a stage closes the dropped arm", func() bool {
		fillers++
		a.Price(flag, fmt.Sprint("filler", fillers))
		a.Flush()
		head, err := st.Head(t.Context(), flag, 0)
		return err == nil && head.Segments[0].Closed.Has(p12)
	})
}

func TestOnlyADroppedArmsUnitsChangeWhatTheySee(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		const units = 100
		url := seeded(t, spec)
		a, st := join(t, url, app.Prices(flag)), app.Store(t, url)
		before := shownArms(a, units)
		loser := user(slices.Index(before, p12))
		equal(t, "an override", price(a, "qa"), "12 p12 TARGETING_MATCH")
		a.Flush()

		dropP12(t, st, a)
		equal(t, "a unit of the dropped arm", price(a, loser), "10 control SPLIT")
		sameArms(t, "from the cache", shownArms(a, units), withoutP12(before))
		equal(t, "logged", strings.Contains(a.Log(), "treatment=p12"), true)
		a.Track("purchase", loser, 7)
		a.Track("purchase", "qa", 100)

		closeP12(t, st, a)
		later := join(t, url, app.Prices(flag))
		after := shownArms(later, 2*units)
		r := later.Report(flag)
		stored := storedArms(t, st, flag, 2*units)
		sameArms(t, "the earlier units' records", stored[:units], before)
		sameArms(t, "on a host that starts later", after, withoutP12(stored))
		equal(t, "a new unit in the dropped arm", slices.Contains(stored[units:], p12), false)
		equal(t, "counters", r.Health.Counters, experiment.Counters{Events: 1})

		for _, serve := range []string{"13 p13", "12 p12", "10 control"} {
			_, err := st.Stop(t.Context(), flag, experiment.Serve(serve[3:]))
			testenv.OK(t, err)
			testenv.Eventually(t, "the stopped run serves "+serve, func() bool { return price(a, loser) == serve+" STATIC" })
			equal(t, "an override after the stop", price(a, "qa"), serve+" STATIC")
		}
	})
}

func TestADroppedArmsUnitStraysOnlyIfItDoesNotGetControl(t *testing.T) {
	t.Parallel()
	const units = 60 // so few that every one is looked up
	url := seeded(t, priceSpec(experiment.ByRedis))
	st, cached := app.Store(t, url), join(t, url, given)
	var arms []experiment.Arm
	for i := range units {
		arms = append(arms, experiment.Arm(cached.Provider.IntEvaluation(t.Context(), flag, 0, answered(user(i), int64(11), openfeature.SplitReason)).Value-10))
	}
	_, err := st.Drop(t.Context(), flag, "p12")
	testenv.OK(t, err)
	testenv.Eventually(t, "the host hears of the drop", func() bool { return strings.Contains(cached.Log(), "treatment=p12") })
	cached.Flush()

	for _, c := range []struct {
		arm    experiment.Arm
		value  int64
		strays bool
	}{{p12, 10, false}, {p12, 12, true}, {3, 13, false}, {3, 14, true}, {3, 10, true}} {
		for name, a := range map[string]*app.App{"cached": cached, "looked up": join(t, url, given)} {
			strays := func() int64 {
				a.Flush()
				tally, err := st.Tally(t.Context(), flag, 0)
				testenv.OK(t, err)
				return tally.Traffic[experiment.Sighting{Topic: experiment.SeenStray, Name: string(experiment.SeenDisabled)}]
			}
			before := strays()
			a.Provider.IntEvaluation(t.Context(), flag, 0, answered(user(slices.Index(arms, c.arm)), c.value, openfeature.DisabledReason))
			equal(t, fmt.Sprintf("a %s unit of arm %d that gets %d has strayed", name, c.arm, c.value), strays() > before, c.strays)
		}
	}
	strayed := cached.Report(flag).Health.Traffic.Strayed
	equal(t, "control and treated units that strayed", [2]int64{strayed.Control, strayed.Treatment}, [2]int64{0, 2})
}

func TestAHostKeepsADropThatRedisLosesAndPutsItBack(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		url := seeded(t, spec)
		a, st, admin := join(t, url, app.Prices(flag)), app.Store(t, url), testenv.RedisClient(t, url)
		dropP12(t, st, a)
		testenv.Do(t, admin, "HDEL", "clipsmt:{"+flag+"}:1:run", "drops", "dropped")
		_, err := st.Drop(t.Context(), flag, "p13")
		testenv.OK(t, err)
		testenv.Eventually(t, "Redis has both drops", func() bool {
			equal(t, "an override to the first", price(a, "qa"), "10 control TARGETING_MATCH")
			head, err := st.Head(t.Context(), flag, 0)
			return err == nil && len(head.Run.Drops) == 2
		})
		equal(t, "on a host that starts later", price(join(t, url, app.Prices(flag)), "qa"), "10 control TARGETING_MATCH")
	})
}

func TestAHostKeepsADropThatRedisCannotTakeBack(t *testing.T) {
	t.Parallel()
	url := seeded(t, priceSpec(experiment.ByRedis))
	a, st := join(t, url, app.Prices(flag)), app.Store(t, url)
	dropP12(t, st, a)
	// Redis has lost that drop, and has had all the others since. Its revision is the one that the host knows.
	testenv.Do(t, testenv.RedisClient(t, url), "HSET", "clipsmt:{"+flag+"}:1:run",
		"dropped", "26", "drops", `[{"treatment":"p11"},{"treatment":"p13"},{"treatment":"p14"}]`)
	testenv.Do(t, testenv.RedisClient(t, url), "SET", "clipsmt:revision", "changed")
	testenv.Eventually(t, "every unit gets control", func() bool { return slices.Max(shownArms(a, 30)) == experiment.Control })
	equal(t, "an override", price(a, "qa"), "10 control TARGETING_MATCH")
}

func TestAFallbackIsTheArmThatRedisRecordsAndAWrongTreatmentIsCrossed(t *testing.T) {
	eachAssignment(t, func(t *testing.T, spec experiment.Spec) {
		const early, units = 100, 200
		redis, spool := newGate(t), t.TempDir()
		restart := func() *app.App {
			return app.Start(t, app.Prices(flag), provider.Options{RedisURL: redis.url, Experiments: []experiment.Spec{spec}, SpoolDir: spool, Timeout: time.Second})
		}
		redis.open()
		first, st := restart(), app.Store(t, redis.direct)
		first.Flush()
		before := shownArms(first, early)
		first.Flush()
		dropP12(t, st, first)
		closeP12(t, st, first)
		testenv.OK(t, first.Shutdown())
		redis.shut()

		// This host has only the saved state, and leaves its writes in the spool for the next.
		second := restart()
		equal(t, "an override", price(second, "qa"), "10 control TARGETING_MATCH")
		fallbacks := shownArms(second, units)
		var crossed int64
		for i, arm := range before {
			if arm != fallbacks[i] {
				crossed++
				equal(t, "the arm of a unit whose fallback was wrong", arm, p12)
			}
		}
		expired, cancel := context.WithCancel(t.Context())
		cancel()
		testenv.OK(t, second.Provider.ShutdownWithContext(expired))

		redis.open()
		r := restart().Report(flag)
		sameArms(t, "the records", storedArms(t, st, flag, units), slices.Concat(before, fallbacks[early:]))
		equal(t, "crossed", r.Health.Crossed, crossed)
		equal(t, "some crossed", crossed > 0, true)
	})
}

func TestASavedStageThatClosesAnImpossibleSetIsIgnored(t *testing.T) {
	t.Parallel()
	redis, spool, spec := newGate(t), t.TempDir(), priceSpec(experiment.ByRedis)
	spec.WhenUnknown = experiment.ServeControl
	restart := func() *app.App {
		return app.Start(t, app.Prices(flag), provider.Options{RedisURL: redis.url, Experiments: []experiment.Spec{spec}, SpoolDir: spool, Timeout: time.Second})
	}
	redis.open()
	first := restart()
	first.Flush()
	testenv.OK(t, first.Shutdown())
	redis.shut()
	files, _ := filepath.Glob(filepath.Join(spool, "*.state"))
	whole, err := os.ReadFile(files[0])
	testenv.OK(t, err)
	// These are control, a fifth treatment, all four, and one.
	for closed, want := range map[string]string{"1": "10 control STATIC", "32": "10 control STATIC", "30": "10 control STATIC", "16": "12 p12 TARGETING_MATCH"} {
		testenv.OK(t, os.WriteFile(files[0], []byte(strings.Replace(string(whole), `"allocations"`, `"closed":{"0":`+closed+`},"allocations"`, 1)), 0o600))
		equal(t, "with the set "+closed, price(restart(), "qa"), want)
	}
}

func TestAHostThatStartsWhileTheRunIsLostKnowsItsDropsAndClosedArms(t *testing.T) {
	t.Parallel()
	url := seeded(t, priceSpec(experiment.ByRedis))
	a, st, admin := join(t, url, app.Prices(flag)), app.Store(t, url), testenv.RedisClient(t, url)
	dropP12(t, st, a)
	closeP12(t, st, a)
	want := shownArms(a, 100)
	// A change has the plugin read the run again, with its latest stage.
	spec := priceSpec(experiment.ByRedis)
	spec.NamedOverrides["ann"] = "p11"
	_, err := st.Update(t.Context(), spec)
	testenv.OK(t, err)
	testenv.Eventually(t, "the host has read the run again", func() bool { return price(a, "ann") == "11 p11 TARGETING_MATCH" })
	a.Flush()

	testenv.Do(t, admin, "FLUSHALL")
	testenv.Eventually(t, "the run is known to be lost", func() bool { return strings.Contains(fmt.Sprint(a.Provider.Err()), "has lost run") })
	later := app.Start(t, app.Prices(flag), provider.Options{RedisURL: url})
	testenv.Eventually(t, "the later host serves the lost run", func() bool { return price(later, "qa") == "10 control TARGETING_MATCH" })
	sameArms(t, "its arms", shownArms(later, 100), want)
	_, err = st.Abandon(t.Context(), flag) // or the shutdown would wait for the run
	testenv.OK(t, err)
}

// answersLocally evaluates a new unit, and reports whether it did not wait for Redis.
func answersLocally(a *app.App, id string) bool {
	before := a.AnsweredLocally()
	a.Price(flag, id)
	return a.AnsweredLocally() > before
}

func TestAfterADropOnlyUnitsThatPickItNewlyWait(t *testing.T) {
	t.Parallel()
	spec := app.PriceSpec(flag)
	spec.Assignment, spec.NamedOverrides = experiment.Local, map[string]string{"qa": "p12"}
	url := seeded(t, spec)
	a, st := join(t, url, app.Prices(flag)), app.Store(t, url)
	units := testenv.Runs(2000, 20_000)

	// visit enrols new units in arms that are alike: a tenth of each buys.
	visit := func(prefix string, units int) {
		head, err := st.Head(t.Context(), flag, 0)
		testenv.OK(t, err)
		var pickers, others int
		for i := range units {
			id := fmt.Sprint(prefix, i)
			local := answersLocally(a, id)
			if experiment.Identify("buys", id).Draw < 0.1 {
				a.Track("purchase", id, 1)
			}
			switch picksDropped := head.Run.Dropped().Has(experiment.Identify(head.Run.Salt, id).ArmAmong(head.Range.Low, 4, 0)); {
			case picksDropped && local:
				t.Fatalf("%s picks the dropped arm, and did not wait", id)
			case picksDropped:
				pickers++
			case !local:
				others++
			}
		}
		t.Logf("%s: of %d units, %d picked the dropped arm and waited, and %d others waited", prefix, units, pickers, others)
		// A starved machine can let a lease run out for a moment.
		if others > units/100 || (pickers > 0) != (len(head.Run.Drops) > 0) {
			t.Fail()
		}
	}
	visit("before", units)
	dropP12(t, st, a)
	visit("dropped", units/4)
	closeP12(t, st, a)
	visit("closed", units/4)
	equal(t, "crossed", a.Report(flag).Health.Crossed, 0)
}
