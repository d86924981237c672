package report_test

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

const hour = experiment.Duration(time.Hour)

// A rate is a binary metric with its true rates.
type rate struct {
	experiment.Metric
	control, treatment float64
}

func good(control, treatment float64) rate {
	return rate{experiment.Metric{Window: hour}, control, treatment}
}

func bad(control, treatment, margin float64) rate {
	return rate{experiment.Metric{Window: hour, Goal: experiment.Decrease, Margin: margin}, control, treatment}
}

// runOf simulates a unit a minute. The metrics are named a, b, c and so on.
func runOf(spec experiment.Spec, units int, seed uint64, rates ...rate) experiment.Tally {
	spec.Flag, spec.Control, spec.Treatment = "f", experiment.Bool(false), experiment.Bool(true)
	for i, r := range rates {
		r.Name, r.Kind = string(rune('a'+i)), experiment.Binary
		r.Event = r.Name
		spec.Metrics = append(spec.Metrics, r.Metric)
	}
	outcomes := make([]float64, len(rates))
	return tallytest.Simulate(spec, units, seed, func(u tallytest.Unit) []float64 {
		for i, r := range rates {
			outcomes[i] = u.Chance(r.control, r.treatment)
		}
		return outcomes
	})
}

// asOf returns a run as it stood at an earlier time. A stage that was then filling
// has some other sums, which no decision may rest on.
func asOf(t experiment.Tally, at time.Time) experiment.Tally {
	t.At, t.Stages = at, slices.DeleteFunc(slices.Clone(t.Stages), func(s experiment.Stage) bool { return s.OpenedAt.After(at) })
	for i, s := range t.Stages {
		if s.LastAt.After(at) {
			t.Stages[i].LastAt, t.Stages[i].Metrics = at, slices.Repeat([]neyman.Arms{{Control: converted(1, 1)}}, len(s.Metrics))
		}
	}
	return t
}

