package plan

import (
	"context"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/clipsmt/clipsmt/cmd/clipsmt/internal/simulate"
	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/judge"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// This file checks a plan by simulation. It draws whole stages and measures only the
// decision, so it is quicker than package simulate, and a run can have several metrics.

// DefaultRuns leaves a plan for one metric within a second of CPU.
const DefaultRuns = 200

// QuickRuns returns the number of runs that does so for this question. Each drop takes more reports, of every treatment.
func (q Question) QuickRuns() int {
	k := min(q.treatments(), experiment.MaxTreatments)
	return max(2, min(DefaultRuns, 4*DefaultRuns/(k*(k+1)))/min(q.metrics(), experiment.MetricLimit))
}

// A Check is what simulating a test of the planned size showed.
type Check struct {
	// Power is the share of runs that found the effect, or met the margins, by then.
	Power      simulate.Number `json:"power"`
	PowerError simulate.Number `json:"power_error"`
	// MedianUnits is when half of the runs had a verdict.
	MedianUnits simulate.Number `json:"median_units"`
}

// A trial is how one simulated run ended: whether it shipped its first treatment, and after how many units. Those are infinite if it did not end.
type trial struct {
	shipped bool
	units   float64
}

func (q Question) check(ctx context.Context, run func(*rand.PCG) trial) (*Check, error) {
	trials, err := simulate.Repeat(ctx, q.Runs, q.Seed, nil, run)
	if err != nil {
		return nil, err
	}
	var c Check
	c.Power, c.PowerError = simulate.Share(trials, func(t trial) bool { return t.shipped })
	units := make([]float64, len(trials))
	for i, t := range trials {
		units[i] = t.units
	}
	slices.Sort(units)
	c.MedianUnits = simulate.Number(math.Round(units[(len(units)-1)/2] * (1 - q.VarianceRemoved)))
	return &c, nil
}

// Simulations have no covariates, which would take a draw for each unit. They
// have as many more units as give the same precision.
func (q Question) unadjusted(units int64) int64 {
	return int64(float64(units) / (1 - q.VarianceRemoved))
}

func (q Question) checkHorizon(ctx context.Context, horizon int64) (*Check, error) {
	truths := slices.Repeat([]truth{q.planned()}, q.metrics())
	return q.check(ctx, func(source *rand.PCG) trial { return q.reported(source, truths, horizon) })
}

// reported simulates a run with a horizon and a truth for each metric, and has a real report decide it.
func (q Question) reported(source *rand.PCG, truths []truth, horizon int64) trial {
	spec, start := q.spec(neyman.Centered), time.Unix(0, 0)
	spec.Horizon = q.unadjusted(horizon)
	r := simulate.Decide(experiment.Tally{Run: experiment.Run{Spec: spec, State: experiment.Running, StartedAt: start}}, func(t *experiment.Tally) {
		for stage := range stages(source, *t, truths, simulate.PastHorizon(spec.Horizon)) {
			stage.OpenedAt = start.Add(time.Duration(len(t.Stages)) * time.Second)
			stage.LastAt = stage.OpenedAt
			t.Stages = append(t.Stages, stage)
		}
		t.At = start.Add(24 * time.Hour)
	})
	first := r.Comparisons == nil || r.Leader == r.Comparisons[0].Treatment
	return trial{r.Decision.Action == report.Ship && first, float64(simulate.JudgedUnits(r))}
}

// checkOpenEnded simulates runs with no horizon, whose first treatment is read after every stage.
func (q Question) checkOpenEnded(ctx context.Context, rule neyman.Rule, units int64) (*Check, error) {
	spec, truths := q.spec(rule), slices.Repeat([]truth{q.planned()}, q.metrics())
	spec.PlannedUnits = q.unadjusted(units)
	test := judge.OpenEnded(&spec, 0, 1)
	passes := func(scorer *neyman.Scorer) bool {
		s := scorer.Scores()
		if q.noHarm() && test.MetByRarity(s.Totals) {
			return true
		}
		if !test.Ready(&s) {
			return false
		}
		read := new(test.Read(&s)).AgainstMargin()
		return read.Z() > 0 && !read.Interval().Contains(0)
	}
	return q.check(ctx, func(source *rand.PCG) trial {
		scorers, units := make([]neyman.Scorer, len(truths)), int64(0)
		for stage := range stages(source, experiment.Tally{Run: experiment.Run{Spec: spec}}, truths, spec.PlannedUnits) {
			units += stage.Units()
			all, pair := true, experiment.Pairs([]experiment.Stage{stage}, experiment.Control, experiment.Treatment)[0]
			for i := range scorers {
				scorers[i].Add(pair.Of(i))
				all = all && passes(&scorers[i])
			}
			if all {
				return trial{true, float64(units)}
			}
		}
		return trial{false, math.Inf(1)}
	})
}

// steadyUnits is the size from which the totals give the same allocation as a plan that reads every stage, and far sooner.
const steadyUnits = 1000

// stages yields the rest of those of a run of so many units, with a truth for each metric.
func stages(source *rand.PCG, t experiment.Tally, truths []truth, units int64) iter.Seq[experiment.Stage] {
	count := func(n int64, chance float64) int64 {
		if n == 0 {
			return 0
		}
		return int64(distuv.Binomial{N: float64(n), P: chance, Src: source}.Rand())
	}
	sums := func(metric int, arm experiment.Arm, n int64) neyman.Sums {
		o := truths[metric].of(arm)
		return o.sums(n, float64(count(n, o.rate)))
	}
	design, treatments, dropped := t.Run.Spec.NeymanDesign(), t.Run.Spec.TreatmentCount(), t.Run.Dropped()
	// Several treatments take many reports. Those are far quicker without the smallest stages, which decide nothing.
	var leastStage int64
	if treatments > 1 {
		leastStage = units / 200
	}
	return func(yield func(experiment.Stage) bool) {
		// Each live treatment has its totals with control's, and its stages until the run is steady.
		totals, earlier := make([]neyman.Arms, treatments-dropped.Len()), make([][]neyman.AgedStage, treatments-dropped.Len())
		var enrolled, planned int64
		add := func(stage experiment.Stage) {
			live := 0
			for arm := experiment.Treatment; int(arm) <= treatments; arm++ {
				if !dropped.Has(arm) {
					pair := withControl(&stage, 0, arm)
					if totals[live].Add(pair); enrolled < steadyUnits {
						earlier[live] = append(earlier[live], neyman.AgedStage{Arms: pair})
					}
					live++
				}
			}
			enrolled += stage.Units()
		}
		for _, stage := range t.Stages {
			add(stage)
		}
		design.Treatments = len(totals)
		allocation := allocate(design, totals...)
		for enrolled < units {
			if enrolled >= steadyUnits {
				allocation = allocate(design, totals...)
			} else if design.Outgrown(planned, enrolled) {
				allocation, planned = design.PlanAmong(earlier, &atOnce), enrolled
			}
			stage := simulate.DrawStage(min(max(neyman.StageSize(enrolled), leastStage), units-enrolled), allocation, treatments, dropped, count, sums, len(truths))
			if add(stage); !yield(stage) {
				return
			}
		}
	}
}

// withControl returns a metric's sums in control and in one treatment.
func withControl(stage *experiment.Stage, metric int, arm experiment.Arm) neyman.Arms {
	pair := stage.Metrics[metric]
	if stage.ByArm != nil {
		pair.Treatment = stage.ByArm[arm].Metrics[metric]
	}
	return pair
}
