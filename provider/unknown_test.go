package provider_test

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
)

func treated(a *app.App, units int) (n int) {
	return len(slices.DeleteFunc(visitAll(a, units, nil), func(on bool) bool { return !on }))
}

// restarted runs an app that is given a spec, behind a gate.
func restarted(t *testing.T, redis *gate, spec experiment.Spec, spool string) *app.App {
	return app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: redis.url, Experiments: []experiment.Spec{spec}, SpoolDir: spool, Timeout: time.Second})
}

func TestWhenUnknownSaysWhatAHostServesUntilRedisAnswers(t *testing.T) {
	for serve, want := range map[experiment.Serve]int{"": 20, experiment.ServeFlag: 20, experiment.ServeControl: 0} {
		redis, spec := newGate(t), app.Spec(flag)
		spec.WhenUnknown, spec.Assignment, spec.Exclude = serve, experiment.Local, map[string][]experiment.Value{"targetingKey": {experiment.String("staff")}}
		a := restarted(t, redis, spec, "")
		spec.Exclude["targetingKey"][0] = experiment.String("changed by the caller")
		equal(t, "treated", treated(a, 20), want)
		equal(t, "a unit outside the audience", a.Evaluate(flag, "staff").Value, true)
		equal(t, "logged", strings.Contains(a.Log(), "so they serve control"), want == 0)

		redis.open()
		equal(t, "units before the run was known", a.Report(flag).Units.Total(), 0)
		n := treated(a, 100)
		equal(t, "treated once it is", a.Report(flag).Units.Treatment, int64(n))
		equal(t, "both arms", 0 < n && n < 100, true)

		st := app.Store(t, redis.direct)
		head, err := st.Head(t.Context(), flag, 0)
		testenv.OK(t, err)
		equal(t, "the stored key, which a host of format 2 would refuse", head.Run.Spec.WhenUnknown, "")
		equal(t, "a difference from the stored spec", strings.Contains(a.Log(), "differs"), false)
		testenv.OK(t, st.Delete(t.Context(), flag))
		testenv.Eventually(t, "the flag is in charge again", func() bool { return treated(a, 20) == 20 })
	}
}

// stoppedEarlier returns the spool of a host that saw a guardrail stop its run, and the gate of its Redis, which is shut.
func stoppedEarlier(t *testing.T) (redis *gate, spool string) {
	redis, spool = newGate(t), t.TempDir()
	redis.open()
	spec := app.Spec(flag)
	spec.Metrics = append(spec.Metrics,
		experiment.Metric{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
		experiment.Metric{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true})
	a := restarted(t, redis, spec, spool)
	a.Flush()
	for i, on := range visitAll(a, 400, nil) {
		if on && i%2 == 0 {
			a.Track("crash", user(i), 0)
		}
	}
	testenv.Eventually(t, "the guardrail's stop takes hold", func() bool { return treated(a, 20) == 0 })
	testenv.OK(t, a.Shutdown())
	redis.shut()
	return redis, spool
}

func TestAStoppedRunStaysStoppedThroughARestartInAnOutage(t *testing.T) {
	redis, spool := stoppedEarlier(t)
	a := restarted(t, redis, app.Spec(flag), spool)
	equal(t, "treated", treated(a, 20), 0)

	// It does even if Redis comes back empty.
	testenv.OK(t, testenv.RedisClient(t, redis.direct).FlushAll(t.Context()).Err())
	redis.open()
	testenv.Eventually(t, "the run is known to be lost", func() bool {
		err := a.Provider.Err()
		return err != nil && strings.Contains(err.Error(), "has lost run")
	})
	equal(t, "treated after that", treated(a, 20), 0)
}

func TestRedisOutranksTheLastKnownState(t *testing.T) {
	redis, spool := stoppedEarlier(t)
	testenv.OK(t, testenv.RedisClient(t, redis.direct).FlushAll(t.Context()).Err())
	redis.open()
	r := restarted(t, redis, app.Spec(flag), spool).Report(flag)
	equal(t, "the state of the run in an emptied Redis", r.State, experiment.Running)
}

func TestAStateThatCannotBeTrustedLeavesItToWhenUnknown(t *testing.T) {
	redis, spool := stoppedEarlier(t)
	files, _ := filepath.Glob(filepath.Join(spool, "*.state"))
	equal(t, "state files", len(files), 1)
	whole, err := os.ReadFile(files[0])
	testenv.OK(t, err)
	for name, text := range map[string]string{
		"cut short":          string(whole[:len(whole)/2]),
		"of a later release": strings.Replace(string(whole), `"unit"`, `"moon":{},"unit"`, 1),
		"without allocation": strings.Replace(string(whole), `"allocations":[`, `"allocations":[0,`, 1),
	} {
		testenv.OK(t, os.WriteFile(files[0], []byte(text), 0o600))
		a := restarted(t, redis, app.Spec(flag), spool)
		equal(t, "treated with a state that is "+name, treated(a, 20), 20)
		equal(t, "logged", strings.Contains(a.Log(), "cannot be read"), true)
	}
	testenv.OK(t, os.WriteFile(files[0], whole, 0o600))
	equal(t, "treated by the host of another Redis", treated(restarted(t, newGate(t), app.Spec(flag), spool), 20), 20)
}

func TestARecalledRunGoesOnAndCountsEachWriteOnce(t *testing.T) {
	const units = 200
	redis, spool, spec := newGate(t), t.TempDir(), app.Spec(flag)
	spec.Design, spec.Allocation = "fixed", 0.2
	redis.open()
	first := restarted(t, redis, spec, spool)
	first.Flush()
	before := visitAll(first, units/2, nil)
	testenv.OK(t, first.Shutdown())
	redis.shut()
	// Another experiment on the same event begins while this host is away.
	other := start(t, redis.direct, app.Spec("other"))
	other.Evaluate("other", user(0))

	second := restarted(t, redis, spec, spool)
	after := visitAll(second, units, nil)
	equal(t, "returning units keep their arms", slices.Equal(after[:units/2], before), true)
	for i := range units {
		second.Track("purchase", user(i), 1)
	}
	redis.open()
	r := second.Report(flag)
	equal(t, "units", r.Units.Total(), units)
	equal(t, "treated", r.Units.Treatment, int64(len(slices.DeleteFunc(after, func(on bool) bool { return !on }))))
	equal(t, "revenue", sum(r, 2), units)
	equal(t, "the other experiment's revenue", sum(second.Report("other"), 2), 1)
	testenv.OK(t, second.Shutdown())

	// With no answer from Redis in all its life, a host still loses nothing.
	redis.shut()
	third := restarted(t, redis, spec, spool)
	third.Evaluate(flag, "late")
	third.Track("purchase", "late", 1)
	testenv.OK(t, third.Provider.ShutdownWithContext(context.Background()))
	redis.open()
	equal(t, "revenue after its spool is delivered", sum(restarted(t, redis, spec, spool).Report(flag), 2), units+1)
}