func TestEachRuleOfTheDecision(t *testing.T) {
	stop := func(serve experiment.Serve) func(*experiment.Tally) {
		return func(t *experiment.Tally) { t.Run.State, t.Run.Serve, t.Run.ChangedAt = experiment.Stopped, serve, t.At }
	}
	longer := good(0.3, 0.3)
	longer.Window = 1000 * hour
	guarded := bad(0.01, 0.2, 0)
	guarded.Guardrail = true
	better, same := good(0.2, 0.3), good(0.2, 0.2)
	for name, c := range map[string]struct {
		units int
		rates []rate
		edit  func(*experiment.Tally)
		// want is the action with a horizon of 4,000 and, if it differs, with none.
		want, open   report.Action
		reason, next string
	}{
		"no units":            {0, []rate{better}, nil, report.Wait, "", "no unit has enrolled", ""},
		"too soon to say":     {400, []rate{same}, nil, report.Wait, "", "no clear difference in a yet", ""},
		"better":              {3000, []rate{better, same}, nil, report.Ship, "", "raises a by", "stop f --serve treatment"},
		"fewer is better":     {3000, []rate{bad(0.3, 0.2, 0)}, nil, report.Ship, "", "lowers a by", "stop f --serve treatment"},
		"worse":               {3000, []rate{good(0.4, 0.1), better}, nil, report.Revert, "", "lowers a by", "stop f --serve control"},
		"hopeless":            {3900, []rate{same}, nil, report.NoGain, report.Wait, "next to no chance", "stop f --serve control"},
		"too rare to judge":   {4200, []rate{good(0.001, 0.001)}, nil, report.Review, report.Wait, "too short to tell", "pause f"},
		"another is worse":    {3000, []rate{better, good(0.5, 0.3)}, nil, report.Review, "", "But it lowers b by", "pause f"},
		"worse, but in limit": {3000, []rate{better, bad(0.1, 0.4, 0.9)}, nil, report.Review, "", "within the margin of 90 pp", "pause f"},
		"a margin is met":     {3000, []rate{better, bad(0.1, 0.1, 0.08)}, nil, report.Ship, "", "every margin is met", "stop f --serve treatment"},
		"a margin is open":    {3000, []rate{better, bad(0.1, 0.1, 0.001)}, nil, report.Wait, "", "not yet shown to be within its margin of 0.1 pp", ""},
		"it stays open":       {4200, []rate{better, bad(0.1, 0.1, 0.001)}, nil, report.Review, report.Wait, "by the horizon, harm to b", "pause f"},
		"a very rare harm":    {2900, []rate{better, bad(0.001, 0.001, 0.02)}, nil, report.Ship, "", "every margin is met", "stop f --serve treatment"},
		"a very rare failure": {2900, []rate{better, {experiment.Metric{Margin: 0.02}, 0.999, 0.999}}, nil, report.Ship, "", "every margin is met", "stop f --serve treatment"},
		"an untracked margin": {3500, []rate{better, bad(0, 0, 0.02)}, nil, report.Review, "", `"no_events", about b, spoils`, "pause f"},
		"a harm never seen":   {3500, []rate{better, bad(0, 0, 0)}, nil, report.Ship, "", "No other metric", "stop f --serve treatment"},
		"a longer window":     {3000, []rate{better, longer}, nil, report.Wait, "", "window", ""},
		"a guardrail":         {3000, []rate{better, guarded}, nil, report.Revert, "", "guardrail b is worse", "stop f --serve control"},
		"sums alone":          {3000, []rate{better}, func(t *experiment.Tally) { t.Counters = experiment.Counters{} }, report.Ship, "", "raises", "stop f --serve treatment"},
		"lost writes":         {3000, []rate{better}, func(t *experiment.Tally) { t.Counters.Dropped = 300 }, report.Review, "", `"dropped" spoils`, "pause f"},
		"one lost write":      {3000, []rate{better}, func(t *experiment.Tally) { t.Counters.Dropped = 1 }, report.Ship, "", "raises", "stop f --serve treatment"},
		"diluted to no gain":  {3900, []rate{same}, func(t *experiment.Tally) { t.Counters.Crossed = 900 }, report.Review, report.Wait, `"crossed" spoils`, "pause f"},
		"too young":           {3000, []rate{better}, func(t *experiment.Tally) { t.Run.Spec.MinDuration = 168 * hour }, report.Wait, "", "min_duration of 7d", ""},
		"young and worse":     {3000, []rate{good(0.4, 0.1)}, func(t *experiment.Tally) { t.Run.Spec.MinDuration = 168 * hour }, report.Revert, "", "lowers", "stop f --serve control"},
		"young and hopeless":  {4200, []rate{same}, func(t *experiment.Tally) { t.Run.Spec.MinDuration = 168 * hour }, report.Wait, "", "min_duration", ""},
		"paused":              {400, []rate{same}, func(t *experiment.Tally) { t.Run.State, t.At = experiment.Paused, t.At.Add(day) }, report.Wait, "", "paused", "resume f"},
		"stopped undecided":   {400, []rate{same}, stop(experiment.ServeControl), report.Wait, "", "stopped before", ""},
		"stopped, unproven":   {3000, []rate{better, bad(0.1, 0.1, 0.001)}, stop(experiment.ServeControl), report.Review, "", "stopped before", ""},
		"shipped":             {3000, []rate{better}, stop(experiment.ServeTreatment), report.Ship, "", "raises", ""},
		"handed back":         {3000, []rate{better}, stop(experiment.ServeFlag), report.Ship, "", "raises", ""},
		"flat, and harmful":   {600, []rate{same, good(0.6, 0.1)}, nil, report.Wait, "", "Meanwhile the treatment lowers b", ""},
		"replaced":            {3000, []rate{better}, stop(""), report.Ship, "", "raises", ""},
	} {
		for _, horizon := range []int64{4000, 0} {
			tally := runOf(experiment.Spec{Horizon: horizon}, c.units, 3, c.rates...)
			if c.edit != nil {
				c.edit(&tally)
			}
			r := report.Build(tally)
			d := r.Decision
			if _, err := json.Marshal(r); err != nil || (d.Progress != nil) != (horizon > 0) {
				t.Errorf("%s, horizon %d: progress %v, %v", name, horizon, d.Progress, err)
			}
			if horizon == 0 && (c.open != "" || name == "young and hopeless") {
				if d.Action != report.Wait {
					t.Errorf("%s, with no horizon: %+v", name, d)
				}
			} else if d.Action != c.want || !strings.Contains(d.Reason, c.reason) || strings.TrimPrefix(d.Next, "clipsmt ") != c.next {
				t.Errorf("%s, horizon %d: %+v", name, horizon, d)
			}
		}
	}
}

func TestAHorizonThatIsTooShortForAVerdictIsPointedOutEarly(t *testing.T) {
	for rate, want := range map[float64]bool{0.001: true, 0.01: false} {
		d := report.Build(runOf(experiment.Spec{Horizon: 4000}, 2000, 1, good(rate, rate))).Decision
		if d.Action != report.Wait || strings.Contains(strings.Join(d.Notes, " "), "a verdict needs 25") != want {
			t.Errorf("at a rate of %v: %+v", rate, d)
		}
	}
}

