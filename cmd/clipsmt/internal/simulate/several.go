package simulate

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/neyman"
	"github.com/clipsmt/clipsmt/report"
)

// This file simulates runs with several treatments. It draws whole stages, and measures only what their reports say.

// Several is what a simulation of several treatments measured.
type Several struct {
	Setup
	SeveralMeasures
	// Error has the standard error of each measure.
	Error SeveralMeasures `json:"monte_carlo_error"`
}

// SeveralMeasures are averages over runs.
type SeveralMeasures struct {
	Decisions *Decisions `json:"decision"`
	// MeanShipEffect is the true effect of the treatment that shipped, over the runs that shipped one.
	MeanShipEffect Number       `json:"mean_ship_effect"`
	Comparisons    []Comparison `json:"comparisons"`
}

// A Comparison says how one treatment fared.
type Comparison struct {
	Treatment string `json:"treatment"`
	// Effect is its true average effect.
	Effect Number `json:"effect"`
	// Ship and Dropped are shares of runs.
	Ship    Number `json:"ship"`
	Dropped Number `json:"dropped"`
	// MeanUnits are its own, by the run's decision.
	MeanUnits Number `json:"mean_units"`
}

// A field is a valid Config with several treatments, and all that its runs share.
type field struct {
	Config
	spec experiment.Spec
	// pairs has, for each treatment, the truth about it and control.
	pairs []population
}

// A finish is what one run of a field leaves behind.
type finish struct {
	decision decision
	// shipped indexes the treatments, and is -1 if none shipped.
	shipped int
	dropped []bool
	units   []int64
}

// RunSeveral is [Run] for a Config with Names.
func RunSeveral(ctx context.Context, c Config, done func()) (Several, error) {
	if err := c.Validate(); err != nil {
		return Several{}, err
	}
	f := &field{Config: c, spec: c.reportedSpec()}
	for i := range c.Names {
		pair := c
		pair.Segments = slices.Clone(c.Segments)
		for j, s := range pair.Segments {
			pair.Segments[j].Treatment = s.treatments()[i]
		}
		f.pairs = append(f.pairs, newPopulation(pair))
	}
	runs, err := Repeat(ctx, c.Runs, c.Seed, done, func(source *rand.PCG) finish { return f.run(rand.New(source)) })
	if err != nil {
		return Several{}, err
	}
	return f.summarise(runs), nil
}

func (f *field) run(rng *rand.Rand) finish {
	start := experiment.Tally{Run: experiment.Run{Spec: f.spec, State: experiment.Running, StartedAt: instant(0)}}
	r := Decide(start, func(t *experiment.Tally) { f.fill(rng, t) })
	end := finish{decision: decisionOf(r, f.Units), shipped: -1}
	for i, c := range r.Comparisons {
		if end.decision.action == report.Ship && c.Treatment == r.Leader {
			end.shipped = i
		}
		end.dropped, end.units = append(end.dropped, c.State == report.Dropped), append(end.units, c.Units.Treatment)
	}
	return end
}

// A plan or a report reads every stage of every treatment, so these save most of the time. A real run's first
// stages are smaller than leastStage, but it makes no plan that often. Later it plans at each twentieth more units.
const leastStage, replanGrowth = 20, 4

// fill adds stages until the units run out. Each segment gets its share of them at a steady pace.
func (f *field) fill(rng *rand.Rand, t *experiment.Tally) {
	laws := f.pairs[0].laws
	units := make([]int64, len(laws))
	for i := range t.Stages {
		units[t.Stages[i].Segment] += t.Stages[i].Units()
	}
	// clock returns the number of units in all by the time that a segment has had its own so far.
	clock := func(segment int) int64 { return int64(math.Round(float64(units[segment]) / laws[segment].share)) }
	design, closed := f.spec.NeymanDesign(), t.Run.Dropped()
	var plan []float64
	var planned int64
	for {
		segment := 0
		for i := range laws {
			if clock(i) < clock(segment) {
				segment = i
			}
		}
		now := clock(segment)
		if now >= f.Units {
			t.At = instant(2*f.Units + f.Delay)
			return
		}
		if plan == nil || design.Outgrown(planned, now) && now >= planned+planned/replanGrowth {
			plan, planned = new(f.known(*t, instant(now))).Plan(), now
		}
		n := min(max(neyman.StageSize(units[segment]), leastStage), int64(math.Ceil(float64(f.Units-now)*laws[segment].share)))
		units[segment] += n
		last := min(clock(segment), f.Units)
		level := f.pairs[0].level(float64(now+last) / 2 / float64(f.Units))
		count := func(n int64, chance float64) int64 { return binomial(rng, n, chance) }
		sums := func(_ int, arm experiment.Arm, n int64) neyman.Sums {
			return f.pairs[max(arm, 1)-1].laws[segment].drawArm(rng, min(int(arm), 1), n, level)
		}
		stage := DrawStage(n, plan[segment], len(f.Names), closed, count, sums, 1)
		stage.Segment, stage.OpenedAt, stage.LastAt = segment, instant(now), instant(last)
		t.Stages = append(t.Stages, stage)
	}
}

// known returns what Redis would have of a tally at some time, which is no outcome that is still delayed.
func (f *field) known(t experiment.Tally, now time.Time) experiment.Tally {
	if t.At = now; f.Delay == 0 {
		return t
	}
	pending := func(s neyman.Sums) neyman.Sums { return neyman.Sums{N: s.N, X: s.X, XX: s.XX} }
	lag := neyman.LagBucket(float64(f.Delay))
	t.Stages = slices.Clone(t.Stages)
	for i := range t.Stages {
		s := &t.Stages[i]
		arms := s.Metrics[0]
		if now.Sub(s.LastAt) >= time.Duration(f.Delay)*tick {
			t.Lags.Control[lag] += arms.Control.NonZero
			t.Lags.Treatment[lag] += arms.Treatment.NonZero
			continue
		}
		s.Metrics, s.ByArm = []neyman.Arms{{Control: pending(arms.Control), Treatment: pending(arms.Treatment)}}, slices.Clone(s.ByArm)
		for arm, of := range s.ByArm {
			s.ByArm[arm].Metrics = []neyman.Sums{pending(of.Metrics[0])}
		}
	}
	return t
}

func (f *field) summarise(runs []finish) Several {
	s := Several{Setup: f.setup()}
	effect := func(treatment int) float64 { return f.pairs[treatment].meanLevel * f.pairs[treatment].effect }
	var decisions []decision
	var shipped []int
	for _, run := range runs {
		if decisions = append(decisions, run.decision); run.shipped >= 0 {
			shipped = append(shipped, run.shipped)
		}
	}
	s.Decisions, s.Error.Decisions = summariseDecisions(decisions)
	s.MeanShipEffect, s.Error.MeanShipEffect = Mean(shipped, effect)
	for i, name := range f.Names {
		c, e := Comparison{Treatment: name, Effect: Number(effect(i))}, Comparison{Treatment: name}
		c.Ship, e.Ship = Share(runs, func(run finish) bool { return run.shipped == i })
		c.Dropped, e.Dropped = Share(runs, func(run finish) bool { return run.dropped[i] })
		c.MeanUnits, e.MeanUnits = Mean(runs, func(run finish) float64 { return float64(run.units[i]) })
		s.Comparisons, s.Error.Comparisons = append(s.Comparisons, c), append(s.Error.Comparisons, e)
	}
	return s
}
