package publish_test

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/notice"
	"github.com/clipsmt/clipsmt/internal/ops"
	"github.com/clipsmt/clipsmt/internal/publish"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/store"
)

// A driven is a run of the flag f, on a Redis whose clock the test sets.
type driven struct {
	t     *testing.T
	url   string
	st    *store.Store
	spec  experiment.Spec
	shift func(time.Duration)
}

// startDriven enrols 400 units. Nine in ten convert in the arm that wins, and one in ten in the other.
func startDriven(t *testing.T, winner experiment.Arm, edit func(*experiment.Spec)) driven {
	d := driven{t: t, spec: app.Spec("f")}
	d.url, d.shift = testenv.RealRedis(t).WithClock()
	d.st, d.spec.Metrics = app.Store(t, d.url), d.spec.Metrics[:1]
	edit(&d.spec)
	run, err := d.st.Create(t.Context(), d.spec)
	testenv.OK(t, err)
	var list ops.List
	for i := range 400 {
		unit := experiment.Identify(run.Salt, fmt.Sprint(i))
		if list = list.Enrol(ops.Enrolment{Unit: unit}, time.Now()); (unit.Arm(0.5) == winner) != (i%10 == 0) {
			list = list.Track(ops.Event{Key: unit.Key, Metrics: 1}, time.Now())
		}
	}
	_, err = d.st.Write(t.Context(), run, store.Batch{Writer: "w", Sequence: 1, Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{0.5}})
	testenv.OK(t, err)
	return d
}

// startSeveral enrols 3,000 units in control and the treatments a, b and c. Each arm has so many in a hundred convert, and so many crash.
func startSeveral(t *testing.T, converts, crashes [4]int, auto ...experiment.AutoAction) driven {
	d := driven{t: t, spec: experiment.Spec{
		Flag: "f", Aim: experiment.Gain, Auto: auto, Control: experiment.Int(0),
		Treatments: map[string]experiment.Value{"a": experiment.Int(1), "b": experiment.Int(2), "c": experiment.Int(3)},
		Metrics: []experiment.Metric{
			{Name: "conversion", Event: "purchase", Kind: experiment.Binary},
			{Name: "crashes", Event: "crash", Kind: experiment.Binary, Goal: experiment.Decrease, Guardrail: true},
		},
	}}
	d.url = testenv.Redis(t)
	d.st = app.Store(t, d.url)
	run, err := d.st.Create(t.Context(), d.spec)
	testenv.OK(t, err)
	var units [4]int
	p := run.Spec.NeymanDesign().Next(neyman.Arms{})
	for batch := range 10 {
		var list ops.List
		for i := range 300 {
			unit := experiment.Identify(run.Salt, fmt.Sprint(batch, i))
			arm := unit.ArmAmong(p, 3, 0)
			list = list.Enrol(ops.Enrolment{Unit: unit}, time.Now())
			// Outcomes are spread evenly over an arm's units, so that no salt can change a decision.
			for metric, rates := range [][4]int{converts, crashes} {
				if units[arm]*37%100 < rates[arm] {
					list = list.Track(ops.Event{Key: unit.Key, Metrics: 1 << metric}, time.Now())
				}
			}
			units[arm]++
		}
		_, err = d.st.Write(t.Context(), run, store.Batch{Writer: "w", Sequence: uint64(batch + 1), Ops: list, Deadline: time.Now().Add(time.Hour), Allocations: []float64{p}})
		testenv.OK(t, err)
	}
	return d
}

