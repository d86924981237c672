//go:build unix

package provider_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func purchaseAt(t *testing.T, a *app.App, id string, at time.Time) {
	a.Client.Track(t.Context(), "purchase", app.User(id), openfeature.NewTrackingEventDetails(1).Add(provider.TimestampKey, at))
}

func TestTimestampsCountWhicheverClockIsWrong(t *testing.T) {
	const units = 100
	for _, ahead := range []time.Duration{30 * time.Second, -30 * time.Second, -5 * time.Minute} {
		url, shift := testenv.RealRedis(t).WithClock()
		shift(-ahead)
		a := start(t, url, app.Spec(flag))
		for i := range units {
			a.Evaluate(flag, user(i))
			purchaseAt(t, a, user(i), time.Now().Round(0).Add(-ahead)) // by a correct clock
			purchaseAt(t, a, user(i), time.Now().Round(0))             // by the host's own
			purchaseAt(t, a, user(i), time.Now().Add(-time.Hour))
		}
		equal(t, "counters on a host that is ahead by "+ahead.String(), a.Report(flag).Health.Counters, experiment.Counters{Events: 2 * units, BeforeEnrolment: units})
		testenv.OK(t, a.Shutdown())
	}
}

// A test cannot set its own clock. But hosts and Redis see only the difference between their
// clocks, so a step back of Redis's that no write witnesses is the same as a step on of the host's.
func TestQueuedEventsOutliveAStepOfTheHostsClock(t *testing.T) {
	const units, step = 100, 2 * time.Second
	url, shift := testenv.RealRedis(t).WithClock()
	child := testenv.NewPlugin(t)
	a := app.Start(t, app.Flags(flag, true), provider.Options{RedisURL: url, PluginPath: child.Path, Experiments: []experiment.Spec{app.Spec(flag)}})
	a.Flush()
	visitAll(a, units, nil)
	a.Flush()
	child.Signal(syscall.SIGSTOP) // it is replaced after longer than the step
	for i := range units {
		a.Track("purchase", user(i), 1)
	}
	shift(-step)
	equal(t, "counters", a.Report(flag).Health.Counters, experiment.Counters{Events: units})
	testenv.OK(t, a.Shutdown())
}

func TestAnyLossOfEventsThatDiffersByArmSpoilsTheResult(t *testing.T) {
	const units = 1000
	details := openfeature.NewTrackingEventDetails
	for name, spoil := range map[string]func() openfeature.TrackingEventDetails{
		"a slow clock": func() openfeature.TrackingEventDetails {
			return details(1).Add(provider.TimestampKey, time.Now().Add(-time.Hour))
		},
		"a fast clock": func() openfeature.TrackingEventDetails {
			return details(1).Add(provider.TimestampKey, time.Now().Add(time.Hour))
		},
		"no value":    func() openfeature.TrackingEventDetails { return details(math.NaN()) },
		"a shared id": func() openfeature.TrackingEventDetails { return details(1).Add(provider.EventIDKey, "order") },
	} {
		for _, bothArms := range []bool{false, true} {
			spec, r := app.Spec(flag), rand.New(rand.NewPCG(1, 2))
			spec.Design, spec.Allocation = "fixed", 0.7
			a := join(t, seeded(t, spec), app.Flags(flag, true))
			for i, on := range visitAll(a, units, nil) {
				switch converts, faulty := r.Float64() < 0.5, r.Float64() < 0.4; {
				case converts && faulty && (on || bothArms):
					a.Client.Track(t.Context(), "purchase", app.User(user(i)), spoil())
				case converts:
					a.Track("purchase", user(i), 1)
				}
			}
			got := a.Report(flag)
			if bothArms {
				equal(t, name+" in both arms is called uneven", hasWarning(got, "uneven_loss"), false)
				continue
			}
			equal(t, name+" spoils", warns(t, got, "uneven_loss", "0 events of").Spoils, true)
			equal(t, "left out in treatment", got.Health.ByMetric[0].Treatment.LeftOut > 100, true)
		}
	}
}

func hasWarning(r report.Report, code string) bool {
	for _, w := range r.Health.Warnings {
		if w.Code == code {
			return true
		}
	}
	return false
}

func TestRetriesInOneArmAndBusyPastsAreNoLoss(t *testing.T) {
	a := join(t, seeded(t, app.Spec(flag)), app.Flags(flag, true))
	for i, on := range visitAll(a, 600, nil) {
		for try := 0; i%2 == 0 && (try == 0 || on && try < 3); try++ {
			a.Client.Track(t.Context(), "purchase", app.User(user(i)), openfeature.NewTrackingEventDetails(1).Add(provider.EventIDKey, i+1))
		}
		for past := 0; i == 1 && past < 500; past++ {
			purchaseAt(t, a, user(i), time.Now().Add(-time.Hour))
		}
	}
	noWarning(t, a.Report(flag))
}