// randomRun has effects that are near their boundaries, where a decision could waver.
func randomRun(seed uint64) experiment.Tally {
	rng := rand.New(rand.NewPCG(seed, 1))
	pick := func(values ...float64) float64 { return values[rng.IntN(len(values))] }
	spec := experiment.Spec{Horizon: 500 + rng.Int64N(500), Design: []neyman.Rule{neyman.Centered, neyman.Paper, neyman.Fixed}[rng.IntN(3)]}
	spec.MinDuration = experiment.Duration(pick(0, 0, 8, 20)) * hour
	if rng.IntN(2) == 0 {
		spec.Segments = &experiment.Segments{Values: []string{"x", "y"}}
	}
	if rng.IntN(2) == 0 {
		spec.Covariate = &experiment.Covariate{Max: 1}
	}
	rates := []rate{good(0.4, 0.4+pick(-0.25, 0, 0.1, 0.1, 0.2))}
	for range rng.IntN(3) {
		rates = append(rates, bad(0.3, 0.3+pick(0, 0, 0.1), pick(0, 0, 0.12)))
	}
	for i := range rates {
		rates[i].Window = experiment.Duration(pick(0.01, 1, 3) * float64(hour))
	}
	tally := runOf(spec, 1400, seed, rates...)
	tally.At = tally.At.Add(day)
	return tally
}

func TestTheDecisionDoesNotDependOnWhenAnyoneLooks(t *testing.T) {
	reached := map[report.Action]int{}
	for seed := range uint64(testenv.Runs(25, 1000)) {
		tally := randomRun(seed)
		last := report.Build(tally)
		first := last.Decision.First
		reached[report.Action(first.Action)]++
		var decided bool
		for _, stage := range tally.Stages {
			at := stage.LastAt.Add(time.Duration(tally.Run.Spec.Metrics[0].Window))
			if at.Before(tallytest.Start.Add(100 * time.Minute)) {
				continue // no arm has 50 units
			}
			r := report.Build(asOf(tally, at))
			if decided = !at.Before(*last.Decision.ReachedAt); !decided && r.Decision.Action != report.Wait {
				t.Fatalf("seed %d: at %v the decision is %+v, and at the end %+v", seed, at, r.Decision, last.Decision)
			}
			if decided && (r.Decision.First.Action != first.Action || !r.Decision.First.At.Equal(first.At) || !reflect.DeepEqual(r.Metrics[0].Result, last.Metrics[0].Result)) {
				t.Fatalf("seed %d: at %v the decision is %+v on %d units, and at the end %+v on %d", seed, at, r.Decision, r.Metrics[0].Units, last.Decision, last.Metrics[0].Units)
			}
			checkConsistent(t, r)
		}
		if !decided {
			t.Errorf("seed %d: no look came after the decision", seed)
		}
	}
	if len(reached) != 4 || reached[report.Wait] > 0 {
		t.Errorf("the runs ended in %v", reached)
	}
}

// checkConsistent checks that no headline contradicts the decision, or passes the horizon without a min_duration.
func checkConsistent(t *testing.T, r report.Report) {
	t.Helper()
	first, worse := r.Metrics[0], slices.ContainsFunc(r.Metrics, func(m report.Metric) bool { return m.Verdict == report.Worse })
	consistent := map[report.Action]bool{
		report.Wait:   first.Verdict != report.Worse,
		report.Ship:   first.Verdict == report.Better && !worse,
		report.Review: first.Verdict == report.Better,
		report.Revert: first.Verdict == report.Worse,
		report.NoGain: first.Verdict == report.Inconclusive || first.Verdict == report.Collecting,
	}[r.Decision.Action]
	if d := r.Decision; d.Action == report.Review && d.First.Action != string(report.Review) {
		consistent = strings.Contains(d.Reason, "But over ") // later units have overruled it
	}
	for _, m := range r.Metrics {
		consistent = consistent && (m.Units <= r.Horizon || r.MinDuration > 0) && (m.PValue == nil || *m.PValue < r.Alpha != m.Interval.Contains(0))
	}
	for i, c := range r.Decision.Checks {
		consistent = consistent && (c.Status == report.Pending || reflect.DeepEqual(c.Interval, r.Metrics[i+1].Interval))
	}
	if !consistent {
		data, _ := json.Marshal(r)
		t.Fatalf("the report contradicts itself: %s", data)
	}
}

func TestAHorizonLeavesGuardrailsAndOpenEndedMetricsAsTheyWere(t *testing.T) {
	guardrail, endless := bad(0.1, 0.1, 0), good(0.3, 0.3)
	guardrail.Guardrail, endless.Window = true, 0
	tally := runOf(experiment.Spec{}, 5000, 1, good(0.2, 0.2), guardrail, endless)
	open := report.Build(tally)
	tally.Run.Spec.Horizon = 3000
	r := report.Build(tally)
	if !reflect.DeepEqual(r.Metrics[1:], open.Metrics[1:]) || !reflect.DeepEqual(r.Metrics[0].Provisional, open.Metrics[0].Provisional) {
		t.Errorf("got %+v, want %+v", r.Metrics, open.Metrics)
	}
	m := r.Metrics[0]
	path := report.Path(tally)
	z := neyman.Horizon{Alpha: 0.05, Units: 3000, Step: 1 - float64(path[len(path)-2].Units)/float64(m.Units)}.Factor(m.Units)
	near(t, "the first metric's upper bound", &m.Interval[1], *m.ATE+z*widened(m.Result, 0.05, z))
}

