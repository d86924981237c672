package explore

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/tallytest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/report"
	"github.com/clipsmt/clipsmt/store"
)

const groups = 20

var nullSpec = experiment.Spec{
	Flag: "f", Control: experiment.Bool(false), Treatment: experiment.Bool(true),
	Metrics: []experiment.Metric{
		{Name: "minutes", Event: "a", Kind: experiment.Sum, Max: 1000},
		{Name: "crashes", Event: "c", Kind: experiment.Binary},
		{Name: "revenue", Event: "b", Kind: experiment.Sum, Max: 500},
		{Name: "orders", Event: "b", Kind: experiment.Count, Max: 5},
		{Name: "basket", Kind: experiment.Ratio, Numerator: "revenue", Denominator: "orders"},
	},
}

// simulate explores a simulated run by groups whose sizes follow Zipf's law. The treatment leaves every mean
// alone, but spreads the first metric out, which moves the allocation. All metrics drift, and differ by group.
// change may alter a unit's group and outcomes.
func simulate(seed uint64, units int, change func(u tallytest.Unit, group *int, outcomes []float64)) (Result, float64) {
	var records []store.Record
	var members []int
	sizes := rand.NewZipf(rand.New(rand.NewPCG(seed, 1)), 1.01, 2, groups-1)
	tally := tallytest.Simulate(nullSpec, units, seed, func(u tallytest.Unit) []float64 {
		group, spread := int(sizes.Uint64()), 5+15*float64(u.Arm)
		level := (1 + float64(group%4)) * (1 + float64(u.Index)/float64(units))
		bought := u.Chance(0.1*level, 0.1*level)
		orders := bought * float64(1+u.Rand.IntN(3))
		outcomes := []float64{200 + 3*level + spread*u.Rand.NormFloat64(), u.Chance(0.01*level, 0.01*level), min(500, orders*math.Exp(3+u.Rand.NormFloat64())), orders, 0}
		change(u, &group, outcomes)
		records, members = append(records, store.Record{Arm: u.Arm, Outcomes: outcomes}), append(members, group)
		return outcomes
	})
	metrics, _ := metricsOf(tally.Run, nil) // only a metric that is asked for can be wrong
	s, next := newSums(tally, metrics, groups), 0
	for stage := range tally.Stages {
		for range tally.Stages[stage].Units() {
			records[next].Stage = stage
			s.begin(&records[next], members[next])
			s.end()
			next++
		}
	}
	var names []string
	for g := range groups {
		names = append(names, fmt.Sprint("g", g))
	}
	return s.result("group", names), tally.Stages[len(tally.Stages)-1].Allocation
}

func TestWithNoEffectGroupsAreSeldomCalledOrSaidToDiffer(t *testing.T) {
	for _, units := range []int{3000, 40_000} {
		runs := testenv.Runs(1_000_000/(units+20_000), 4000)
		called, differ, tested := make([]int, len(nullSpec.Metrics)), make([]int, len(nullSpec.Metrics)), make([]int, len(nullSpec.Metrics))
		var anyCalled, warned int
		for seed := range uint64(runs) {
			r, allocation := simulate(seed, units, func(tallytest.Unit, *int, []float64) {})
			if allocation < 0.65 || len(r.Groups) != groups {
				t.Fatalf("seed %d: the allocation ended at %v, and there are %d groups", seed, allocation, len(r.Groups))
			}
			before := slices.Clone(called)
			for i, m := range r.Metrics {
				if slices.ContainsFunc(r.Groups, func(g Group) bool {
					return g.Metrics[i].Verdict == report.Better || g.Metrics[i].Verdict == report.Worse
				}) {
					called[i]++
				}
				if p := m.GroupsDifferP; p != nil {
					if tested[i]++; *p < r.Alpha {
						differ[i]++
					}
				}
			}
			if !slices.Equal(before, called) {
				anyCalled++
			}
			warned += len(r.Warnings)
		}
		t.Logf("%d runs of %d units: a group is called in %d, and by metric in %v; groups differ in %v of %v; %d warnings", runs, units, anyCalled, called, differ, tested, warned)
		// The test of whether groups differ is nearly exact, so its count gets three standard errors.
		most := func(share float64) int { return int(share*float64(runs) + 3*math.Sqrt(share*float64(runs))) }
		if anyCalled > runs/20 || slices.Max(differ) > most(0.05) || warned > 1+most(spreadAlpha) {
			t.Error("that is too often")
		}
		// In a small run, only the first metric has enough outcomes for two groups to have an interval.
		if tested[0] < runs*9/10 || units > 3000 && slices.Min(tested) < runs*9/10 {
			t.Error("too few runs could compare their groups")
		}
	}
}

func TestAGroupThatDiffersIsFound(t *testing.T) {
	r, _ := simulate(1, 40_000, func(u tallytest.Unit, group *int, outcomes []float64) {
		if *group == 3 && u.Treated {
			outcomes[0] -= 4
		}
	})
	for i, g := range r.Groups {
		if m := g.Metrics[0]; (m.Verdict == report.Worse) != (i == 3) || i == 3 && (m.Interval[0] > -4 || m.Interval[1] < -4) {
			t.Errorf("%s is %s, with the interval %v", g.Name, m.Verdict, m.Interval)
		}
	}
	if *r.GroupsDifferP > 1e-4 || len(r.Warnings) > 0 {
		t.Errorf("groups_differ_p is %v, and the warnings are %v", *r.GroupsDifferP, r.Warnings)
	}
}

func TestAnAttributeThatTheTreatmentChangesIsWarnedOf(t *testing.T) {
	r, _ := simulate(1, 40_000, func(u tallytest.Unit, group *int, _ []float64) {
		if u.Chance(0, 0.02) == 1 {
			*group = 7
		}
	})
	if len(r.Warnings) != 1 || r.Warnings[0].Code != "uneven_groups" || r.Warnings[0].Message[:21] != "The group g7 has more" {
		t.Error(r.Warnings)
	}
}