func TestLosersAreDroppedOnceAndTheLastTreatmentEndsTheRun(t *testing.T) {
	all := []experiment.AutoAction{experiment.AutoShip, experiment.AutoRevert}
	even, rare := [4]int{50, 50, 50, 50}, [4]int{2, 2, 2, 2}
	for name, c := range map[string]struct {
		converts, crashes [4]int
		auto              []experiment.AutoAction
		changes, notices  string
		dropped           int
		serve             experiment.Serve
	}{
		"a guardrail needs no auto": {even, [4]int{2, 2, 40, 2}, nil, "start drop", "started dropped", 1, ""},
		"a loser needs auto":        {[4]int{50, 10, 50, 50}, rare, nil, "start", "started", 0, ""},
		"auto drops two losers":     {[4]int{50, 10, 50, 10}, rare, all, "start drop drop", "started dropped dropped", 2, ""},
		"all lose":                  {[4]int{50, 10, 10, 10}, rare, all, "start stop", "started decided stopped", 0, experiment.ServeControl},
		"all do harm":               {even, [4]int{2, 40, 40, 40}, nil, "start drop drop stop", "started dropped dropped decided stopped", 2, experiment.ServeControl},
		"the best does harm":        {[4]int{30, 60, 90, 30}, [4]int{2, 2, 40, 2}, all, "start drop stop", "started dropped decided stopped", 1, "a"},
	} {
		t.Run(name, func(t *testing.T) {
			d := startSeveral(t, c.converts, c.crashes, c.auto...)
			run := d.expect(c.changes, c.notices).Run
			if run.Serve != c.serve || len(run.Drops) != c.dropped {
				t.Errorf("the run serves %q after %+v", run.Serve, run.Drops)
			}
			for _, drop := range run.Drops {
				arm, _ := run.Spec.ArmNamed(drop.Treatment)
				if harms := c.crashes[arm] > c.crashes[0]; (drop.Harm != nil) != harms || !harms && c.converts[arm] >= c.converts[0] || drop.Action != "revert" {
					t.Errorf("it made the drop %+v", drop)
				}
			}
			log, _, err := d.st.Notices(t.Context(), "f", "")
			testenv.OK(t, err)
			if asks := strings.Count(fmt.Sprint(log), `To do that, run clipsmt drop f a."`); (asks == 1) != (name == "a loser needs auto") {
				t.Errorf("%d notices ask for a drop: %v", asks, log)
			}
		})
	}
}

// expect has eight processes drive the run at once, and then checks its audit trail and its notices.
func (d driven) expect(changes, notices string) experiment.Tally {
	d.t.Helper()
	var drivers sync.WaitGroup
	for range 8 {
		st := app.Store(d.t, d.url)
		drivers.Go(func() {
			if _, err := publish.Drive(d.t.Context(), st, "f"); err != nil {
				d.t.Error(err)
			}
		})
	}
	drivers.Wait()
	tally, err := d.st.Tally(d.t.Context(), "f", 0)
	testenv.OK(d.t, err)
	var audit, told []string
	for _, c := range tally.Audit {
		audit = append(audit, c.Action)
	}
	log, _, err := d.st.Notices(d.t.Context(), "f", "")
	testenv.OK(d.t, err)
	for _, n := range log {
		if n.Type != notice.Warned {
			told = append(told, string(n.Type))
		}
	}
	if got := strings.Join(audit, " ") + "; " + strings.Join(told, " "); got != changes+"; "+notices {
		d.t.Fatalf("got %s, want %s; %s", got, changes, notices)
	}
	return tally
}

func TestEachStepAndEachActionHappensOnce(t *testing.T) {
	d := startDriven(t, experiment.Treatment, func(s *experiment.Spec) {
		s.Ramp, s.Auto = &experiment.Ramp{Shares: []float64{0.5, 1}, Every: experiment.Duration(time.Hour)}, []experiment.AutoAction{experiment.AutoShip}
	})
	d.expect("start", "started")

	// Two hours of pause do not count toward the step.
	_, err := d.st.Pause(t.Context(), "f")
	testenv.OK(t, err)
	d.shift(2 * time.Hour)
	d.expect("start pause", "started")
	_, err = d.st.Resume(t.Context(), "f")
	testenv.OK(t, err)
	d.shift(170 * time.Minute)
	d.expect("start pause resume", "started")
	d.shift(181 * time.Minute)
	d.expect("start pause resume ramp", "started ramped")

	// However long the processes were away, the next step lasts its own time.
	d.shift(230 * time.Minute)
	d.expect("start pause resume ramp", "started ramped")
	d.shift(100 * time.Hour)
	if tally := d.expect("start pause resume ramp ramp stop", "started ramped decided stopped"); tally.Run.Serve != experiment.ServeTreatment || tally.FirstDecision.Action != "ship" {
		t.Errorf("the run serves %s after %+v", tally.Run.Serve, tally.FirstDecision)
	}

	// It does not overrule a person who takes the treatment back.
	_, err = d.st.Stop(t.Context(), "f", experiment.ServeControl)
	testenv.OK(t, err)
	d.expect("start pause resume ramp ramp stop stop", "started ramped decided stopped stopped")
}