func TestHarmThatShowsAfterTheDecisionIsNotHidden(t *testing.T) {
	for _, window := range []experiment.Duration{0, hour} {
		spec := with(func(s *experiment.Spec) {
			s.Horizon, s.Metrics[0].Window = 4000, hour
			s.Metrics = append(s.Metrics, experiment.Metric{Name: "visits", Kind: experiment.Binary, Window: window})
		})
		d := report.Build(tallytest.Simulate(spec, 6000, 1, func(u tallytest.Unit) []float64 {
			return []float64{u.Chance(0.2, 0.4), u.Chance(0.5, 0.5-0.2*float64(u.Index/2000))}
		})).Decision
		if d.Action != report.Review || !strings.Contains(d.Reason, "lowers visits") || d.Next != "clipsmt pause f" {
			t.Errorf("with a window of %v: %+v", window, d)
		}
	}
}

func TestTheOtherMetricsShareOneAlpha(t *testing.T) {
	runs := testenv.Runs(100, 2000)
	for _, horizon := range []int64{2000, 0} {
		rates, held := append([]rate{good(0.3, 0.5)}, slices.Repeat([]rate{good(0.3, 0.3)}, 7)...), 0
		for seed := range uint64(runs) {
			if first := report.Build(runOf(experiment.Spec{Horizon: horizon, Design: neyman.Fixed}, 2100, seed, rates...)).Decision.First; first == nil || first.Action != string(report.Ship) {
				held++
			}
		}
		t.Logf("horizon %d: %d of %d runs with seven unharmed metrics did not ship", horizon, held, runs)
		if float64(held) > 0.05*float64(runs) {
			t.Errorf("horizon %d: %d of %d runs did not ship", horizon, held, runs)
		}
	}
}

// Revenue is noisier than conversion, so it has often not been shown to be worse when conversion is first better.
// Without the wait for a suspect metric, three runs in five would ship.
func TestMoreBuyersWhoBringInFarLessAreSeldomShipped(t *testing.T) {
	// These are the horizons for a lift of 10% and of 45%. The second is too short for revenue.
	for horizon, most := range map[int64]float64{71500: 0.05, 4300: 0.45} {
		spec := with(func(s *experiment.Spec) {
			s.Horizon, s.Metrics[0].Window, s.Design = horizon, hour, neyman.Fixed
			s.Metrics = append(s.Metrics, experiment.Metric{Name: "revenue", Kind: experiment.Sum, Max: 1000, Window: hour})
		})
		runs, shipped := testenv.Runs(40, 2000), 0
		for seed := range uint64(runs) {
			d := report.Build(tallytest.Simulate(spec, min(25000, int(horizon)+300), seed, func(u tallytest.Unit) []float64 {
				bought, price := u.Chance(0.05, 0.05*1.45), 40.0
				if u.Treated {
					price *= 0.55 / 1.45
				}
				return []float64{bought, bought * price * u.Rand.ExpFloat64()}
			})).Decision
			// Later units may overrule it, but by then a team would have acted.
			if d.First == nil || d.First.Action != string(report.Ship) {
				continue
			}
			if shipped++; !strings.Contains(d.Reason+strings.Join(d.Notes, " "), "revenue") {
				t.Errorf("seed %d ships with no word of revenue: %+v", seed, d)
			}
		}
		if t.Logf("horizon %d: %d of %d runs shipped", horizon, shipped, runs); float64(shipped) > most*float64(runs) {
			t.Errorf("horizon %d: too many runs shipped", horizon)
		}
	}
}

// In an old run with a short window, a stage can take units after its earlier ones' windows have closed.
func TestAStageThatMayStillTakeUnitsIsNotInTheHeadline(t *testing.T) {
	tally := daily(1000, 500)
	opened := tallytest.Start.Add(1990 * day)
	tally.Stages = append(tally.Stages, experiment.Stage{Allocation: 0.5, OpenedAt: opened, LastAt: opened, Metrics: []neyman.Arms{{Control: converted(0, 1)}}})
	for after, want := range map[time.Duration]int64{9 * day: 500, 11 * day: 501} {
		if tally.At = opened.Add(after); report.Build(tally).Metrics[0].Units != want {
			t.Errorf("after %v, the headline does not have %d units", after, want)
		}
	}
}
