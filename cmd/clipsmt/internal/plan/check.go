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

// A Check is what simulating a test of the planned size showed.
type Check struct {
	// Power is the share of runs that found the effect, or met the margins, by then.
	Power      simulate.Number `json:"power"`
	PowerError simulate.Number `json:"power_error"`
	// MedianUnits is when half of the runs had a verdict.
	MedianUnits simulate.Number `json:"median_units"`
}

// A trial is how one simulated run ended. units is infinite if it did not.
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
	tally := experiment.Tally{Run: experiment.Run{Spec: spec, State: experiment.Running, StartedAt: start}, At: start.Add(24 * time.Hour)}
	for stage := range stages(source, spec.NeymanDesign(), truths, simulate.PastHorizon(spec.Horizon)) {
		stage.OpenedAt = start.Add(time.Duration(len(tally.Stages)) * time.Second)
		stage.LastAt = stage.OpenedAt
		tally.Stages = append(tally.Stages, stage)
	}
	r := report.Build(tally)
	return trial{r.Decision.Action == report.Ship, float64(r.Metrics[0].Units)}
}

// checkOpenEnded simulates runs with no horizon, which are read after every stage.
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
		for stage := range stages(source, spec.NeymanDesign(), truths, spec.PlannedUnits) {
			units += stage.Metrics[0].Units()
			all := true
			for i, arms := range stage.Metrics {
				scorers[i].Add(neyman.Stage{Allocation: stage.Allocation, Arms: arms})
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

// stages yields those of a run of so many units, with a truth for each metric.
func stages(source *rand.PCG, design neyman.Design, truths []truth, units int64) iter.Seq[experiment.Stage] {
	count := func(n int64, chance float64) float64 {
		if n == 0 {
			return 0
		}
		return distuv.Binomial{N: float64(n), P: chance, Src: source}.Rand()
	}
	draw := func(o outcome, n int64) neyman.Sums { return o.sums(n, count(n, o.rate)) }
	return func(yield func(experiment.Stage) bool) {
		var totals neyman.Arms
		var earlier []neyman.AgedStage
		allocation, planned := design.Next(totals), int64(0)
		for totals.Units() < units {
			if totals.Units() >= steadyUnits {
				allocation = design.Next(totals)
			} else if design.Outgrown(planned, totals.Units()) {
				allocation, planned = design.Plan(earlier, new(neyman.Arrival)), totals.Units()
			}
			n := min(neyman.StageSize(totals.Units()), units-totals.Units())
			stage := experiment.Stage{Allocation: allocation, Metrics: make([]neyman.Arms, len(truths))}
			treated := int64(count(n, stage.Allocation))
			for i, w := range truths {
				stage.Metrics[i] = neyman.Arms{Control: draw(w.control, n-treated), Treatment: draw(w.treatment, treated)}
			}
			if totals.Units() < steadyUnits {
				earlier = append(earlier, neyman.AgedStage{Arms: stage.Metrics[0]})
			}
			if totals.Add(stage.Metrics[0]); !yield(stage) {
				return
			}
		}
	}
}