func TestAHostThatEndsInAnOutageIsMissed(t *testing.T) {
	for _, spool := range []string{"", t.TempDir()} {
		// Freezing Redis would not do. It would find the host's last batches in its sockets when it woke.
		redis, spec := newGate(t), app.LocalSpec(flag)
		redis.open()
		options := provider.Options{RedisURL: redis.url, Experiments: []experiment.Spec{spec}, SpoolDir: spool, Timeout: time.Second, ShutdownTimeout: time.Second}
		a, st, units := app.Start(t, app.Flags(flag, true), options), app.Store(t, redis.direct), 0
		a.Flush()
		tally := func() experiment.Tally {
			tally, err := st.Tally(t.Context(), flag, 0)
			testenv.OK(t, err)
			return tally
		}
		later := func() report.Report {
			then := tally()
			then.At = then.At.Add(time.Minute)
			return report.Build(then)
		}
		traffic := func() bool {
			units++
			a.Evaluate(flag, user(units))
			return len(tally().BusyAt) > 0
		}
		testenv.Eventually(t, "the host is busy", traffic)
		noWarning(t, report.Build(tally()))
		testenv.Eventually(t, "it is at rest", func() bool { return len(tally().BusyAt) == 0 })
		testenv.Eventually(t, "it is busy again", traffic)

		redis.shut()
		for range 1000 {
			units++
			a.Evaluate(flag, user(units))
		}
		err := a.Provider.ShutdownWithContext(t.Context())
		redis.open()
		equal(t, "writes were lost", errors.As(err, new(*provider.LossError)), spool == "")
		equal(t, "the warning spoils", warns(t, later(), "silent_host", "traffic: 1,", "SpoolDir").Spoils, false)
		if spool != "" {
			equal(t, "units", app.Start(t, app.Flags(flag, true), options).Report(flag).Units.Total(), int64(units))
			equal(t, "missed once its spool is delivered", hasWarning(later(), "silent_host"), false)
		}
	}
}

func TestManyFallbacksAreRemarkedOn(t *testing.T) {
	redis := newGate(t)
	redis.open()
	a := restarted(t, redis, app.Spec(flag), "")
	a.Flush()
	redis.shut()
	visitAll(a, 200, nil)
	redis.open()
	equal(t, "the warning spoils", warns(t, a.Report(flag), "fallback", "in time: 200.").Spoils, false)
}

func TestAMistypedEventIsNamedSoon(t *testing.T) {
	spec := app.Spec(flag)
	spec.Horizon, spec.Metrics = 71500, []experiment.Metric{
		{Name: "conversion", Event: "purchase", Kind: experiment.Binary, Window: experiment.Duration(time.Hour)},
		{Name: "leavers", Event: "unsubscribe", Kind: experiment.Binary, Goal: experiment.Decrease},
	}
	for _, inControl := range []string{"purchse", "purchase"} {
		a := join(t, seeded(t, spec), app.Flags(flag, true))
		for i, on := range visitAll(a, 400, nil) {
			if i%10 == 0 {
				a.Track(map[bool]string{true: "purchse", false: inControl}[on], user(i), 1)
				a.Track("subscribe", user(i), 1)
			}
		}
		r := a.Report(flag)
		equal(t, "the metric", warns(t, r, "event_name", `"purchase"`, `"purchse"`).Metric, "conversion")
		for _, w := range r.Health.Warnings {
			equal(t, "a warning about the opposite event", w.Metric == "leavers", false)
		}
		equal(t, "advice about the horizon", strings.Contains(strings.Join(r.Decision.Notes, " "), "longer horizon"), false)
	}
}

func TestAConditionInWhereBlocksShipUntilItMatches(t *testing.T) {
	for _, condition := range []string{">=500", "!free"} {
		spec := app.Spec(flag)
		spec.Metrics = append(spec.Metrics[:1], experiment.Metric{Name: "errors", Event: "request", Kind: experiment.Binary, Goal: experiment.Decrease,
			Guardrail: true, Where: &experiment.Where{"status": {experiment.String(condition)}}})
		a := join(t, seeded(t, spec), app.Flags(flag, true))
		for i, on := range visitAll(a, 600, nil) {
			if i%10 == 0 || on && i%2 == 0 {
				a.Track("purchase", user(i), 1)
			}
			a.Client.Track(t.Context(), "request", app.User(user(i)), openfeature.NewTrackingEventDetails(0).Add("status", 500))
		}
		r := a.Report(flag)
		warns(t, r, "where_unmatched", condition, "not as a comparison")
		equal(t, "the decision", r.Decision.Action, report.Review)
		equal(t, "what counts", r.Metrics[1].Only, `events with status "`+condition+`"`)

		a.Client.Track(t.Context(), "request", app.User(user(0)), openfeature.NewTrackingEventDetails(0).Add("status", condition))
		equal(t, "the decision once the app has sent that very text", a.Report(flag).Decision.Action, report.Ship)
	}
}

