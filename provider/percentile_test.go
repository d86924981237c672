package provider_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

func guardedByP90() experiment.Spec {
	spec := app.Spec("f")
	spec.Aim, spec.Design, spec.PlannedUnits, spec.Metrics = experiment.Gain, "fixed", 1000, append(spec.Metrics[:1], experiment.Metric{
		Name: "p90", Event: "page", Kind: experiment.Percentile, Percentile: 90, MaxEvents: 4, Goal: experiment.Decrease, Guardrail: true, RelativeMargin: 0.3,
	})
	return spec
}

// browse enrols units that load five pages each, and returns the delays of their first four, by arm.
func browse(a *app.App, units int, slower float64) map[bool][]float64 {
	rng, delays := rand.New(rand.NewPCG(1, 2)), map[bool][]float64{}
	for i := range units {
		id := fmt.Sprint("u", i)
		treated := a.Evaluate("f", id).Value
		for page := range 5 {
			delay := 300 * math.Exp(0.4*rng.NormFloat64())
			if treated {
				delay *= slower
			}
			if a.Track("page", id, delay); page < 4 {
				delays[treated] = append(delays[treated], delay)
			}
		}
	}
	a.Flush()
	return delays
}

func TestARealRunReportsItsPercentilesAndMeetsAMargin(t *testing.T) {
	t.Parallel()
	testenv.BothRedises(t, func(t *testing.T, url string) {
		a := startSeeded(t, url, guardedByP90())
		delays := browse(a, 400, 1)
		r := a.Report("f")
		m, health := r.Metrics[1], r.Health.ByMetric[1]
		for treated, arm := range map[bool]report.Arm{false: m.Control, true: m.Treatment} {
			slices.Sort(delays[treated])
			if exact := delays[treated][(9*len(delays[treated])+9)/10-1]; math.Abs(*arm.Percentile/exact-1) > 0.005 {
				t.Errorf("p90 is %v, and the exact one is %v", *arm.Percentile, exact)
			}
		}
		equal(t, "the margin", m.MarginVerdict, report.Met)
		equal(t, "the state", r.State, experiment.Running)
		equal(t, "events beyond max_events", health.Control.BeyondMaxEvents+health.Treatment.BeyondMaxEvents, 400)
		v, err := app.Store(t, url).Verify(t.Context(), "f", 0)
		testenv.OK(t, err)
		equal(t, "differences", len(v.Differences), 0)
	})
}

func TestAGuardrailOnAPercentileStopsARealRun(t *testing.T) {
	t.Parallel()
	testenv.BothRedises(t, func(t *testing.T, url string) {
		a := startSeeded(t, url, guardedByP90())
		browse(a, 400, 2.5)
		testenv.Eventually(t, "the run has stopped", func() bool { return a.Report("f").State == experiment.Stopped })
		if r := a.Report("f"); r.Serve != experiment.ServeControl || r.Harm == nil || !strings.Contains(r.Harm.Reason, "by more than its margin of 30%: the p90 is 1,") {
			t.Errorf("the run serves %q, and its harm is %+v", r.Serve, r.Harm)
		}
	})
}

func TestAPercentileTakesOnlyTheEventsThatItPicks(t *testing.T) {
	t.Parallel()
	url, shift := testenv.RealRedis(t).WithClock()
	spec := guardedByP90()
	m := &spec.Metrics[1]
	m.Where, m.Above, m.Below = &experiment.Where{"path": {experiment.String("/pay")}}, new(0.0), new(9000.0)
	m.After, m.Window = experiment.Duration(time.Hour), experiment.Duration(3*time.Hour)
	a, st := start(t, url, spec), app.Store(t, url)
	a.Evaluate("f", "ann")
	load := func(path string, delays ...float64) {
		for _, delay := range delays {
			a.Client.Track(t.Context(), "page", app.User("ann"), openfeature.NewTrackingEventDetails(delay).Add("path", path))
		}
		a.Flush()
	}
	later := func(by time.Duration) {
		shift(by)
		a.Evaluate("f", fmt.Sprint("after ", by)) // the reply tells the host the time
		a.Flush()
	}
	load("/pay", 1)
	later(2 * time.Hour)
	load("/pay", 20, 0, 9000, math.NaN(), 30)
	load("/home", 40)
	later(4 * time.Hour)
	load("/pay", 50)
	head, err := st.Head(t.Context(), "f", 0)
	testenv.OK(t, err)
	record, _, err := st.Find(t.Context(), head.Run, "ann")
	testenv.OK(t, err)
	r := a.Report("f")
	equal(t, "values", fmt.Sprint(record.Values(1)), "[20 30]")
	h := r.Health.ByMetric[1]
	equal(t, "early, late and invalid events", fmt.Sprint(h.TooEarly, h.AfterWindow, r.Health.InvalidValue), "1 1 1")
	testenv.OK(t, a.Shutdown()) // while the clock's proxy still runs
}
