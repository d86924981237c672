package report_test

import (
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
)

// delays returns a spec with a first metric that has no events, and then these percentiles of the event "page".
func delays(percentiles ...float64) experiment.Spec {
	spec := tallytest.Conversion("pages")
	for _, p := range percentiles {
		spec.Metrics = append(spec.Metrics, experiment.Metric{
			Name: fmt.Sprint("p", p), Event: "page", Kind: experiment.Percentile, Percentile: p, Goal: experiment.Decrease,
		})
	}
	return spec
}

// A visitor returns the values of a new unit's events in control. progress is the share of the run's units that came before it.
type visitor func(rng *rand.Rand, progress float64) []float64

// lognormal returns a unit's delays, whose median is about 300. They share a factor, and each has one of its own.
func lognormal(rng *rand.Rand, events int, byUnit, byEvent float64) []float64 {
	values, shared := make([]float64, events), byUnit*rng.NormFloat64()
	for i := range values {
		values[i] = 300 * math.Exp(shared+byEvent*rng.NormFloat64())
	}
	return values
}

func oneEvent(rng *rand.Rand, _ float64) []float64 { return lognormal(rng, 1, 0, 0.7) }

func fiveEvents(rng *rand.Rand, _ float64) []float64 { return lognormal(rng, 5, 0.4, 0.6) }

// heavyUsers have a Pareto number of events, so that 1% of them have a third of all. The busier ones are also slower.
func heavyUsers(rng *rand.Rand, _ float64) []float64 {
	events := min(math.Pow(1-rng.Float64(), -1/1.2), 1000)
	values := lognormal(rng, int(events), 0.5, 0.5)
	for i := range values {
		values[i] *= math.Pow(events, 0.1)
	}
	return values
}

// tied delays are whole hundreds, and about 1% of them are a timeout, so p99 lies at the edge of a gap.
func tied(rng *rand.Rand, _ float64) []float64 {
	values := lognormal(rng, 1+rng.IntN(5), 0.4, 0.6)
	for i, v := range values {
		if values[i] = 100 * math.Ceil(v/100); v > 1600 {
			values[i] = 30_000
		}
	}
	return values
}

// alike delays nearly all lie in one band, and each unit's hardly differ.
func alike(rng *rand.Rand, _ float64) []float64 { return lognormal(rng, 1+rng.IntN(9), 0.015, 0.003) }

// drifting delays double in the course of the run.
func drifting(rng *rand.Rand, progress float64) []float64 {
	values := heavyUsers(rng, progress)
	for i := range values {
		values[i] *= 1 + progress
	}
	return values
}

// A pageScene is a run's traffic. A treated unit's delays are times those of control, plus plus.
type pageScene struct {
	name        string
	units       int
	visitor     visitor
	allocations []float64
	times, plus float64
	// returns is how many more times each unit has events, once all have enrolled.
	returns int
}

// play calls look each time that the units, or else the visits, have grown by a tenth, and at the end. It stops once look returns false.
func (c pageScene) play(spec experiment.Spec, seed int, look func(report.Report) bool) {
	s, next := tallytest.NewStream(spec, uint64(seed)), 100
	members, visits := make([]*tallytest.Member, c.units), c.units*(1+c.returns)
	for visit := range visits {
		i := visit % c.units
		if visit == i {
			members[i] = s.Enrol(s.Rand.IntN(len(spec.SegmentNames())), c.allocations[i*len(c.allocations)/c.units])
		}
		for _, v := range c.visitor(s.Rand, float64(i)/float64(c.units)) {
			if members[i].Treated {
				v = c.times*v + c.plus
			}
			s.Track(members[i], "page", v)
		}
		if visit+1 == next || visit+1 == visits {
			if next += next / 10; !look(report.Build(s.Tally())) {
				return
			}
		}
	}
}

// misses reports whether a result's interval leaves out the truth. A scene changes the delays by a factor or by an amount, never both.
func (c pageScene) misses(m report.Metric) bool {
	if c.times != 1 {
		return m.LiftInterval != nil && !m.LiftInterval.Contains(c.times-1)
	}
	return m.Interval != nil && !m.Interval.Contains(c.plus)
}