func TestARampCountsItsTimeFromTheFirstTrafficAndSaysWhenItIsOverdue(t *testing.T) {
	d := startDriven(t, experiment.Treatment, func(s *experiment.Spec) {
		s.Ramp = &experiment.Ramp{Shares: []float64{0.5, 1}, Every: experiment.Duration(time.Hour)}
	})
	// No report has seen the flag in use until two days after the start.
	d.shift(48 * time.Hour)
	d.expect("start", "started")
	admin := testenv.RedisClient(t, d.url)
	for i, want := range []int{0, 1, 1} {
		testenv.Do(t, admin, "HSET", "clipsmt:{f}:1:health", "dropped", "100")
		d.shift(48*time.Hour + time.Duration(i)*2*time.Hour)
		d.expect("start", "started")
		log, _, err := d.st.Notices(t.Context(), "f", "")
		testenv.OK(t, err)
		if got := strings.Count(fmt.Sprint(log), `"text":"f, run 1: The ramp is overdue.`); got != want {
			t.Errorf("after %d hours, %d notices say that the ramp is overdue", 2*i, got)
		}
	}
	testenv.Do(t, admin, "HDEL", "clipsmt:{f}:1:health", "dropped")
	d.expect("start ramp", "started ramped")
}

func TestAutoCanJoinAndLeaveALiveRunOfFormat1(t *testing.T) {
	d := startDriven(t, experiment.Control, func(*experiment.Spec) {})
	d.expect("start", "started decided")
	update := func(format string, auto ...experiment.AutoAction) {
		t.Helper()
		d.spec.Auto = auto
		_, err := d.st.Update(t.Context(), d.spec)
		testenv.OK(t, err)
		for _, key := range []string{"clipsmt:{f}:meta", "clipsmt:{f}:1:run"} {
			if got := testenv.RedisClient(t, d.url).HGet(t.Context(), key, "format").Val(); got != format {
				t.Errorf("with auto %v, %s has format %s", auto, key, got)
			}
		}
	}
	update("3", experiment.AutoShip)
	update("1")
	d.expect("start update update", "started decided")
	update("3", experiment.AutoRevert)

	// A command that is about to change the run only puts the decision on record.
	if tally, err := publish.Current(t.Context(), d.st, "f"); err != nil || tally.Run.State != experiment.Running {
		t.Errorf("Current left the run %s: %v", tally.Run.State, err)
	}
	if run := d.expect("start update update update stop", "started decided stopped").Run; run.Serve != experiment.ServeControl {
		t.Errorf("the run serves %s", run.Serve)
	}
}

func TestAGuardrailsStopTellsOfTheDecisionFirst(t *testing.T) {
	d := startDriven(t, experiment.Control, func(s *experiment.Spec) { s.Metrics[0].Guardrail = true })
	d.expect("start stop", "started decided stopped")
}

func TestARunThatActsByItselfIsLookedAtSoonerWhileIdle(t *testing.T) {
	const never, minute = time.Duration(math.MaxInt64), experiment.Duration(time.Minute)
	ship := []experiment.AutoAction{experiment.AutoShip}
	for name, c := range map[string]struct {
		window, every experiment.Duration
		auto          []experiment.AutoAction
		want          time.Duration
	}{
		"nothing waits for time":  {want: never},
		"a window":                {window: minute, want: time.Minute},
		"auto":                    {auto: ship, want: 10 * time.Second},
		"auto and a short window": {window: minute / 3 * 2, auto: ship, want: 5 * time.Second},
		"short steps":             {window: 60 * minute, every: minute, want: 7500 * time.Millisecond},
		"long steps":              {every: 60 * minute, want: 10 * time.Second},
	} {
		run := experiment.Run{Spec: experiment.Spec{Metrics: []experiment.Metric{{Window: c.window}}, Auto: c.auto}}
		if c.every > 0 {
			run.Spec.Ramp = &experiment.Ramp{Shares: []float64{0.1, 1}, Every: c.every}
		}
		if got := publish.IdleAge(&run); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
		if run.State = experiment.Stopped; publish.IdleAge(&run) != never {
			t.Errorf("%s: a stopped run is looked at", name)
		}
	}
}