func TestARatioWhosePartsAreCappedUnevenly(t *testing.T) {
	for most, want := range map[float64]bool{10: true, 100: false} {
		spec := app.Spec(flag)
		spec.Metrics = []experiment.Metric{
			{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
			{Name: "revenue", Event: "purchase", Kind: experiment.Sum, Max: 1000},
			{Name: "orders", Event: "purchase", Kind: experiment.Count, Max: most},
		}
		a := join(t, seeded(t, spec), app.Flags(flag, true))
		for i := range visitAll(a, 400, nil) {
			for order := 0; order < 1 || i%20 == 0 && order < 30; order++ {
				a.Track("purchase", user(i), 10)
			}
		}
		if r := a.Report(flag); want {
			equal(t, "the metric", warns(t, r, "ratio_capped", "is 16.9 over both arms", "would be 10 ").Metric, "basket")
		} else {
			noWarning(t, r)
		}
	}
}

func TestOnlyUnitsThatAKilledAppNeverDeliveredCanChangeArms(t *testing.T) {
	const delivered, units = 300, 600
	redis, spec := newGate(t), app.Spec(flag)
	spec.Assignment, spec.Design, spec.Allocation = experiment.Local, "fixed", 0.5
	redis.open()
	killed := restarted(t, redis, spec, "")
	killed.Flush()
	visitAll(killed, delivered, nil)
	killed.Flush()
	redis.shut()
	before := visitAll(killed, units, nil)
	now, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, "its last units are lost", errors.As(killed.Provider.ShutdownWithContext(now), new(*provider.LossError)), true)

	spec.Allocation = 0.8
	st, next := app.Store(t, redis.direct), join(t, redis.direct, app.Flags(flag, true))
	run, err := st.Update(t.Context(), spec)
	testenv.OK(t, err)
	probes := 0
	testenv.Eventually(t, "the allocation has moved", func() bool {
		probes++
		next.Evaluate(flag, user(-probes))
		return next.Report(flag).Allocation == 0.8
	})
	for i, on := range visitAll(next, units, nil) {
		draw := experiment.Identify(run.Salt, user(i)).Draw
		equal(t, "a change of arm for "+user(i), on != before[i], i >= delivered && 0.5 <= draw && draw < 0.8)
	}
	equal(t, "units", next.Report(flag).Units.Total(), int64(units+probes))
}

func TestAnIdleRunIsPublishedWhenItsMinDurationEnds(t *testing.T) {
	url, spec := testenv.Redis(t), app.Spec(flag)
	spec.Metrics = spec.Metrics[:1]
	spec.MinDuration = experiment.Duration(time.Hour)
	a := start(t, url, spec)
	for i, on := range visitAll(a, 400, nil) {
		if i%10 == 0 || on && i%2 == 0 {
			a.Track("purchase", user(i), 1)
		}
	}
	r := a.Report(flag)
	equal(t, "the decision", r.Decision.Action, report.Wait)
	spec.MinDuration = experiment.Duration((time.Since(r.StartedAt) + 6*time.Second).Truncate(time.Second))
	_, err := app.Store(t, url).Update(t.Context(), spec)
	testenv.OK(t, err)
	client := testenv.RedisClient(t, url)
	testenv.Eventually(t, "ship is published", func() bool {
		return strings.Contains(client.Get(t.Context(), "clipsmt:{"+flag+"}:report").Val(), `"action":"ship"`)
	})
}

func TestAnIDThatManyShareIsRemarkedOn(t *testing.T) {
	a := start(t, testenv.Redis(t), app.Spec(flag))
	for _, id := range []string{"0", "guesthouse", "(not set)"} {
		a.Evaluate(flag, id)
	}
	r := a.Report(flag)
	noWarning(t, r)
	equal(t, "units", r.Units.Total(), 2)
	a.Evaluate(flag, "Anonymous")
	equal(t, "the warning spoils", warns(t, a.Report(flag), "shared_id", `"anonymous"`).Spoils, false)
}