// mostBy returns the most of so many runs in which something with that chance may happen. With
// many runs that is the chance itself. With few it is more, since they cannot measure it.
func mostBy(chance float64, runs int) int {
	if n := float64(runs); runs < 1000 {
		return int(chance*n + 3*math.Sqrt(n*chance*(1-chance)))
	}
	return int(chance * float64(runs))
}

func (c pageScene) checkCoverage(t *testing.T) {
	spec, runs := delays(50, 95, 99), testenv.Runs(10, 2000)
	spec.PlannedUnits = int64(c.units)
	var ever, judged [3]int
	for seed := range runs {
		var missed [3]bool
		var last report.Report
		c.play(spec, seed, func(r report.Report) bool {
			for i, m := range r.Metrics[1:] {
				missed[i] = missed[i] || c.misses(m)
			}
			last = r
			return true
		})
		for i, m := range last.Metrics[1:] {
			if missed[i] {
				ever[i]++
			}
			if m.LiftInterval != nil {
				judged[i]++
			}
		}
	}
	t.Logf("of %d runs, the intervals of p50, p95 and p99 ever missed in %v", runs, ever)
	if slices.Max(ever[:]) > mostBy(0.05, runs) || slices.Min(judged[:]) < runs*9/10 {
		t.Errorf("of %d runs, %v ever missed, and %v ended with an interval", runs, ever, judged)
	}
}

var even = []float64{0.5}

func TestPercentileIntervalsSeldomEverMiss(t *testing.T) {
	for _, c := range []pageScene{
		{"one event each", 8000, oneEvent, even, 1, 0, 0},
		{"heavy users", 4000, heavyUsers, even, 1, 0, 0},
		{"heavy users, a fifth treated", 6000, heavyUsers, []float64{0.2}, 1.2, 0, 0},
		{"ties", 4000, tied, even, 1, 0, 0},
		{"ties, shifted", 4000, tied, even, 1, 37, 0},
		{"values alike", 2000, alike, even, 1.02, 0, 0},
		{"a moving allocation and drift", 4000, drifting, []float64{0.5, 0.15, 0.85, 0.7}, 1, 0, 0},
		{"the same units return", 300, oneEvent, even, 1, 0, 80},
	} {
		t.Run(c.name, c.checkCoverage)
	}
}

// realDelays returns the units in the CSV file that CLIPSMT_TEST_DELAYS names. After a header, its rows are a unit and a value.
func realDelays(t *testing.T) (units [][]float64) {
	path := os.Getenv("CLIPSMT_TEST_DELAYS")
	if path == "" {
		t.Skip("CLIPSMT_TEST_DELAYS names no file of real delays")
	}
	file, err := os.Open(path)
	testenv.OK(t, err)
	defer func() { _ = file.Close() }()
	rows, err := csv.NewReader(file).ReadAll()
	testenv.OK(t, err)
	index := map[string]int{}
	for _, row := range rows[1:] {
		if _, known := index[row[0]]; !known {
			index[row[0]], units = len(units), append(units, nil)
		}
		value, err := strconv.ParseFloat(row[1], 64)
		testenv.OK(t, err)
		units[index[row[0]]] = append(units[index[row[0]]], value)
	}
	return units
}

func TestPercentilesOfRealDelays(t *testing.T) {
	units := realDelays(t)
	resampled := func(rng *rand.Rand, _ float64) []float64 { return units[rng.IntN(len(units))] }
	for _, c := range []pageScene{
		{"no effect", 600, resampled, even, 1, 0, 0},
		{"a moving allocation", 600, resampled, []float64{0.5, 0.2, 0.8}, 1.1, 0, 0},
	} {
		t.Run(c.name, c.checkCoverage)
	}
	t.Run("accuracy", func(t *testing.T) { checkAccuracy(t, 600, resampled) })
}

func checkAccuracy(t *testing.T, units int, visit visitor) {
	var worst float64
	for seed := range testenv.Runs(2, 100) {
		spec := delays(50, 95, 99)
		s, scale := tallytest.NewStream(spec, uint64(seed)), math.Pow(1.7, float64(seed%40-20))
		exact := map[bool][]float64{}
		for range units {
			u := s.Enrol(0, 0.5)
			for _, v := range visit(s.Rand, 0) {
				s.Track(u, "page", scale*v)
				exact[u.Treated] = append(exact[u.Treated], scale*v)
			}
		}
		for _, m := range report.Build(s.Tally()).Metrics[1:] {
			for treated, arm := range map[bool]report.Arm{false: m.Control, true: m.Treatment} {
				slices.Sort(exact[treated])
				want := exact[treated][(int(m.Percentile)*len(exact[treated])+99)/100-1]
				worst = max(worst, math.Abs(*arm.Percentile/want-1))
			}
		}
	}
	if t.Logf("the worst percentile is %.2f%% from the exact one", 100*worst); worst > 0.005 {
		t.Fail()
	}
}

func TestPercentilesAreWithinTheirRoundingOfTheExactOnes(t *testing.T) {
	for name, visit := range map[string]visitor{"heavy users": heavyUsers, "ties": tied, "values alike": alike} {
		t.Run(name, func(t *testing.T) { checkAccuracy(t, 2000, visit) })
	}
}

func TestAGuardrailOnP95(t *testing.T) {
	var maxEvents int64
	// ends returns the units at which each of some runs first had a report that passes a test.
	ends := func(c pageScene, margin float64, runs int, passes func(report.Report) bool) (units []int64) {
		spec := delays(95)
		spec.Aim, spec.Metrics[1].Guardrail, spec.Metrics[1].RelativeMargin = experiment.Gain, true, margin
		spec.Metrics[1].MaxEvents = maxEvents
		for seed := range runs {
			before := len(units)
			c.play(spec, seed, func(r report.Report) bool {
				if passes(r) {
					units = append(units, r.Units.Total())
				}
				return len(units) == before
			})
		}
		if slices.Sort(units); units == nil {
			t.Logf("%s: none of %d runs", c.name, runs)
		} else {
			t.Logf("%s: %d of %d runs, half of those by %d units", c.name, len(units), runs, units[len(units)/2])
		}
		return units
	}
	stopped := func(r report.Report) bool { return r.Harm != nil && r.Decision.Action == report.Revert }
	met := func(r report.Report) bool { return r.Metrics[1].MarginVerdict == report.Met }
	runs := testenv.Runs(10, 1000)
	for _, c := range []struct {
		pageScene
		maxEvents int64
		mayMiss   float64
	}{
		{pageScene{"stopped, if 50% slower", 2000, fiveEvents, even, 1.5, 0, 0}, 1000, 0.01},
		{pageScene{"stopped, if 50% slower for heavy users, with max_events 20", 4000, heavyUsers, even, 1.5, 0, 0}, 20, 0.05},
		// One unit may have a tenth of an arm's events, and so all of those beyond its p95.
		{pageScene{"stopped, if twice as slow for heavy users, with max_events 1,000", 4000, heavyUsers, even, 2, 0, 0}, 1000, 0.35},
	} {
		maxEvents = c.maxEvents
		if n := len(ends(c.pageScene, 0.05, runs, stopped)); runs-n > mostBy(c.mayMiss, runs) {
			t.Errorf("%s: only %d of %d runs", c.name, n, runs)
		}
	}
	maxEvents = 1000
	for _, c := range []pageScene{
		{"stopped, if slower by just the margin", 4000, fiveEvents, even, 1.05, 0, 0},
		{"stopped, if slower by just the margin for heavy users", 4000, heavyUsers, even, 1.05, 0, 0},
	} {
		if n := len(ends(c, 0.05, runs, stopped)); n > mostBy(0.025, runs) {
			t.Errorf("%s: %d of %d runs", c.name, n, runs)
		}
	}
	if n := len(ends(pageScene{"a margin of 10% met, if harmless", 10_000, fiveEvents, even, 1, 0, 0}, 0.1, runs, met)); runs-n > mostBy(0.2, runs) {
		t.Errorf("only %d of %d harmless runs met their margin", n, runs)
	}
	if n := len(ends(pageScene{"a margin of 10% met, if slower by just that", 4000, fiveEvents, even, 1.1, 0, 0}, 0.1, runs, met)); n > mostBy(0.025, runs) {
		t.Errorf("%d of %d runs met a margin that they reach", n, runs)
	}
}
